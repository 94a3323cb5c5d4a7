"""What the agents spent: where their samples went, and how long they took."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.metrics import TITLES
from allocgym.runners.plots.names import literals
from allocgym.runners.plots.scores import standings_in
from allocgym.runners.plots.style import colours, contest_in, styled, subplots
from allocgym.runners.text import duration

_MOST_LABELLED = 10
_MOST_COLUMNS = 200


@styled
def allocation(results: Results, env: str | None = None) -> Figure:
    """Draw the share of each agent's samples that went to each arm and candidate context.

    Args:
        results: What `tournament` or `load_results` returned.
        env: The name of the environment to draw. It can be left out if there is only one.

    Returns:
        A figure of heat maps with a row for each agent: one by arm, and one by nearest candidate
        context if there are several.
    """
    contest = contest_in(results, env)
    rows = results.allocation().query("env == @contest.name")
    if rows.empty:
        raise ValueError(f"{contest.name!r} has no finished replication to draw")
    agents = list(rows["agent"].unique())
    tables = {
        by: own["share"].to_numpy().reshape(len(agents), -1) for by, own in rows.groupby("by")
    }
    shown = [by for by, shares in tables.items() if shares.shape[1] > 1] or ["arm"]
    figure = Figure(figsize=(7, len(shown) * (1 + 0.27 * len(agents))))
    for axes, by in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        places = tables[by].shape[1]
        each = -(-places // _MOST_COLUMNS)  # A column that is narrower than a pixel would not show.
        shares = np.add.reduceat(tables[by], range(0, places, each), axis=1)
        extent = -0.5, each * shares.shape[1] - 0.5, len(agents) - 0.5, -0.5
        image = axes.imshow(
            shares, cmap="Blues", vmin=0, aspect="auto", interpolation="nearest", extent=extent
        )
        axes.set_yticks(range(len(agents)), literals(agents))
        name = "arm" if by == "arm" else "position of the nearest candidate context"
        axes.set_xlabel(f"{name}, in groups of {each:,}" if each > 1 else name)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if shares.shape[1] > _MOST_LABELLED:
            figure.colorbar(image, format=PercentFormatter(1))
            continue
        for (y, x), share in np.ndenumerate(shares):
            ink = "white" if share > 0.6 * shares.max() else "black"
            axes.text(x, y, f"{share:.0%}", ha="center", va="center", fontsize=9, color=ink)
        if by == "arm":
            axes.set_xticks(range(len(contest.arms)), literals(contest.arms, 70 // places))
    return figure


@styled
def times(results: Results, env: str | None = None) -> Figure:
    """Draw each agent's score against the mean time that one of its episodes took.

    Args:
        results: What `tournament` or `load_results` returned.
        env: The name of the environment to draw. It can be left out if there is only one.

    Returns:
        A figure with a point and a 95% interval for each agent, on a logarithmic axis of time.
    """
    contest = contest_in(results, env)
    rows = standings_in(results, contest.name)
    figure, axes = subplots(7, max(3.4, 0.22 * len(rows)))
    points = []
    palette = dict(zip(contest.agents, colours(len(contest.agents)), strict=True))
    for row in rows.itertuples():
        axes.vlines(row.seconds, row.low, row.high, color=palette[row.agent])
        points += axes.plot(row.seconds, row.mean, "o", color=palette[row.agent])
    shortest = rows["seconds"].min() / 2
    longest = rows["seconds"].max() * 2
    axes.set(xscale="log", xlim=(shortest, longest), xlabel="time for an episode")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if longest < 100 * shortest else (1,)))
    axes.xaxis.set_major_formatter(lambda seconds, _: duration(seconds))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel(TITLES[contest.metric])
    axes.grid(alpha=0.3)
    figure.legend(points, literals(rows["agent"]), loc="outside right upper", fontsize=9)
    return figure
