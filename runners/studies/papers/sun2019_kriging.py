"""The experiments of Sun (2019, chapter 5): table 5.1, and figures 5.5 and 5.11 to 5.14."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from allocgym.policies import KDSK, Agent, KrigingModel, MaxMSE, UniformDesign
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.episodes.episode import run_episode
from allocgym.runners.plots.scores import panels
from allocgym.runners.plots.style import styled, subplots
from allocgym.runners.studies.study import Lookup, PaperFigure, Study
from allocgym.simmodels.synthetic import Bump

TITLE = "Sun (2019), chapter 5: designs for stochastic kriging"
_FIRST_DESIGN = 11
# The six points that follow the first design on the queue.
_TABLE_5_1 = {
    "KDSK, EI": "0.999 0.858 0.866 0.866 0.998 0.758",
    "KDSK, PI": "0.994 0.889 0.878 0.999 0.725 0.890",
}
# The thesis prints exp(−d² / σ), with σ = 10 for the bump and 1 for the queue. Its table 5.1 comes
# out with exp(−10 d²).
_CORRECTED = 10.0
_ERROR_NOISES = {"figure 5.13": 0.05, "figure 5.14": 0.01}


class _NotingPoints(KDSK):
    """`KDSK`, which reports the points that it has added to the first design."""

    def diagnostics(self) -> dict[str, float]:
        added = self.belief.processes[0].table()[0][_FIRST_DESIGN:, 0]
        return {f"x{step}": x for step, x in enumerate(added.tolist(), _FIRST_DESIGN)}


def study(paper_size: bool) -> Study:
    def contest(name: str, problem: str, agents: dict[str, Agent], **settings: Any) -> Contest:
        env = gymnasium.make(f"allocgym/{problem}-v0", **settings)
        budget = env.unwrapped.task.budget  # type: ignore[attr-defined]
        return Contest(name, env, agents, runs, checkpoints=range(_FIRST_DESIGN, budget + 1, 4))

    runs = 500 if paper_size else 100
    queue = _fixed(_CORRECTED, 0.01)
    contests = [
        contest("bump", "Bump", _agents()),
        contest("bump, kernels as printed", "Bump", _agents(_fixed(0.1, 0.1), _fixed(1, 0.005))),
        contest("formula queue", "NoisyQueue", _agents()),
        contest("formula queue, kernels as printed", "NoisyQueue", _agents(*[_fixed(1, 0.01)] * 2)),
        *(
            contest(
                f"corrected kernel, {figure}",
                "NoisyQueue",
                _agents(queue, _fixed(_CORRECTED, noise)),
            )
            for figure, noise in _ERROR_NOISES.items()
        ),
        contest(
            "simulated queue", "QueueMetamodel", _agents(), engine="compiled", customers=100_000
        ),
    ]
    six_steps = gymnasium.make("allocgym/NoisyQueue-v0", budget=_FIRST_DESIGN + 6)
    for noise in _ERROR_NOISES.values():
        errors = _fixed(_CORRECTED, noise)
        agents = {
            name: _NotingPoints(name[-2:], _FIRST_DESIGN, 1, queue, errors, plain=True)
            for name in _TABLE_5_1
        }
        contests.append(Contest(f"error noise {noise}", six_steps, agents, runs))
    return Study(
        TITLE,
        contests,
        compare=_compare,
        figures={
            "figures-5-11-to-5-14": lambda r: panels(r, [(env, "imse") for env in _curves(r)]),
            "figure-5-5": lambda _: _jackknife(),
        },
    )


def _fixed(decay: float, noise: float) -> KrigingModel:
    """The kernel exp(−`decay` d²), with no trend and a fixed noise variance."""
    return KrigingModel("gaussian", 0.0, math.sqrt(0.5 / decay), 1.0, math.sqrt(noise))


def _agents(
    model: KrigingModel | None = None, errors: KrigingModel | None = None
) -> dict[str, Agent]:
    return {
        f"KDSK, {name.upper()}": KDSK(name, model=model, error_model=errors, plain=bool(errors))
        for name in ("ei", "pi")
    } | {"max MSE": MaxMSE(model=model), "uniform": UniformDesign(model=model)}


def _curves(results: Results) -> list[str]:
    return [env for env, contest in results.contests.items() if contest.checkpoints]


def _compare(results: Results) -> Iterator[PaperFigure]:
    beside = Lookup(results)
    episodes = results.table().query("final").groupby(["env", "agent"])
    for env in _curves(results):
        # The thesis gives only orders of magnitude, and only for the bump.
        figure = {"bump": "about 1e-6", "bump, kernels as printed": "about 1"}.get(env, "-")
        for agent in results.contests[env].agents:
            ours = beside.mean(env, agent, "imse")
            yield PaperFigure("Section 5.5", env, agent, "IMSE at the end", figure, *ours)
    for noise, (agent, line) in product(_ERROR_NOISES.values(), _TABLE_5_1.items()):
        env = f"error noise {noise}"
        for step, figure in enumerate(line.split(), _FIRST_DESIGN):
            # A point may leap to the other end of the range, so a mean would say little.
            ours = round(episodes.get_group((env, agent))[f"x{step}"].median(), 3)
            yield PaperFigure("Table 5.1, medians", env, agent, f"x{step}", figure, ours, np.nan)


@styled
def _jackknife() -> Figure:
    figure, (left, right) = subplots(10, 3.8, 2)
    grid = np.linspace(0, 1, 1001)[:, None]
    truth = Bump().mean(grid).ravel()
    agent = KDSK(n0=_FIRST_DESIGN)
    env = gymnasium.make("allocgym/Bump-v0")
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
