"""The report: one HTML page that needs no other file, and holds no script."""

import base64
from collections.abc import Mapping
from os import PathLike

import jinja2

from allocgym.runners import plots
from allocgym.runners.analysis.results import Results
from allocgym.runners.plots.style import png
from allocgym.runners.report.designs import design_table
from allocgym.runners.report.sections import sections
from allocgym.runners.text import printable, with_interval
from allocgym.simmodels.support.files import replacing

Pictures = Mapping[tuple[str | None, str], bytes]
"""PNG files by environment (`None` for all together) and kind."""

_CAPTIONS = {
    "leaderboard": "Leaderboard",
    "wins": "Who beats whom",
    "curves": "Over the budget, with 95% bands",
    "allocation": "Where the samples went",
    "enrolment": "Allocation over time",
    "times": "Cost in time",
    "rules": "The first replication's rules",
    "profiles": "Performance profiles",
    "endings": "How the trials end",
}
_MOST_TRACEBACKS = 20
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("allocgym.runners.report"),
    autoescape=True,
    # Escaping leaves control characters, so they are written out in all that is not yet HTML.
    finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
TEMPLATES.globals["captions"] = _CAPTIONS


def write_report(results: Results, path: str | PathLike[str]) -> None:
    """Write the results as one HTML page that needs no other file, and holds no script.

    For each environment the page has the standings, the plots and the paired differences. Failures
    and the versions used follow.

    Args:
        results: What `tournament` or `load_results` returned.
        path: The file to write. One that exists is replaced, whole or not at all.

    Raises:
        ValueError: If `path` is a store, a live experiment or a folder.
    """
    with replacing(path) as file:
        file.write(page(results, pictures(results)))


def page(results: Results, drawn: Pictures) -> str:
    ranks = results.ranks()
    failures = results.failures()
    ranked = list(ranks["env"].unique())
    places = ranks.pivot(index="agent", columns="env", values="rank")[ranked]
    means = places.mean(axis=1).sort_values(kind="stable")
    pairs: dict[str, list[list[str]]] = {}
    for pair in results.pairs().itertuples():
        cells = [pair.first, pair.second, with_interval(pair), f"{pair.p_value:.2g}", pair.verdict]
        pairs.setdefault(pair.env, []).append(cells)
    distinct = failures.drop_duplicates(["env", "agent", "message"]).head(_MOST_TRACEBACKS)
    return TEMPLATES.get_template("page.html.jinja").render(
        results=results,
        sections=list(sections(results)),
        ranked=ranked,
        places=[[a, f"{m:.2f}", *(f"{p:g}" for p in places.loc[a])] for a, m in means.items()],
        pairs=pairs,
        designs=design_table(results),
        images={key: base64.b64encode(picture).decode() for key, picture in drawn.items()},
        failed=len(failures),
        faults=list(distinct.itertuples()),
        versions=[f"{name} {' and '.join(used)}" for name, used in results.versions.items()],
    )


def pictures(results: Results) -> Pictures:
    drawn: dict[tuple[str | None, str], bytes] = {}
    if results.ranks()["env"].nunique() > 1:
        drawn[None, "profiles"] = png(plots.profiles(results))
    if trials := set(results.operating_characteristics()["env"]):
        drawn[None, "endings"] = png(plots.endings(results))
    scored = results.standings()["env"].value_counts()
    sampled = set(results.allocation()["env"])
    for env, contest in results.contests.items():
        has_rules = any(name == env for name, _ in results.rules)
        wanted = {
            "leaderboard": env in scored and plots.leaderboard,
            "wins": scored.get(env, 0) > 1 and plots.wins,
            "curves": env in scored and contest.checkpoints and plots.curves,
            "allocation": env in sampled and plots.allocation,
            "enrolment": env in trials and plots.enrolment,
            "times": env in scored and plots.times,
            "rules": has_rules and contest.plot_grid and plots.regions,
        }
        for kind, draw in wanted.items():
            if callable(draw):
                drawn[env, kind] = png(draw(results, env))
    return drawn
