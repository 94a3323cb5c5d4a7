"""The experiments of Sun (2019, chapter 3): figures 3.1 to 3.4."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from allocgym.envs import Staffing, Task
from allocgym.policies import EUI, OCBA, UOCBA, EqualAllocation
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.plots.style import styled, subplots
from allocgym.runners.studies.study import Lookup, PaperFigure, Study

TITLE = "Sun (2019), chapter 3: selection by a utility"

# Each problem's id and settings, and EUI's.
_PROBLEMS: dict[str, tuple[str, dict[str, Any], EUI]] = {
    "lottery": ("Lottery", {}, EUI()),
    "staffing 1": ("Staffing", {"utility": Staffing(1)}, EUI(prior_sd=2)),
    "staffing 2": ("Staffing", {"utility": Staffing(2)}, EUI(prior_sd=2)),
}
# Replications at each budget. The first stage is a fifth of the budget, so each is run apart.
_QUICK = {200: 200, 1000: 200, 5000: 200}
_PAPER = dict.fromkeys((100, 200, 500, 1000, 2000, 5000, 10_000), 1000)


def study(paper_size: bool) -> Study:
    contests = []
    for name, (problem, settings, eui) in _PROBLEMS.items():
        for budget, replications in (_PAPER if paper_size else _QUICK).items():
            env = gymnasium.make(f"allocgym/{problem}-v0", budget=budget, **settings)
            n0 = max(2, budget // (5 * len(unwrap(env).task.arms)))
            agents = {
                "EUI": eui,
                "UOCBA": UOCBA(n0=n0),
                "OCBA": OCBA(n0),
                "equal": EqualAllocation(),
            }
            contests.append(Contest(f"{name}, {budget}", env, agents, replications))
    return Study(
        TITLE,
        contests,
        compare=_compare,
        figures={
            "figures-3-1-and-3-2": lambda _: _utilities(),
            "figures-3-3-and-3-4": _by_budget,
        },
    )


def _compare(results: Results) -> Iterator[PaperFigure]:
    beside = Lookup(results)
    for env, contest in results.contests.items():
        name, _, budget = env.partition(", ")
        table = "Figure 3.3" if name == "lottery" else "Figure 3.4"
        for agent in contest.agents:  # The thesis gives curves, and no figures.
            yield PaperFigure(
                table, name, agent, f"PCS at {int(budget):,}", "-", *beside.mean(env, agent, "pcs")
            )


@styled
def _utilities() -> Figure:
    figure, (shape, improvement, lottery) = subplots(13, 3.8, 3)
    times = np.linspace(0, 1, 101)
    shape.plot(times, Staffing(2)(times, 0, 0))
    shape.set(xlabel="mean service time", ylabel="utility", title="The second staffing utility")

    sds = np.geomspace(0.05, 2, 30)
    gains = []
    for sd in sds:  # An arm at the peak, against a fixed best expected utility.
        agent = EUI(Staffing(2), prior_mean=np.log(4) / 4, prior_sd=sd)
        agent.reset(Task(2, noise_sd=1))
        gains.append(agent.improvements(best=-0.65)[0])
    improvement.semilogx(sds, gains)
    improvement.set(xlabel="posterior SD", ylabel="EUI", title="More uncertainty, less EUI")

    env = gymnasium.make("allocgym/Lottery-v0")
    chances = np.arange(1, 20) / 20
    utility = unwrap(env).task.utility
    assert utility is not None
    below, values, above = (utility(chances + step, 0, np.arange(19)) for step in (-1e-6, 0, 1e-6))
    errors = np.abs(above - below) / 2e-6 * np.sqrt(chances * (1 - chances) / 1000)
    lottery.errorbar(chances, values, errors, fmt="o")
    lottery.set(
        xlabel="chance of winning",
        ylabel="utility",
        title="Lotteries, with errors at 1,000 tickets",
    )
    return figure


@styled
def _by_budget(results: Results) -> Figure:
    rows = results.summary().query("metric == 'pcs'")
    rows[["problem", "budget"]] = rows["env"].str.split(", ", expand=True)
    figure = Figure(figsize=(13, 3.8))
    for axes, name in zip(figure.subplots(1, 3), _PROBLEMS, strict=True):
        for agent, own in rows[rows["problem"] == name].groupby("agent", sort=False):
            budgets = own["budget"].astype(int)
            axes.semilogx(budgets, own["mean"], ".-", label=agent)
            axes.fill_between(budgets, own["low"], own["high"], alpha=0.15, lw=0)
        axes.set(xlabel="budget", ylabel="probability of correct selection", title=name)
        axes.set_xticks(budgets, [f"{budget:,}" for budget in budgets])
        axes.minorticks_off()
        axes.legend()
    return figure
