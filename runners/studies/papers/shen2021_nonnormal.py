"""Theorems 3 and 4 of Shen, Hong and Zhang (2021): TS and TS+ as δ shrinks, without normality."""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

from allocgym.envs import SelectionEnv
from allocgym.policies import TwoStage, TwoStagePlus
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.plots.style import styled, subplots
from allocgym.runners.studies.study import Lookup, PaperFigure, Study
from allocgym.simmodels import LinearOutcomes
from allocgym.simmodels.support import FloatArray, stats

TITLE = "Shen, Hong and Zhang (2021), theorems 3 and 4: noise that is not normal"

# Each has mean 0 and variance 1. Their kurtoses are 1.8, 9 and 114.
_NOISES: dict[str, Callable[[Generator, int], FloatArray]] = {
    "uniform": lambda rng, n: rng.uniform(-math.sqrt(3), math.sqrt(3), n),
    "exponential": lambda rng, n: rng.standard_exponential(n) - 1,
    "lognormal": lambda rng, n: (np.exp(rng.standard_normal(n) - 0.5) - 1) / math.sqrt(math.e - 1),
}
_DELTAS = (0.5, 0.15, 0.05)
_THEOREMS = {"Theorem 3": ("TS", TwoStage), "Theorem 4": ("TS+", TwoStagePlus)}
_FIRST_STAGE = 50
_LARGE_FIRST_STAGE = 1000


class _Slippage(LinearOutcomes):
    """Five parallel lines, the first `gap` above the others, as in the paper's problem 7.

    The noise has standard deviation 1, or if `uneven`, 0.5 + x.
    """

    vectorized = aligned = cheap = True

    def __init__(self, noise: str, gap: float, uneven: bool) -> None:
        lines = [[intercept, 1.0] for intercept in (gap, 0, 0, 0, 0)]
        super().__init__(lines, {"x": stats.uniform(0, 1)}, _rising if uneven else 1.0)
        self.noise = noise

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        sd = self.sd(arm, context) if callable(self.sd) else self.sd[arm]
        return self._mean(arm, context) + sd * _NOISES[self.noise](rng, n)


def _rising(arm: int, context: FloatArray) -> float:
    return 0.5 + float(context[0])


def study(paper_size: bool) -> Study:
    contests = []
    for (theorem, (name, kind)), noise, delta in product(_THEOREMS.items(), _NOISES, _DELTAS):
        simulator = _Slippage(noise, delta, uneven=kind is TwoStagePlus)
        env = SelectionEnv(simulator, None, contexts=[0, 0.5], delta=delta)
        first_stages = [_FIRST_STAGE]
        if delta == _DELTAS[-1]:
            first_stages.append(_LARGE_FIRST_STAGE)
        agents = {f"{name}, n0 = {n0}": kind(n0=n0) for n0 in first_stages}
        replications = 10_000 if paper_size else 2000
        contests.append(Contest(_name(theorem, noise, delta), env, agents, replications))
    return Study(TITLE, contests, compare=_compare, figures={"pgs": _figure})


def _name(theorem: str, noise: str, delta: float) -> str:
    return f"{theorem}, {noise}, delta = {delta}"


def _compare(results: Results) -> Iterator[PaperFigure]:
    beside = Lookup(results)
    for theorem, noise, delta in product(_THEOREMS, _NOISES, _DELTAS):
        env = _name(theorem, noise, delta)
        for agent in results.contests[env].agents:
            ours = beside.mean(env, agent, "pgs")
            yield PaperFigure(theorem, noise, agent, f"PGS at delta = {delta}", "-", *ours)


@styled
def _figure(results: Results) -> Figure:
    figure, panels = subplots(10, 3.8, 2, sharey=True)
    beside = Lookup(results)
    for axes, (theorem, (name, _)) in zip(panels, _THEOREMS.items(), strict=True):
        agent = f"{name}, n0 = {_FIRST_STAGE}"
        for noise in _NOISES:
            envs = [_name(theorem, noise, delta) for delta in _DELTAS]
            means, errors = np.transpose([beside.mean(env, agent, "pgs") for env in envs])
            axes.errorbar(_DELTAS, means, 1.96 * errors, fmt="o-", capsize=3, label=noise)
        axes.axhline(0.95, color="black", linestyle=":", label="the target")
        axes.set(xscale="log", xlabel="δ", title=f"{theorem}: {agent}")
        axes.set_xticks(_DELTAS, map(str, _DELTAS))
        axes.minorticks_off()
        axes.invert_xaxis()
    panels[0].set_ylabel("probability of good selection")
    panels[0].legend()
    return figure
