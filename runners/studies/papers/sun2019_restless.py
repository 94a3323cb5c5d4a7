"""Sun (2019, chapter 4) has no experiment: this runs its policies, and redraws figure 4.1."""

from collections.abc import Iterator

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from allocgym.policies import (
    UCB,
    StaticBest,
    TemporalExp2,
    TemporalExploit,
    TemporalLearner,
    ThompsonSampling,
)
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.plots.scores import panels
from allocgym.runners.plots.style import styled
from allocgym.runners.studies.study import Lookup, PaperFigure, Study

TITLE = "Sun (2019), chapter 4: restless bandits"
# Replications at the quick size, for each number of steps.
_QUICK = {2000: 200, 10_000: 40}


def study(paper_size: bool) -> Study:
    agents = {
        "Exp2": TemporalExp2(),
        "Exploit": TemporalExploit(),
        "learner": TemporalLearner(),
        "Thompson": ThompsonSampling(),
        "UCB": UCB(),
        "static best": StaticBest(),
    }
    contests = [
        Contest(
            f"{steps:,} steps",
            gymnasium.make("allocgym/RestlessBandit-v0", budget=steps),
            agents,
            5 * replications if paper_size else replications,
            checkpoints=range(steps // 10, steps + 1, steps // 10),
        )
        for steps, replications in _QUICK.items()
    ]
    return Study(
        TITLE,
        contests,
        compare=_compare,
        figures={
            "regret": lambda r: panels(r, [(env, "regret") for env in r.contests]),
            "figure-4-1": lambda _: _two_arms(),
        },
    )


def _compare(results: Results) -> Iterator[PaperFigure]:
    beside = Lookup(results)
    for env, contest in results.contests.items():
        for agent in contest.agents:
            for metric in ("reward", "regret"):
                ours = beside.mean(env, agent, metric) / contest.checkpoints[-1]
                yield PaperFigure("The default bandit", env, agent, f"{metric} a step", "-", *ours)


@styled
def _two_arms() -> Figure:
    steps = 600
    env = unwrap(
        gymnasium.make("allocgym/RestlessBandit-v0", means=[0, 1], ar=[0.95], sd=0.6, budget=steps)
    )
    paths = np.empty((2, steps))
    for arm, path in enumerate(paths):  # The arms move alike whichever is played.
        env.reset(seed=0)
        path[:] = [env.step(arm)[1] for _ in path]
    agent = TemporalExp2()
    played = []
    agent.reset(env.task)
    env.reset(seed=0)
    for _ in range(steps):
        played.append(agent.act())
        agent.observe(env.step(played[-1])[4]["outcomes"])

    figure = Figure(figsize=(9, 7))
    outcomes, choices, totals = figure.subplots(3, sharex=True, height_ratios=[3, 1.2, 3])
    outcomes.plot(paths.T, lw=0.8, label=["arm 0, mean 0", "arm 1, mean 1"])
    outcomes.set(ylabel="outcome")
    outcomes.legend()
    policies = {
        "static best": np.ones(steps, int),
        "Exp2": np.array(played),
        "oracle": paths.argmax(axis=0),
    }
    for row, (name, arms) in enumerate(policies.items()):
        choices.scatter(
            range(steps), np.full(steps, row), c=np.array(["C0", "C1"])[arms], marker="|"
        )
        totals.plot(paths[arms, np.arange(steps)].cumsum(), color=f"C{row + 2}", label=name)
    choices.set_yticks(range(3), list(policies))
    choices.set(ylim=(-0.5, 2.5), title="The arm played")
    totals.set(xlabel="step", ylabel="total reward")
    totals.legend()
    return figure
