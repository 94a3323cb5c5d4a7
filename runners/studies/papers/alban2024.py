"""The experiments of Alban, Chick and Zoumpoulis (2024): tables 1 and 2, and figures 1 to 3."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from allocgym.envs import Task
from allocgym.policies import FEVI, Agent, FEVIMonteCarlo
from allocgym.policies.base import random_argmax
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.plots.scores import draw_curves
from allocgym.runners.plots.style import styled, subplots
from allocgym.runners.studies.study import Figures, Lookup, PaperFigure, Study
from allocgym.simmodels.support import FloatArray

TITLE = "Alban, Chick and Zoumpoulis (2024): fEVI in trials with delayed outcomes"

# Each variant's (conditioning, common random numbers).
_VARIANTS = {
    "h and CRN": (True, True),
    "h": (True, False),
    "CRN": (False, True),
    "none": (False, False),
}
_SIZES_1 = [(5, 1), (10, 1), (20, 1), (50, 1)]
_SIZES_2 = [(5, 5), (5, 10), (10, 5), (10, 10)]
# A group for each variant, with a figure for each size. Opportunity costs are in thousandths.
_TIME_1 = "0.92 1.77 3.52 8.76   0.97 1.89 3.74 9.32   0.46 0.90 1.77 4.39   0.53 1.04 2.04 5.08"
_AGREEMENT = """0.9417 0.9822 0.9950 0.9966   0.8215 0.8417 0.8587 0.8807
                0.4323 0.4397 0.4479 0.4596   0.4297 0.4345 0.4390 0.4454"""
_COST_1 = "2.12 1.76 2.03 1.97   1.83 1.80 1.63 1.87   3.63 2.93 3.15 2.86   3.13 2.83 3.12 3.02"
_TIME_2 = "1.00 1.45 1.46 2.67   1.04 1.54 1.57 2.86   0.77 0.99 1.00 1.55   0.81 1.05 1.07 1.71"
_COST_2 = "2.19 2.09 1.98 1.76   2.06 2.27 2.09 2.29   2.97 2.90 2.47 2.69   4.74 5.03 4.22 4.28"
_CHECKPOINTS = (25, 50, 100, 200, 300, 400, 500, 600)


class _Shadowed(FEVI):
    """Exact fEVI, which at each step also asks what each Monte Carlo variant would have chosen.

    A choice agrees if its exact index is the largest, ties included.
    """

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._shadows = _variants(_SIZES_1)
        for shadow in self._shadows.values():
            shadow.reset(task, int(self.rng.integers(2**63)))
            shadow.belief = self.belief
        self._agreed = dict.fromkeys(self._shadows, 0)

    def diagnostics(self) -> dict[str, float]:
        return {name: count / self._turn for name, count in self._agreed.items()}

    def _choose(self, context: FloatArray) -> int:
        logs = self._scores(context)
        for name, shadow in self._shadows.items():
            self._agreed[name] += int(logs[shadow._choose(context)] >= logs.max() - 1e-9)
        return random_argmax(logs, self.rng)


def study(paper_size: bool) -> Study:
    def contest(name: str, agents: dict[str, Any], quick: int = 100, **settings: Any) -> Contest:
        env = gymnasium.make("allocgym/Trial-v0", **settings)
        return Contest(name, env, agents, 5000 if paper_size else quick, checkpoints=_CHECKPOINTS)

    binned: dict[str, Agent] = {f"{n} bins": FEVI(bins=n, bin_subjects=True) for n in (3, 5)}
    binned["5 bins, for the index only"] = FEVI(bins=5)
    contests = [
        contest("no delay", {"exact": FEVI()} | _variants(_SIZES_1)),
        contest("agreement", {"exact": _Shadowed()}, quick=50),
        contest("delay 50", _variants(_SIZES_2), delay=50, continuous=True),
        contest("delay 20", _variants([(10, 10)]), delay=20, continuous=True),
        contest("binning", _variants([(5, 1)]) | binned, continuous=True),
    ]
    return Study(TITLE, contests, compare=_compare, figures=_figures())


def _variants(sizes: list[tuple[int, int]]) -> dict[str, FEVIMonteCarlo]:
    return {
        f"{name}, {n_on} x {n_off}": FEVIMonteCarlo(n_on, n_off, *switches)
        for (name, switches), (n_on, n_off) in product(_VARIANTS.items(), sizes)
    }


def _compare(results: Results) -> Iterator[PaperFigure]:
    beside = Lookup(results)
    episodes = results.table().query("final")

    def rows(table: str, env: str, costs: str, times: str) -> Iterator[PaperFigure]:
        agents = list(results.contests[env].agents)
        # The median leaves out the episodes in which a worker loads its compiled code.
        seconds = episodes[episodes["env"] == env].groupby("agent")["seconds"].median()
        for agent, cost, time in zip(agents, costs.split(), times.split(), strict=True):
            ours = 1000 * beside.mean(env, agent, "opportunity_cost")
            yield PaperFigure(table, env, agent, "EOC x 1000", cost, *ours)
            ratio = round(seconds[agent] / seconds[agents[0]], 2)
            yield PaperFigure(table, env, agent, "time", time, ratio, np.nan)

    yield from rows("Table 1", "no delay", f"1.86 {_COST_1}", f"1 {_TIME_1}")
    for agent, share in zip(_variants(_SIZES_1), _AGREEMENT.split(), strict=True):
        ours = beside.mean("agreement", "exact", agent)
        yield PaperFigure("Table 1", "no delay", agent, "agreement", share, *ours)
    yield from rows("Table 2", "delay 50", _COST_2, _TIME_2)


def _figures() -> Figures:
    delays = {name: list(_variants([(10, 10)])) for name in ("delay 20", "delay 50")}
    return {
        "figure-1": _figure_1,
        "figure-2": lambda r: _costs(r, delays),
        "figure-3": lambda r: _costs(r, {"binning": list(r.contests["binning"].agents)}),
    }


@styled
def _figure_1(results: Results) -> Figure:
    figure, (left, right) = subplots(11, 4, 2)
    agents = list(_variants([(50, 1)]))
    table = results.table().query("env == 'agreement'")
    stops = np.array([0, *_CHECKPOINTS])
    for agent in agents:  # The diagnostics are shares so far, and the figure shows each stretch's.
        agreed = table.groupby("checkpoint")[agent].mean().to_numpy() * stops[1:]
        left.stairs(np.diff(agreed, prepend=0) / np.diff(stops), stops, baseline=None, lw=1.5)
    left.set(xlabel="subject", ylabel="share of choices that agree with exact fEVI", ylim=(0, 1.02))
    draw_curves(right, results, "no delay", [*agents, "exact"])
    return figure


@styled
def _costs(results: Results, panels: dict[str, list[str]]) -> Figure:
    figure = Figure(figsize=(1 + 5 * len(panels), 4))
    for place, (env, agents) in enumerate(panels.items(), 1):
        draw_curves(figure.add_subplot(1, len(panels), place), results, env, agents)
    return figure
