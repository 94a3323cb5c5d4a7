"""The report: one HTML page that needs no other file, and holds no script."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from os import PathLike

import pandas as pd
from matplotlib.figure import Figure

from allocgym.runners import plots
from allocgym.runners.analysis.results import Results
from allocgym.runners.report.sections import Section, sections
from allocgym.runners.report.text import printable, with_interval
from allocgym.simmodels.support.files import replacing

Pictures = Mapping[tuple[str | None, str], bytes]
"""PNG files by environment (`None` for all together) and kind."""

_CAPTIONS = {
    "leaderboard": "Leaderboard",
    "wins": "Who beats whom",
    "curves": "Over the budget, with 95% bands",
    "allocation": "Where the samples went",
    "times": "Cost in time",
    "rules": "The first replication's rules",
    "profiles": "Performance profiles",
}
_MOST_TRACEBACKS = 20


def write_report(results: Results, path: str | PathLike[str]) -> None:
    """Write the results as one self-contained HTML page."""
    with replacing(path) as file:
        file.write(page(results, pictures(results)))


def pictures(results: Results) -> Pictures:
    return {(env, kind): png(figure) for env, kind, figure in _figures(results)}


def png(figure: Figure) -> bytes:
    with warnings.catch_warnings():  # A name that is too long, or not in the font, is drawn anyway.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Matplotlib currently|constrained_layout"
        )
        figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()


def page(results: Results, drawn: Pictures) -> str:
    versions = ", ".join(f"{name} {' and '.join(used)}" for name, used in results.versions.items())
    links = [f'<a href="#env-{n}">{_text(env)}</a>' for n, env in enumerate(results.contests)]
    pairs = results.pairs()
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{_text(results.title)}</title>",
        f"<style>\n{files(__package__).joinpath('page.css').read_text('utf-8')}</style>",
        f"<h1>{_text(results.title)}</h1>",
        '<p class="about">Means, with 95% intervals. Within a replication all agents met the same '
        "luck. An agent beats another if their paired difference is clear at the 5% level, after "
        "Holm's correction for all pairs in that environment, and it spent no more samples.</p>",
        f"<nav>{' '.join(links)}</nav>" if len(links) > 1 else "",
        *_across(results, drawn),
    ]
    for number, section in enumerate(sections(results)):
        parts.append(f'<h2 id="env-{number}">{_text(section.heading)}</h2>')
        parts += _section(section, pairs[pairs["env"] == section.env], drawn)
    parts += _failures(results.failures())
    parts.append(f'<h2>Provenance</h2><p class="about">Seed {results.seed}. {_text(versions)}.</p>')
    return "\n".join([*parts, "</html>\n"])


def _figures(results: Results) -> Iterator[tuple[str | None, str, Figure]]:
    if results.ranks()["env"].nunique() > 1:
        yield None, "profiles", plots.profiles(results)
    scored, played = results.standings()["env"].value_counts(), set(results.allocation()["env"])
    for env, contest in results.contests.items():
        has_rules = any(name == env for name, _ in results.rules)
        wanted = {
            "leaderboard": env in scored and plots.leaderboard,
            "wins": scored.get(env, 0) > 1 and plots.wins,
            "curves": env in scored and contest.checkpoints and plots.curves,
            "allocation": env in played and plots.allocation,
            "times": env in scored and plots.times,
            "rules": has_rules and contest.plot_grid and plots.regions,
        }
        yield from (
            (env, kind, draw(results, env)) for kind, draw in wanted.items() if callable(draw)
        )


def _across(results: Results, drawn: Pictures) -> Iterator[str]:
    ranks = results.ranks()
    if len(results.contests) < 2:
        return
    yield "<h2>Across problems</h2>"
    envs = list(ranks["env"].unique())
    if len(envs) > 1:
        places = ranks.pivot(index="agent", columns="env", values="rank")[envs]
        means = places.mean(axis=1).sort_values(kind="stable")
        rows = [[a, f"{m:.2f}", *(f"{p:g}" for p in places.loc[a])] for a, m in means.items()]
        yield _table(["agent", "mean place", *envs], [rows])
    if len(envs) < len(results.contests):
        yield (
            f'<p class="about">{len(envs)} of {len(results.contests)} problems can be ranked '
            "together. That takes the same agents, spending the same samples.</p>"
        )
    yield _gallery(None, drawn)


def _section(section: Section, pairs: pd.DataFrame, drawn: Pictures) -> Iterator[str]:
    yield _table(section.headers, section.groups)
    yield f"<ul>{''.join(f'<li>{_text(note)}</li>' for note in section.notes)}</ul>"
    yield _gallery(section.env, drawn)
    if len(pairs):
        rows = [
            [pair.first, pair.second, with_interval(pair), f"{pair.p_value:.2g}", pair.verdict]
            for pair in pairs.itertuples()
        ]
        table = _table(["first", "second", "first less second", "adjusted p", "verdict"], [rows])
        yield f"<details><summary>Paired differences</summary>{table}</details>"


def _failures(failures: pd.DataFrame) -> Iterator[str]:
    if len(failures):
        yield f"<h2>{len(failures):,} failed replication(s)</h2>"
    distinct = failures.drop_duplicates(["env", "agent", "message"]).head(_MOST_TRACEBACKS)
    for row in distinct.itertuples():
        label = f"{row.agent} on {row.env}, replication {row.replication}, seed {row.seed}"
        yield f"<details><summary>{_text(f'{label}: {row.message[:200]}')}</summary>"
        yield f"<pre>{escape(row.traceback or row.message)}</pre></details>"
    if len(distinct) < len(failures):
        yield '<p class="about">These are the first of each kind. failures.csv lists them all.</p>'


def _gallery(env: str | None, drawn: Pictures) -> str:
    figures = [
        f'<figure class="{"wide" * (kind == "rules")}"><figcaption>{_text(caption)}</figcaption>'
        f'<img alt="{_text(caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(drawn[env, kind]).decode()}"></figure>'
        for kind, caption in _CAPTIONS.items()
        if (env, kind) in drawn
    ]
    return f'<div class="figures">{"".join(figures)}</div>'


def _table(headers: Iterable[str], groups: Iterable[Iterable[Iterable[str]]]) -> str:
    def line(cells: Iterable[str], tag: str = "td") -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    bodies = "".join(f"<tbody>{''.join(map(line, group))}</tbody>" for group in groups)
    return f'<div class="scroll"><table><thead>{line(headers, "th")}</thead>{bodies}</table></div>'


def _text(text: str) -> str:
    return escape(printable(text))
