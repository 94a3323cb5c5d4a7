"""The files that a study leaves in its folder."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from matplotlib.figure import Figure

from allocgym.envs.simulated import SimulatedEnv
from allocgym.runners.contest import Contest
from allocgym.runners.episode import unwrap
from allocgym.runners.plots.rules import fits, regions
from allocgym.runners.plots.scores import curves, leaderboard
from allocgym.runners.results import Results, ranked
from allocgym.runners.study import Study
from allocgym.runners.view import View
from allocgym.simmodels.support.files import replacing


def write_results(study: Study, results: Results, folder: Path) -> list[Path]:
    """Write the tables, then the rules, then the figures. Returns what to look at."""
    tables = {folder / "results.csv": results.table(), folder / "summary.csv": results.summary()}
    if study.compare:
        tables[folder / "published.csv"] = study.comparisons(results)
    for path, table in tables.items():
        with replacing(path) as file:
            table.to_csv(file, index=False)
    written, stems = [*tables, folder / "rules"], _file_names(results.contests)
    (folder / "rules").mkdir(exist_ok=True)
    for name, stem in stems.items():
        for agent, agent_stem in _file_names(results.contests[name].agents).items():
            results.rules[name, agent].save(folder / "rules" / f"{stem}.{agent_stem}.json")
    usual = (
        (f"{stem}-{kind}", figure)
        for name, stem in stems.items()
        for kind, figure in _figures(results, results.contests[name])
    )
    for name, figure in study.draw(results) if study.draw else usual:
        written.append(folder / f"{name}.png")
        figure.savefig(written[-1])
    return written


def _figures(results: Results, contest: Contest) -> Iterator[tuple[str, Figure]]:
    summary = results.summary()
    if len(ranked(summary, contest)):
        yield "leaderboard", leaderboard(summary, contest)
        if contest.checkpoints:
            yield "curves", curves(results, contest)
    env = unwrap(contest.env)
    if isinstance(env, SimulatedEnv) and env.task.covariates.names:
        env.reset(seed=results.episode_seed(0))  # The instance on which the kept rules were learnt.
        rules = {agent: results.rules[contest.name, agent] for agent in contest.agents}
        draw = fits if env.task.kind == "metamodel" else regions
        yield "rules", draw(env, rules, View(env.task.covariates, **contest.view))


def _file_names(names: Iterable[str]) -> dict[str, str]:
    """Distinct names that are safe on any file system."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^a-z0-9]+", "-", name.lower().replace("+", "-plus")).strip("-")[:60]
        while not stem or stem in stems.values():
            stem += "_"
        stems[name] = stem
    return stems
