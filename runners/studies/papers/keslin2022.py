"""The experiments of Keslin et al. (2022): tables 1 to 3, and figure 1."""

from collections.abc import Iterator
from itertools import product

import gymnasium
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from allocgym.policies import RSCC, Agent, Factorial, LatinHypercube, TwoStage, TwoStagePlus
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.plots.style import colours, styled, subplots
from allocgym.runners.studies.study import Lookup, PaperFigure, Study
from allocgym.simmodels import TwoProductInventory
from allocgym.simmodels.covariates import grid
from allocgym.simmodels.linear_problems import PROBLEMS

TITLE = "Keslin et al. (2022): selection with covariates as classification"

# For each of Shen et al.'s problems: PGS and samples for RSCC, TS and TS+.
_TABLE_1 = {
    0: "0.96 21,982  0.96 48,276  0.98  67,222",
    1: "0.95  4,957  0.95  9,446  0.97  13,026",
    2: "0.96 39,877  0.97 95,707  0.99 133,034",
    4: "0.96 19,630  0.96 54,265  0.98  75,511",
    5: "0.97 28,763  0.96 54,223  0.98  75,341",
    6: "0.97 31,591  0.94 60,242  0.99  83,994",
    7: "0.95  5,511  0.97 22,545  0.97  25,716",
    8: "0.96 88,014  0.96 72,821  0.99 117,234",
    9: "0.96 22,066  0.96 47,477  0.98  65,886",
}
# For each size of design: RSCC with n0 = 9 and 6 (the paper's ψ = 5 and 4), then TS+ with the same.
_TABLE_2 = {
    5: "0.95   430  0.95   422  1 2,070  1 3,336",
    10: "0.98   860  0.98   860  1 1,368  1 2,315",
    15: "0.99 1,293  0.99 1,277  1 1,568  1 2,587",
    20: "0.99 1,724  0.99 1,707  1 1,815  1 2,836",
    25: "0.99 2,154  0.99 2,140  1 2,106  1 3,136",
    30: "1    2,582  1    2,582  1 2,404  1 3,416",
}
# For each quantile of the factorial design: TS+ with n0 = 9 and 6.
_TABLE_3 = {0.05: "1 469  1 746", 0.01: "0.94 384  0.95 591"}
_FIRST_STAGES = (9, 6)
_DELTA = 363
# The printed sample counts are too large for the printed δ. Some rows are run again with this one
# in the procedures, and are still scored by the printed one.
_LIKELY_DELTA = 245
_TABLE_2_CASES = [*product(_TABLE_2, [None]), *product((5, 10), [_LIKELY_DELTA])]
_TABLE_3_CASES = [(tail, delta) for delta in (None, _LIKELY_DELTA) for tail in _TABLE_3]


def study(paper_size: bool) -> Study:
    contests = [
        Contest(
            PROBLEMS[problem],
            gymnasium.make("allocgym/Linear-v0", problem=problem, budget=None),
            {"RSCC": RSCC(n0=50), "TS": TwoStage(), "TS+": TwoStagePlus()},
            1000 if paper_size else 100,
        )
        for problem in _TABLE_1
    ]
    inventory = gymnasium.make("allocgym/Inventory-v0", budget=None, engine="compiled")
    replications = 1000 if paper_size else 200
    for size, delta in _TABLE_2_CASES:
        design = LatinHypercube(size)
        agents: dict[str, Agent] = {
            f"{name}, n0 = {n0}": kind(delta=delta, n0=n0, design=design)
            for name, kind in (("RSCC", RSCC), ("TS+", TwoStagePlus))
            for n0 in _FIRST_STAGES
        }
        contests.append(Contest(_name(f"{size} points", delta), inventory, agents, replications))
    for tail, delta in _TABLE_3_CASES:
        corners = Factorial(quantiles=(tail, 1 - tail))
        agents = {
            f"TS+, n0 = {n0}": TwoStagePlus(delta, n0=n0, design=corners) for n0 in _FIRST_STAGES
        }
        contests.append(Contest(_name(f"quantile {tail}", delta), inventory, agents, replications))
    return Study(TITLE, contests, compare=_compare, figures={"figure-1": lambda _: _figure_1()})


def _name(design: str, delta: float | None) -> str:
    return design if delta is None else f"{design}, delta = {delta}"


def _compare(results: Results) -> Iterator[PaperFigure]:
    beside = Lookup(results)
    metrics = ("pgs", "samples")
    for problem, line in _TABLE_1.items():
        yield from beside.row("Table 1", PROBLEMS[problem], metrics, line)
    for size, delta in _TABLE_2_CASES:
        yield from beside.row("Table 2", _name(f"{size} points", delta), metrics, _TABLE_2[size])
    for tail, delta in _TABLE_3_CASES:
        yield from beside.row("Table 3", _name(f"quantile {tail}", delta), metrics, _TABLE_3[tail])


@styled
def _figure_1() -> Figure:
    model = TwoProductInventory()
    ticks = np.arange(95, 296, 20)
    demands = grid([ticks, ticks])
    figure, axes = subplots(8.5, 6.5)
    palette = colours(len(model.arms))
    for demand, means in zip(demands, model.mean(demands), strict=True):
        good = np.flatnonzero(means.max() - means < _DELTA) + 1
        axes.fill_between(
            demand[0] + [-9.5, 9.5],
            *demand[1] + [-9.5, 9.5],
            color=palette[means.argmax()],
            alpha=0.55,
            lw=0,
        )
        axes.text(
            demand[0], demand[1], ",".join(map(str, good)), ha="center", va="center", fontsize=8
        )
    axes.set(xticks=ticks, yticks=ticks, title=f"The orders within \\${_DELTA} of the best")
    axes.set(xlabel="last demand for product 1", ylabel="last demand for product 2")
    axes.margins(0)
    handles = [
        Patch(color=colour, alpha=0.55, label=f"{number}: {order}")
        for number, (order, colour) in enumerate(zip(model.arms, palette, strict=True), 1)
    ]
    figure.legend(handles=handles, title="best order", loc="outside right upper")
    return figure
