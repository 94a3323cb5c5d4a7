"""Who won, and at which budgets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from allocgym.runners.analysis.ranking import place_of, relations
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.metrics import TITLES
from allocgym.runners.plots.names import NARROW, literal, literals
from allocgym.runners.plots.style import colours, contest_in, styled, subplots
from allocgym.simmodels.support import checks

_VERDICTS = {
    "better": ("#7DB8DC", "the row is better"),
    "worse": ("#F2C66D", "the row is worse"),
    "tie": ("#D9D9D9", "tie"),
    "better, more samples": ("#DCECF6", "better, with more samples"),
    "worse, fewer samples": ("#FCF0D6", "worse, with fewer samples"),
    "unequal samples": ("#E8D5E4", "no clear lead, unequal samples"),
}
_MOST_LABELLED = 8


def standings_in(results: Results, env: str) -> pd.DataFrame:
    rows = results.standings().query("env == @env")
    if rows.empty:
        raise ValueError(f"{env!r} has no scores to draw: its scoring is off, or nothing finished")
    return _drawable(rows)


def _drawable(rows: pd.DataFrame) -> pd.DataFrame:
    """An interval with no upper end reaches past all others. Left out, it would look exact."""
    endless = np.isinf(rows["high"].astype(float))
    edge = 1.2 * rows["high"].mask(endless, rows["mean"]).max() or 1.0
    return rows.assign(high=rows["high"].mask(endless, edge), endless=endless)


@styled
def leaderboard(results: Results, env: str | None = None) -> Figure:
    """Draw the standings: each agent's mean and 95% interval in the ranking metric.

    Args:
        results: What `tournament` or `load_results` returned.
        env: The name of the environment to draw. It can be left out if there is only one.

    Returns:
        A figure with a row for each agent. Dashed lines separate agents that spent different
        numbers of samples.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import EqualAllocation
        >>> from allocgym.runners import plots, tournament
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0, 1, 5], 1), budget=60)
        >>> results = tournament({"e": env}, {"equal": EqualAllocation()}, 3, workers=1)
        >>> plots.leaderboard(results).savefig("leaderboard.png")
    """
    contest = contest_in(results, env)
    rows = standings_in(results, contest.name)
    figure, axes = subplots(7, 1.3 + 0.5 * len(rows))
    places = np.arange(len(rows))
    axes.hlines(places, rows["low"], rows["high"], linewidth=2)
    axes.plot(rows["mean"], places, "o")
    if (endless := rows["endless"].to_numpy()).any():
        axes.plot(rows["high"][endless], places[endless], "C0>")
    for place, mean in zip(places, rows["mean"], strict=True):
        axes.annotate(f"{mean:.4g}", (mean, place), (0, 6), textcoords="offset points", ha="center")
    for place in np.flatnonzero(np.diff(rows["group"])):
        axes.axhline(place + 0.45, color="grey", linestyle="--", linewidth=0.8)
    labels = [
        f"{name}\n{row.samples:,.0f} samples"
        + (f", place {place_of(row)}" if place_of(row) else "")
        for name, row in zip(literals(rows["agent"]), rows.itertuples(), strict=True)
    ]
    axes.set_yticks(places, labels)
    axes.set(ylim=(len(rows) - 0.5, -0.7), title=literal(contest.name))
    axes.set_xlabel(f"{TITLES[contest.metric]}, with 95% intervals")
    axes.margins(x=0.08)
    axes.grid(axis="x", alpha=0.3)
    return figure


@styled
def wins(results: Results, env: str | None = None) -> Figure:
    """Draw who beats whom, from the paired differences in the ranking metric.

    Args:
        results: What `tournament` or `load_results` returned.
        env: The name of the environment to draw. It can be left out if there is only one.

    Returns:
        A figure with a row and a column for each agent. Each cell is coloured by the verdict and,
        with up to eight agents, shows the row's mean less the column's.
    """
    contest = contest_in(results, env)
    standings = standings_in(results, contest.name)
    agents = list(standings["agent"])
    pairs = results.pairs().query("env == @contest.name")
    figure, axes = subplots(7, max(3.4, 1.8 + 0.42 * len(agents)))
    cells = np.full((len(agents), len(agents)), np.nan)
    for (row, column), relation in relations(standings, pairs).items():
        verdict = relation if relation in _VERDICTS else "unequal samples"
        cells[agents.index(row), agents.index(column)] = list(_VERDICTS).index(verdict)
    for pair in pairs.itertuples():
        i = agents.index(pair.first)
        j = agents.index(pair.second)
        if len(agents) <= _MOST_LABELLED:
            for x, y, difference in ((j, i, pair.mean), (i, j, -pair.mean)):
                label = (
                    f"{difference:+,.0f}" if abs(difference) >= 100 else f"{difference + 0:+.2g}"
                )
                axes.text(x + 0.5, y + 0.5, label, ha="center", va="center", fontsize=9)
    palette = ListedColormap([colour for colour, _ in _VERDICTS.values()])
    axes.pcolormesh(cells, cmap=palette, vmin=0, vmax=len(_VERDICTS) - 1, edgecolors="white")
    middles = np.arange(len(agents)) + 0.5
    names = literals(agents, NARROW)
    axes.set_xticks(middles, names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_yticks(middles, names)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.set_title(f"{TITLES[contest.metric]}: row less column")
    handles = [Patch(color=colour, label=label) for colour, label in _VERDICTS.values()]
    by_column = [handles[place] for place in (0, 1, 3, 4, 2, 5)]
    figure.legend(handles=by_column, loc="outside lower center", ncols=3, fontsize=9)
    return figure


@styled
def profiles(results: Results, agents: Sequence[str] | None = None) -> Figure:
    """Draw the share of problems on which each agent's loss is within a factor of the best.

    Args:
        results: What `tournament` or `load_results` returned.
        agents: The names of the agents to compare. By default they are the set of agents that met
            on the most environments.

    Returns:
        A figure with a step curve for each agent: its performance profile.
    """
    steps = results.profiles(agents)
    if steps.empty:
        raise ValueError("there is no problem on which all these agents spent the same samples")
    figure, axes = subplots(7, 4)
    groups = dict(list(steps.groupby("agent", sort=False)))
    end = 1.5 * steps["ratio"].max()
    lines = []
    for own, colour in zip(groups.values(), colours(len(groups)), strict=True):
        shares = [*own["share"], own["share"].iloc[-1]]
        lines += axes.step([*own["ratio"], end], shares, where="post", color=colour, alpha=0.8)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="loss, as a multiple of the best agent's", ylabel="share of problems")
    figure.legend(lines, literals(groups), loc="outside right upper", fontsize=9)
    return figure


@styled
def curves(results: Results, env: str | None = None, metric: str | None = None) -> Figure:
    """Draw a metric against the samples spent. The tournament must have had checkpoints.

    Args:
        results: What `tournament` or `load_results` returned.
        env: The name of the environment to draw. It can be left out if there is only one.
        metric: The score to draw, such as "pcs". By default it is the one that ranks the agents.

    Returns:
        A figure with a curve and a 95% band for each agent.
    """
    figure = Figure(figsize=(7, 4))
    metric = "" if metric is None else checks.one_of("metric", metric, TITLES)
    draw_curves(figure.subplots(), results, contest_in(results, env).name, metric=metric)
    return figure


@styled
def panels(results: Results, shown: Sequence[tuple[str, str]]) -> Figure:
    """Curves for each (env, metric), two to a row."""
    rows = (len(shown) + 1) // 2
    figure = Figure(figsize=(11, 3.7 * rows))
    for place, (env, metric) in enumerate(shown, 1):
        draw_curves(figure.add_subplot(rows, 2, place), results, env, metric=metric)
    return figure


def draw_curves(
    axes: Axes, results: Results, env: str, agents: Sequence[str] = (), metric: str = ""
) -> None:
    """A metric at each checkpoint, with 95% bands: by default the contest's own, for all agents."""
    contest = results.contests[env]
    agents = agents or list(contest.agents)
    metric = metric or contest.metric
    rows = results.curves().query("env == @env and agent in @agents")
    spent = rows[rows["metric"] == "samples"].set_index(["agent", "checkpoint"])["mean"]
    # An agent that has stopped is drawn at what it spent, not at what it might have.
    rows = rows[rows["metric"] == metric].join(spent.rename("spent"), on=["agent", "checkpoint"])
    rows = _drawable(rows)
    lines = []
    marker = "." if len(contest.checkpoints) <= 15 else ""
    for agent, colour in zip(agents, colours(len(agents)), strict=True):
        own = rows[rows["agent"] == agent]
        lines += axes.plot(own["spent"], own["mean"], marker=marker, color=colour)
        axes.fill_between(own["spent"], own["low"], own["high"], color=colour, alpha=0.15, lw=0)
    if metric in ("imse", "opportunity_cost") and rows["mean"].min() > 0:
        axes.set_yscale("log")
        axes.set_ylim(rows["mean"].min() / 2, rows["mean"].max() * 2)
    axes.set(xlabel="samples", ylabel=TITLES[metric], title=literal(env))
    axes.grid(alpha=0.3)
    axes.legend(lines, literals(agents), fontsize=9)
