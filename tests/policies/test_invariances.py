"""No agent's answer depends on order, origin, units or a terrible arm. Every class joins."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from allocgym import policies
from allocgym.envs import MetamodelEnv, RestlessBanditEnv, SelectionEnv, TrialEnv
from allocgym.policies import KrigingModel, LinearModel
from allocgym.runners import run_episode
from allocgym.runners.catalogue import agent_classes, fits
from allocgym.simmodels import ArmaArm, BernoulliArms, FunctionSimulator, NormalArms
from toolkit import ERRORS, assert_mean, case, rng

pytestmark = pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")

# These are told which arm to play, or which arms are neighbours.
ORDERED = ("FixedArm", "StaticBest", "Spectral")
AGENTS = agent_classes() | {
    "linear Thompson": lambda: policies.ThompsonSampling("linear"),
    "linear equal": lambda: policies.EqualAllocation("linear"),
    "kriging equal": lambda: policies.EqualAllocation("kriging"),
}
QUADRATIC = {
    "quadratic Thompson": lambda: policies.ThompsonSampling(LinearModel(by_arm="quadratic")),
    "shared quadratic": lambda: policies.FEVI(LinearModel(["t^2", "t"], ["1", "t"])),
    "quadratic two-stage": lambda: policies.FixedBudgetTwoStage(2, None, "quadratic"),
    "quadratic trend": lambda: policies.EqualAllocation(KrigingModel(trend="quadratic")),
}


def cases(envs, agents=AGENTS, without=(), slow=()):
    """Each agent with the name of each environment that it can do."""
    return pytest.mark.parametrize(
        ("make", "name"),
        [
            case(make, name, id=f"{label} on {name}", slow=name in slow)
            for label, make in agents.items()
            for name, env in envs.items()
            if label not in without and fits(make(), env.task)
        ],
    )


ALIKE = {
    "ties": SelectionEnv(BernoulliArms([0.004] * 3), 44, delta=0.1),
    "few samples": SelectionEnv(NormalArms([0] * 6), 3, delta=0.1),
    "few subjects": TrialEnv(BernoulliArms([0] * 6), 3, delta=0.1),
    "few steps": RestlessBanditEnv([ArmaArm(0, (0.5,))] * 6, 3),
}


@cases(ALIKE, without=ORDERED, slow=("ties", "few subjects"))
def test_arms_that_are_alike_are_sampled_and_chosen_alike(make, name):
    env = ALIKE[name]
    episodes, arms = [run_episode(env, make(), seed) for seed in range(32)], len(env.task.arms)
    places = np.linspace(-1, 1, arms)
    assert_mean([episode.allocation[0] @ places for episode in episodes], 0)
    chosen = places[[episode.rule.select()[0] for episode in episodes]]
    assert abs(chosen.mean()) < ERRORS * places.std() / np.sqrt(len(chosen))


def by_age(ages):
    simulator = FunctionSimulator(
        lambda arm, x, r: r.normal(arm * (x[0] - 50) / 9), 2, pd.DataFrame({"age": ages})
    )
    return SelectionEnv(simulator, 24, delta=0.1, truth_samples=2)


AGES = np.linspace(20, 80, 60)


@pytest.mark.slow
# CheckedRegression has one fixed design, spread over the rows, so no seed averages out its place.
@cases({"sorted": by_age(AGES)}, without=["CheckedRegression"])
def test_the_order_of_a_tables_rows_does_not_decide_who_is_sampled(make, name):
    def total_age(ages, seed):
        return ages @ run_episode(by_age(ages), make(), seed).allocation.sum(axis=1)

    assert_mean([total_age(AGES, seed) - total_age(AGES[::-1], seed) for seed in range(5)], 0)


def curved(kind, origin=0.0, width=1.0, level=0.0, unit=1.0, seed=0):
    """The noise is drawn in the order of the calls, as a context's own stream moves with it."""
    noise, arms = rng(seed), 1 if kind is MetamodelEnv else 2

    def mean(contexts):
        t = (contexts - origin) / width
        return level + unit * np.c_[4 * (t - 0.45) ** 2 - 0.3, 0 * t][:, :arms]

    def outcome(arm, context, _):
        return mean(context[None])[0, arm] + unit * noise.normal(0, 0.1)

    simulator = FunctionSimulator(outcome, arms, {"t": stats.uniform(origin, width)}, mean)
    return (
        kind(simulator, 12)
        if arms == 1
        else kind(simulator, 48, delta=0.1 * unit, truth_samples=99)
    )


KINDS = {"selection": SelectionEnv, "trial": TrialEnv, "metamodel": MetamodelEnv}


@cases(
    {name: curved(kind) for name, kind in KINDS.items()}, AGENTS | QUADRATIC, slow=("selection",)
)
def test_the_origins_and_units_of_covariates_and_outcomes_do_not_matter(make, name):
    def loss(seed, unit=1.0, **changes):
        metrics = run_episode(
            curved(KINDS[name], seed=seed, unit=unit, **changes), make(), seed
        ).metrics
        return (
            metrics["imse"] ** 0.5 if name == "metamodel" else metrics["opportunity_cost"]
        ) / unit

    far = {"origin": 1.7e9, "width": 60.0, "level": 3.0, "unit": 1e-6}  # A minute, in Unix time.
    assert_no_change([loss(seed) for seed in range(3)], lambda seed: loss(seed, **far), 1e-4)


def assert_no_change(expected, changed, rounding):
    """Each seed's loss is as `expected`, unless rounding has turned a tie in one of them."""
    differences = sorted(abs(changed(seed) - loss) for seed, loss in enumerate(expected))
    assert differences[-2] < rounding, differences


def with_hopeless_arm(kind, gap, sd):
    simulator = NormalArms([-gap, 0, 0, 1, 0], [sd, 1, 1, 1, 1])
    return kind(simulator, 100, delta=0.5)


HOPELESS = {name: with_hopeless_arm(KINDS[name], 20, 1) for name in ("selection", "trial")}
# By their definitions, the first smooths the penalty over its neighbours, and the rest give each
# arm samples in proportion to its variance, whatever its mean.
BY_VARIANCE = (
    "FixedBudgetTwoStage",
    "FixedBudgetTwoStagePlus",
    "TwoStage",
    "TwoStagePlus",
    "Rinott",
    "PairedTwoStage",
)


@pytest.mark.slow
@cases(HOPELESS, without=("FixedArm", "Spectral", "PolicyAgent"))
def test_making_a_hopeless_arm_far_worse_does_no_harm(make, name):
    def losses(gap, sd):
        env = with_hopeless_arm(KINDS[name], gap, sd)
        return np.array(
            [run_episode(env, make(), seed).metrics["opportunity_cost"] for seed in range(16)]
        )

    mild = losses(20, 1)
    for sd in [0] if make.__name__ in BY_VARIANCE else [0, 1e12]:
        harm = losses(1e14, sd) - mild
        assert harm.max() <= 1
        assert harm.mean() <= ERRORS * harm.std(ddof=1) / np.sqrt(len(harm))
