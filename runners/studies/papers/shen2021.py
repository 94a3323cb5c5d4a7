"""The experiments of Shen, Hong and Zhang (2021): tables 1 and 3, and the case study."""

from collections.abc import Iterator

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from allocgym.policies import Extreme, FixedArm, Minimax, TwoStage, TwoStagePlus
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.plots.style import styled, subplots
from allocgym.runners.studies.study import Lookup, PaperFigure, Study
from allocgym.simmodels import BarrettsEsophagus
from allocgym.simmodels.linear_problems import PROBLEMS
from allocgym.simmodels.support import FloatArray

TITLE = "Shen, Hong and Zhang (2021): TS and TS+ with linear covariates"

# For each problem: h, samples and PGS for TS, and then for TS+.
_TABLE_1 = """
3.423     46,865 0.9610  4.034     65,138 0.9801
2.363      8,947 0.9501  2.781     12,380 0.9702
3.822     93,542 0.9650  4.510    130,200 0.9842
3.423     46,865 0.9987  4.034     65,138 0.9994
3.423     52,698 0.9618  4.034     73,265 0.9807
3.423     52,720 0.9614  4.034     73,246 0.9806
3.423     58,626 0.9232  4.034     81,555 0.9846
4.612     21,288 0.9593  4.924     24,266 0.9662
2.141     73,428 0.9656  2.710    117,626 0.9895
3.447     47,529 0.9626  4.063     66,061 0.9821
4.346  1,133,384 0.9758  5.117  1,570,911 0.9918
3.222    508,977 0.9583  4.312    911,326 0.9926
4.886 23,400,677 0.9765  6.702 44,024,486 0.9991
"""
# For each number of covariates and λ: samples, PGS and regret for the extreme design, then minimax.
_TABLE_3 = {
    (1, 0.5): "1,730 0.9948 0.007  2,869 0.9978 0.005",
    (1, 3.0): "1,730 0.8558 0.100  2,941 0.9799 0.013",
    (2, 0.5): "2,282 0.9528 0.024  4,659 0.9876 0.008",
    (2, 3.0): "2,425 0.7358 0.204  4,904 0.9133 0.047",
}
_QUICK = {10: 100, 11: 100, 12: 30}  # Replications of the large problems.
_CANCER_AGENTS = ("TS+", "statin for all")


def study(paper_size: bool) -> Study:
    contests = [
        Contest(
            _problem_name(problem),
            gymnasium.make("allocgym/Linear-v0", problem=problem, budget=None),
            {"TS": TwoStage(), "TS+": TwoStagePlus()},
            10_000 if paper_size else _QUICK.get(problem, 1000),
        )
        for problem in range(len(PROBLEMS))
    ]
    contests += [
        Contest(
            _surface_name(size, roughness),
            gymnasium.make(
                "allocgym/NearlyLinear-v0", covariates=size, roughness=roughness, budget=None
            ),
            {"extreme": TwoStage(design=Extreme(repeats=2)), "minimax": TwoStage(design=Minimax())},
            100_000 if paper_size else 1000,
        )
        for size, roughness in _TABLE_3
    ]
    cancer = gymnasium.make("allocgym/Cancer-v0", budget=None, engine="compiled")
    agents = dict(zip(_CANCER_AGENTS, (TwoStagePlus(n0=100), FixedArm("statin")), strict=True))
    contests.append(Contest("cancer", cancer, agents, 300))
    return Study(TITLE, contests, compare=_compare, figures={"figure-8": _figure_8})


def _problem_name(problem: int) -> str:
    return f"{problem} {PROBLEMS[problem]}"


def _surface_name(covariates: int, roughness: float) -> str:
    return f"d = {covariates + 1}, lambda = {roughness:g}"


def _compare(results: Results) -> Iterator[PaperFigure]:
    beside = Lookup(results)
    for problem, line in enumerate(_TABLE_1.strip().splitlines()):
        yield from beside.row("Table 1", _problem_name(problem), ("h", "samples", "pgs"), line)
    for case, line in _TABLE_3.items():
        metrics = "samples", "pgs", "opportunity_cost"
        yield from beside.row("Table 3", _surface_name(*case), metrics, line)
    yield from beside.row("Section 8", "cancer", ("pgs",), "0.995 0.758")
    regrets, weights = _regrets(results)
    share = float(weights @ (regrets["statin for all"] > 12))
    yield PaperFigure("Section 8", "cancer", "statin for all", "over a year lost", "0.02", share, 0)


def _regrets(
    results: Results, effects: tuple[float, float] | None = None
) -> tuple[dict[str, FloatArray], FloatArray]:
    """Each patient's regret in months under the first replication's rules, and their weights."""
    model = BarrettsEsophagus()
    patients, weights = model.covariates.representative(1 << 14)
    if effects is not None:
        patients = np.column_stack([patients[:, :2], np.tile(effects, (len(patients), 1))])
    means = model.mean(patients)
    rows = np.arange(len(patients))
    choices = {agent: results.rules["cancer", agent].select(patients) for agent in _CANCER_AGENTS}
    return {a: 12 * (means.max(axis=1) - means[rows, arms]) for a, arms in choices.items()}, weights


@styled
def _figure_8(results: Results) -> Figure:
    edges = [0, 2, 4, 6, 8, 10, 12]
    labels = ["0", *(f"{low}–{low + 2}" for low in edges[:-1]), "over 12"]
    groups = {"All patients": None, "Aspirin effect 0.9, statin effect 0.2": (0.9, 0.2)}
    figure, panels = subplots(10, 3.8, 2, sharey=True)
    for axes, (title, effects) in zip(panels, groups.items(), strict=True):
        regrets, weights = _regrets(results, effects)
        for shift, (agent, months) in zip((-0.2, 0.2), regrets.items(), strict=True):
            shares = 100 * np.bincount(np.searchsorted(edges, months), weights, len(labels))
            bars = axes.bar(np.arange(len(labels)) + shift, shares, 0.4, label=agent)
            axes.bar_label(bars, fmt="%.0f", fontsize=8)
        axes.set_xticks(range(len(labels)), labels)
        axes.set(title=title, xlabel="regret in quality-adjusted months")
    panels[0].set_ylabel("percent of patients")
    panels[0].legend()
    return figure
