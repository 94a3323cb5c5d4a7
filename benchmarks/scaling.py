"""A sample's cost at ten times an agent's usual budget, arms and contexts.

Ten times the arms or contexts need ten times the budget, so they stand beside the larger budget.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import gymnasium
import numpy as np
from measure import whole_steps

from allocgym import policies
from allocgym.envs import MetamodelEnv, RestlessBanditEnv, SelectionEnv, TrialEnv
from allocgym.simmodels import ArmaArm, Discrete, LinearOutcomes, NormalArms, Simulator
from allocgym.simmodels.covariates import grid
from allocgym.simmodels.synthetic import NoisyQueue


def lines(arms: int, contexts: int) -> Simulator:
    if contexts == 1:
        return NormalArms(np.linspace(0, 1, arms), 2)
    coefficients = np.random.default_rng(0).normal(size=(arms, 2))
    return LinearOutcomes(coefficients, {"x": Discrete(np.linspace(-1, 1, contexts))}, 2)


def selection(budget: int, arms: int, contexts: int) -> gymnasium.Env:
    return SelectionEnv(lines(arms, contexts), budget)


def paired(budget: int, arms: int, contexts: int) -> gymnasium.Env:
    return SelectionEnv(lines(arms, contexts), budget, paired=True)


def factored(budget: int, arms: int, contexts: int) -> gymnasium.Env:
    """A bowl over two factors, of which one has ten levels."""
    points = grid([np.linspace(0, 1, 10), np.linspace(0, 1, arms // 10)])
    env = SelectionEnv(NormalArms(-2 * ((points - 0.4) ** 2).sum(axis=1), 2), budget)
    env.task = replace(env.task, factors=dict(zip("ab", points.T.tolist(), strict=True)))
    return env


def guarantee(size: int, arms: int, contexts: int) -> gymnasium.Env:
    """These agents set their own budget, which grows as 1 / δ²."""
    return SelectionEnv(lines(arms, contexts), None, delta=size**-0.5)


def trial(budget: int, arms: int, contexts: int) -> gymnasium.Env:
    return TrialEnv(lines(arms, contexts), budget, delay=10)


def shared(budget: int, arms: int, contexts: int) -> gymnasium.Env:
    """A coefficient that all arms have makes each outcome move every arm's mean."""
    model = policies.LinearModel(["x"], ["1", "x"])
    return TrialEnv(lines(arms, contexts), budget, delay=10, model=model)


def restless(budget: int, arms: int, contexts: int) -> gymnasium.Env:
    return RestlessBanditEnv([ArmaArm(arm / arms, [0.9]) for arm in range(arms)], budget)


def metamodel(budget: int, arms: int, contexts: int) -> gymnasium.Env:
    return MetamodelEnv(NoisyQueue(), budget)


# Agents, their problem, and its usual budget, arms and contexts. One is never multiplied.
FAMILIES: list[tuple[str, Callable[..., gymnasium.Env], tuple[int, int, int]]] = [
    ("EqualAllocation ThompsonSampling", selection, (500, 5, 5)),
    ("OCBA KnowledgeGradient EUI AOAP TopTwoIDS SequentialHalving", selection, (500, 10, 1)),
    ("KN", guarantee, (2, 10, 1)),
    ("TwoStagePlus PairedTwoStage RSCC EarlyStopping", guarantee, (1, 5, 5)),
    ("FEVI FEVIMonteCarlo", trial, (200, 8, 10)),
    ("FEVI FEVIMonteCarlo", shared, (200, 8, 10)),
    ("GPCOCBA IKG LEVI COCBA Auto", selection, (200, 5, 5)),
    *(("Auto", kind, (50 * arms, arms, 1)) for kind in (selection, paired) for arms in (5, 10, 12)),
    *(("Auto", kind, (5000, 100, 1)) for kind in (selection, factored)),
    ("TemporalExp2 TemporalLearner", restless, (500, 5, 1)),
    ("KDSK MaxMSE UniformDesign", metamodel, (30, 1, 1)),
]
NOTES = {shared: ", a shared slope", paired: ", paired", factored: ", with factors"}


def table() -> Iterator[str]:
    yield "| agent | budget, arms, contexts | a sample | 10 × budget | 10 × arms | 10 × contexts |"
    yield "|---|---|--:|--:|--:|--:|"
    for names, problem, (budget, arms, contexts) in FAMILIES:
        sizes = [(budget, arms, contexts), (10 * budget, arms, contexts)]
        sizes += [(10 * budget, 10 * arms, contexts)] * (arms > 1)
        sizes += [(10 * budget, arms, 10 * contexts)] * (contexts > 1)
        for name in names.split():
            works = [whole_steps(problem(*size), getattr(policies, name)(), 1) for size in sizes]
            usual, longer, *wider = np.min([[work() for work in works] for _ in range(2)], axis=0)
            ratios = [f"{ratio:.2f}" for ratio in (longer / usual, *(np.array(wider) / longer))]
            cells = " | ".join([*ratios, "", ""][:3])
            size = f"{budget if problem is not guarantee else 'its own'}, {arms}, {contexts}"
            label = f"`{name}`{NOTES.get(problem, '')}"
            yield f"| {label} | {size} | {usual * 1e6:,.1f} µs | {cells} |"
