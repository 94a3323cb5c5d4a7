"""Who won, and at which budgets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from allocgym.runners.contest import METRICS, Contest
from allocgym.runners.plots.style import colours, literal, styled
from allocgym.runners.results import Results, ranked


@styled
def leaderboard(summary: pd.DataFrame, contest: Contest) -> Figure:
    """Each agent's mean and interval on the contest's metric, beside the samples that it spent."""
    rows = ranked(summary, contest)
    spent = summary[(summary["env"] == contest.name) & (summary["metric"] == "samples")]
    samples = spent.set_index("agent")["mean"]
    figure = Figure(figsize=(7, 1.3 + 0.5 * len(rows)))
    axes, places = figure.subplots(), np.arange(len(rows))
    axes.hlines(places, rows["low"], rows["high"], linewidth=2)
    axes.plot(rows["mean"], places, "o")
    for place, mean in zip(places, rows["mean"], strict=True):
        axes.annotate(f"{mean:.4g}", (mean, place), (0, 6), textcoords="offset points", ha="center")
    axes.set_yticks(places, [f"{literal(a)}\n{samples[a]:,.0f} samples" for a in rows["agent"]])
    axes.set(ylim=(len(rows) - 0.5, -0.7), title=literal(contest.name))
    axes.set_xlabel(f"{METRICS[contest.metric]}, with 95% intervals")
    axes.margins(x=0.08)
    axes.grid(axis="x", alpha=0.3)
    return figure


@styled
def curves(results: Results, contest: Contest) -> Figure:
    figure = Figure(figsize=(7, 4))
    draw_curves(figure.subplots(), results, contest.name)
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
    agents, metric = agents or list(contest.agents), metric or contest.metric
    rows = results.curves().query("env == @env and metric == @metric and agent in @agents")
    lines, marker = [], "." if len(contest.checkpoints) <= 15 else ""
    for agent, colour in zip(agents, colours(len(agents)), strict=True):
        own = rows[rows["agent"] == agent]
        lines += axes.plot(own["checkpoint"], own["mean"], marker=marker, color=colour)
        axes.fill_between(
            own["checkpoint"], own["low"], own["high"], color=colour, alpha=0.15, lw=0
        )
    if metric in ("imse", "opportunity_cost") and (rows["mean"] > 0).all():
        axes.set_yscale("log")
        axes.set_ylim(rows["mean"].min() / 2, rows["mean"].max() * 2)
    axes.set(xlabel="samples", ylabel=METRICS[metric], title=literal(env))
    axes.grid(alpha=0.3)
    axes.legend(lines, list(map(literal, agents)), fontsize=9)
