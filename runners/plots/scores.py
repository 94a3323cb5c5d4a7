"""Who won, and at which budgets."""

import numpy as np
import pandas as pd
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
    """The contest's metric at each checkpoint, with 95% bands."""
    rows = pd.concat(
        ranked(results.summary(checkpoint=stop), contest).assign(checkpoint=stop)
        for stop in sorted(set(contest.checkpoints))
    )
    figure = Figure(figsize=(7, 4))
    axes, lines = figure.subplots(), []
    for agent, colour in zip(contest.agents, colours(len(contest.agents)), strict=True):
        own = rows[rows["agent"] == agent]
        lines += axes.plot(own["checkpoint"], own["mean"], ".-", color=colour)
        axes.fill_between(own["checkpoint"], own["low"], own["high"], color=colour, alpha=0.2, lw=0)
    if contest.metric in ("imse", "opportunity_cost") and (rows["mean"] > 0).all():
        axes.set_yscale("log")
        axes.set_ylim(rows["mean"].min() / 2, rows["mean"].max() * 2)
    axes.set(xlabel="budget", ylabel=METRICS[contest.metric], title=literal(contest.name))
    axes.grid(alpha=0.3)
    figure.legend(lines, list(map(literal, contest.agents)), loc="outside right upper")
    return figure
