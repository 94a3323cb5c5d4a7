"""The experiments of Sun (2019, chapter 5): figures 5.5 and 5.11 to 5.14."""

import math
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from allocgym.policies import KDSK, Agent, KrigingModel, MaxMSE, UniformDesign
from allocgym.runners.analysis.results import Results
from allocgym.runners.episode import run_episode
from allocgym.runners.plots.scores import panels
from allocgym.runners.plots.style import styled
from allocgym.runners.studies.study import Comparison, Figures, Lookup, Study
from allocgym.runners.tournaments.contest import Contest
from allocgym.simmodels.synthetic import Bump

TITLE = "Sun (2019), chapter 5: designs for stochastic kriging"
_FIRST_DESIGN = 11


def study(paper_size: bool) -> Study:
    def contest(
        name: str, problem: str, agents: dict[str, Agent], runs: int, **settings: Any
    ) -> Contest:
        env = gymnasium.make(f"allocgym/{problem}-v0", **settings)
        budget = env.unwrapped.task.budget  # type: ignore[attr-defined]
        return Contest(name, env, agents, runs, checkpoints=range(_FIRST_DESIGN, budget + 1, 2))

    noisy = 200 if paper_size else 40
    contests = [
        contest("bump", "Bump", _agents(), 3),
        contest(
            "bump, kernels as printed", "Bump", _agents(_printed(10, 0.1), _printed(1, 0.005)), 3
        ),
        contest("formula queue", "NoisyQueue", _agents(), noisy),
        contest(
            "formula queue, kernels as printed",
            "NoisyQueue",
            _agents(*[_printed(1, 0.01)] * 2),
            noisy,
        ),
        contest(
            "simulated queue",
            "QueueMetamodel",
            _agents(),
            noisy,
            engine="compiled",
            customers=100_000,
        ),
    ]
    return Study(TITLE, contests, compare=_compare, figures=_figures())


def _printed(sigma: float, noise: float) -> KrigingModel:
    """The thesis's kernel exp(−d² / σ), with no trend and a fixed noise variance."""
    return KrigingModel("gaussian", 0.0, math.sqrt(sigma / 2), 1.0, math.sqrt(noise))


def _agents(
    model: KrigingModel | None = None, errors: KrigingModel | None = None
) -> dict[str, Agent]:
    return {
        f"KDSK, {name.upper()}": KDSK(name, model=model, error_model=errors, plain=bool(errors))
        for name in ("ei", "pi")
    } | {"max MSE": MaxMSE(model=model), "uniform": UniformDesign(model=model)}


def _compare(results: Results) -> Iterator[Comparison]:
    beside = Lookup(results)
    for env, contest in results.contests.items():
        for agent in contest.agents:
            # The thesis gives only orders of magnitude, and only for the bump.
            figure = {"bump": "about 1e-6", "bump, kernels as printed": "about 1"}.get(env, "-")
            yield Comparison(
                "Section 5.5",
                env,
                agent,
                "IMSE at the end",
                figure,
                *beside.mean(env, agent, "imse"),
            )


def _figures() -> Figures:
    return {
        "figures-5-11-to-5-14": lambda r: panels(r, [(env, "imse") for env in r.contests]),
        "figure-5-5": lambda _: _jackknife(),
    }


@styled
def _jackknife() -> Figure:
    figure, grid = Figure(figsize=(10, 3.8)), np.linspace(0, 1, 1001)[:, None]
    truth, (left, right) = Bump().mean(grid).ravel(), figure.subplots(1, 2)
    agent, env = KDSK(n0=_FIRST_DESIGN), gymnasium.make("allocgym/Bump-v0")
    rule = run_episode(env, agent, 0, budget=_FIRST_DESIGN).rule
    (process,) = agent.belief.processes
    process.fit()
    left.plot(grid, np.abs(rule.predict(grid) - truth), label="true error")  # type: ignore[attr-defined]
    left.plot(process.table()[0], np.abs(process.jackknife()), "o", label="jackknife error")
    left.set(title=f"After {_FIRST_DESIGN} even points", xlabel="x")
    run_episode(env, agent, 0)
    points, _, values, _ = agent.belief.processes[0].table()
    right.plot(grid, truth, "k:", label="the function")
    right.plot(points[:_FIRST_DESIGN], values[:_FIRST_DESIGN], "o", label="first design")
    right.plot(points[_FIRST_DESIGN:], values[_FIRST_DESIGN:], "D", label="added by KDSK")
    right.set(title="The final design", xlabel="x")
    left.legend()
    right.legend()
    return figure
