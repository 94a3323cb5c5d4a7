"""`Learned` beside the classical agents, on fresh problems like its training and unlike it."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from joblib import Parallel, delayed

from allocgym.envs import SelectionEnv
from allocgym.policies import AOAP, OCBA, Agent, Auto, KnowledgeGradient, Learned, TopTwoIDS
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms, Simulator
from allocgym.simmodels.support.checks import figure

# The default first stages would take half of these budgets or all, so they are cut to three.
RIVALS: dict[str, Agent] = {
    "`KnowledgeGradient`": KnowledgeGradient(n0=3),
    "`OCBA`": OCBA(n0=3),
    "`AOAP`": AOAP(n0=3),
    "`TopTwoIDS`": TopTwoIDS(),
}


class Skewed(NormalArms):
    """Lognormal noise, with the same mean and standard deviation."""

    vectorized = aligned = cheap = True

    def sample(self, arm: int, context: Any, n: int, rng: np.random.Generator) -> np.ndarray:
        noise = (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))
        return self.means[arm] + self.sd[arm] * noise


def rare(rng: np.random.Generator, shape: tuple[int, ...]) -> dict[str, Any]:
    return {"means": rng.uniform(0, 0.1, shape), "binary": True}


def family(arms: int, **settings: Any) -> gymnasium.Env:
    return gymnasium.make("allocgym/TrainSelection-v0", arms=arms, **settings).unwrapped


def own(simulator: Simulator, budget: int) -> gymnasium.Env:
    return SelectionEnv(simulator, budget)


ROWS = {
    "its family, 10 arms; 100": (family(10), 2000),
    "its family, 50 arms; 500": (family(50), 600),
    "deviations from 0.2 to 6, 10 arms; 100": (
        own(NormalArms([0] * 10, np.geomspace(0.2, 6, 10), prior_sd=1), 100),
        500,
    ),
    "lognormal noise, 10 arms; 100": (own(Skewed([0] * 10, 1, prior_sd=0.4), 100), 500),
    "chances below 0.1, 10 arms; 300": (family(10, family=rare, budget=300), 200),
    "a long run, 5 arms; 500": (own(NormalArms([0] * 5, 1, prior_sd=0.1), 500), 200),
}


def losses(env: gymnasium.Env, agent: Agent, runs: int) -> np.ndarray:
    """Training used no environment, so every seed is fresh."""
    return np.array([run_episode(env, agent, s).metrics["opportunity_cost"] for s in range(runs)])


def ratio(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Of the means of paired losses, with a 95% interval by the delta method."""
    found = ours.mean() / theirs.mean()
    reach = 1.96 * np.std(ours - found * theirs, ddof=1) / theirs.mean() / np.sqrt(len(ours))
    return f"{found:.2f} ({found - reach:.2f}, {found + reach:.2f})"


def table() -> Iterator[str]:
    yield "| problem; budget | runs | `Learned`'s loss | the best of the four | over its loss | over `Auto`'s |"  # noqa: E501
    yield "|---|--:|--:|---|--:|--:|"
    for name, (env, runs) in ROWS.items():
        agents = Learned(), Auto(), *RIVALS.values()
        ours, auto, *others = Parallel(-1)(delayed(losses)(env, agent, runs) for agent in agents)
        rival, best = min(zip(RIVALS, others, strict=True), key=lambda pair: pair[1].mean())
        cells = f"{figure(ours.mean())} | {rival} | {ratio(ours, best)} | {ratio(ours, auto)}"
        yield f"| {name} | {runs:,} | {cells} |"
