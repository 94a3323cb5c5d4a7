"""How trials end, and whom they give which arm."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from allocgym.runners.analysis.results import Results
from allocgym.runners.plots.names import NARROW, legend_below, literal, literals
from allocgym.runners.plots.style import colours, contest_in, styled, subplots
from allocgym.runners.trials.characteristics import ENDINGS

_SHADES = dict(zip(ENDINGS, ("#0072B2", "#009E73", "#E69F00", "#56B4E9", "#D5DAE0"), strict=True))
_MOST_IN_A_ROW = 3
_MOST_NAMED = 12


@styled
def endings(results: Results) -> Figure:
    """Draw how each design's trials end in each scenario.

    Args:
        results: What `tournament` or `load_results` returned.

    Returns:
        A figure with a bar for each environment and agent, divided by the shares of the endings.
    """
    table = results.operating_characteristics()
    if table.empty:
        raise ValueError("these results have no finished trial to draw")
    gaps = (table["env"] != table["env"].shift()).cumsum().to_numpy()
    rows = np.arange(len(table)) + gaps / 2
    left = np.zeros(len(table))
    figure, axes = subplots(7, 1.3 + 0.3 * (rows[-1] + 1))
    for ending in (name for name in ENDINGS if table[name].any()):
        shares = table[ending].to_numpy()
        bars = axes.barh(rows, shares, 0.8, left, color=_SHADES[ending], label=ending)
        ink = "white" if ending in ENDINGS[:2] else "black"
        texts = [f"{share:.0%}" if share >= 0.045 else "" for share in shares]
        axes.bar_label(bars, texts, label_type="center", color=ink, fontsize=8)
        left = left + shares
    axes.set_yticks(rows, literals(f"{row.env}: {row.agent}" for row in table.itertuples()))
    axes.set(xlim=(0, 1), ylim=(rows[-1] + 0.7, rows[0] - 0.7), xlabel="share of trials")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=4)
    return figure


@styled
def enrolment(results: Results, env: str | None = None) -> Figure:
    """Draw the allocation over time: each arm's share of the subjects as the trials go on.

    Args:
        results: What `tournament` or `load_results` returned.
        env: The name of the environment to draw. It can be left out if there is only one.

    Returns:
        A figure with a panel for each agent. The arms' shares are stacked, and what they leave
        empty is the share of trials that have stopped.
    """
    contest = contest_in(results, env)
    trials = {agent: own for (name, agent), own in results._trials.items() if name == contest.name}
    if not trials:
        raise ValueError(f"{contest.name!r} has no finished trial to draw")
    columns = min(len(trials), _MOST_IN_A_ROW)
    rows = -(-len(trials) // columns)
    figure = Figure(figsize=(7, 1.3 + 1.9 * rows))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, (agent, own) in zip(panels, trials.items(), strict=False):
        edges, shares = own.over_time()
        tops = np.cumsum(shares, axis=1)
        for arm, shade in enumerate(colours(len(contest.arms))):
            label = literal(contest.arms[arm])
            below = tops[:, arm] - shares[:, arm]
            axes.stairs(tops[:, arm], edges, baseline=below, fill=True, color=shade, label=label)
        axes.set(title=literal(agent, NARROW), xlim=edges[[0, -1]], ylim=(0, 1))
        axes.set_xlabel("subject" if own.length else "share of each trial")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    for spare in panels[len(trials) :]:
        spare.remove()
    figure.supylabel("share of trials", fontsize="medium")
    if len(contest.arms) <= _MOST_NAMED:
        legend_below(figure, list(panels[0].patches), 4)
    return figure
