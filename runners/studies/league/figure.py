"""The league in one picture."""

from matplotlib.figure import Figure

from allocgym.runners.analysis.results import Results
from allocgym.runners.plots.style import colours, styled, subplots
from allocgym.runners.studies.league.rounds import losses
from allocgym.runners.studies.league.verdicts import NEAR, finalists, ratio


@styled
def auto_over_best(results: Results) -> Figure:
    rows = []
    for env, table in losses(results):
        if table[best := finalists(table)[0]].any():
            rows.append((f"{env}: {best}", ratio(table["Auto"], table[best])))
    figure, axes = subplots(7.5, 1 + 0.25 * len(rows))
    (colour,) = colours(1)
    for place, (_, found) in enumerate(rows):
        axes.plot([max(found.low, 0), found.high], [place, place], color=colour)
        axes.plot(found.mean, place, "o", color=colour)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.axvline(NEAR, color="black", linewidth=0.8, linestyle=":")
    axes.set_yticks(range(len(rows)), [label for label, _ in rows])
    axes.set_xlim(left=0)
    axes.set_xlabel("Auto's loss over the best rival's, with 95% interval")
    axes.invert_yaxis()
    return figure
