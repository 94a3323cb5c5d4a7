"""The files that a study leaves in its folder: their names, and what each holds."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import pandas as pd

from allocgym.runners.analysis.results import Results
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.plots.style import png
from allocgym.runners.report.export import table_text
from allocgym.runners.report.page import page, pictures
from allocgym.runners.studies.folder.names import Names
from allocgym.runners.studies.study import Study

Tables = dict[str, Callable[..., pd.DataFrame]]
PAGE = "report.html"
TABLES: Tables = {
    "results": Results.table,
    "summary": Results.summary,
    "standings": Results.standings,
    "pairs": Results.pairs,
    "ranks": Results.ranks,
    "guarantees": Results.guarantees,
    "failures": Results.failures,
}
OF_TRIALS = {"operating-characteristics": Results.operating_characteristics}
ALSO_AS_LATEX = ("summary", "standings", "pairs", "ranks", "guarantees", "published")


def contents(results: Results, study: Study | None, names: Names) -> dict[str, bytes]:
    """Each file by its path within the folder.

    A paper's `study` adds its published figures, and has its own pictures as files.
    """
    drawn = pictures(results)
    files = {PAGE: page(results, drawn).encode()}
    trials = any(contest.kind == "trial" for contest in results.contests.values())
    for name, make in (_usual_tables(trials) | _own_tables(study)).items():
        table = make(results)
        for path in _table_files(name):
            files[path] = table_text(table, path[-4:]).encode()
    for (env, agent), rule in results.rules.items():
        with suppress(AttributeError, NotImplementedError, TypeError, ValueError):  # No format.
            files[names.rule(env, agent)] = rule._to_json().encode()
    if study and study.figures:
        return files | {f"{name}.png": png(draw(results)) for name, draw in study.figures.items()}
    return files | {names.picture(*key): picture for key, picture in drawn.items()}


def planned(study: Study, names: Names) -> Iterator[str]:
    """The paths that `contents` will have, as far as can be told before the run."""
    yield PAGE
    trials = [c.name for c in study.contests if unwrap(c.env).task.kind == "trial"]
    for name in _usual_tables(bool(trials)):
        yield from _table_files(name)
    yield from extras(study)
    for contest in study.contests:
        yield from (names.rule(contest.name, agent) for agent in contest.agents)
    if study.figures:
        return
    if len(study.contests) > 1:
        yield names.picture(None, "profiles")
    if trials:
        yield names.picture(None, "endings")
    for contest in study.contests:
        kinds = dict.fromkeys(("leaderboard", "allocation", "times"), True) | {
            "wins": len(contest.agents) > 1,
            "curves": bool(contest.checkpoints),
            "enrolment": contest.name in trials,
            "rules": bool(unwrap(contest.env).task.covariates.names),
        }
        yield from (names.picture(contest.name, kind) for kind in kinds if kinds[kind])


def extras(study: Study) -> Iterator[str]:
    """The paths of the files that cannot be made from a store alone."""
    for name in _own_tables(study):
        yield from _table_files(name)
    yield from (f"{name}.png" for name in study.figures)


def _usual_tables(trials: bool) -> Tables:
    return TABLES | OF_TRIALS if trials else TABLES


def _own_tables(study: Study | None) -> Tables:
    if study is None:
        return {}
    published = {"published": study.comparisons} if study.compare else {}
    return {**published, **study.extra_tables}


def _table_files(name: str) -> list[str]:
    files = [f"{name.replace(' ', '-')}.csv"]
    if name in ALSO_AS_LATEX:
        files.append(f"latex/{name}.tex")
    return files
