import numpy as np
import pandas as pd
import pytest
from scipy import stats

from allocgym.envs import MetamodelEnv, Outcomes, SelectionEnv, Task, TrialEnv
from allocgym.policies import (
    RSCC,
    Auto,
    EqualAllocation,
    IncompatibleTask,
    LinearModel,
    UniformDesign,
    WarmStart,
)
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.simmodels import ArmaArm, Discrete, FunctionSimulator, LinearOutcomes, NormalArms
from toolkit import assert_positive, column, tournament

LINE, FEW = {"x": stats.uniform()}, {"x": ["a", "b", "c"]}


def curves(*functions, sd=1.0, **settings):
    def mean(contexts):
        return np.transpose([function(contexts[:, 0]) for function in functions])

    def sample(arm, context, n, rng):
        return functions[arm](context[0]) + sd * rng.standard_normal(n)

    return FunctionSimulator(
        sample, len(functions), LINE, mean, vectorized=True, aligned=True, **settings
    )


@pytest.mark.parametrize(
    ("task", "chosen"),
    [
        (Task(5, budget=100, delta=1), "PooledAllocation"),
        (Task(1, budget=100), "EqualAllocation"),
        (Task(200, budget=2000), "PooledAllocation"),
        (Task(200, budget=799), "Narrowing"),
        (Task(200, budget=2000, paired=True), "Narrowing"),
        (Task(500, budget=2000), "Narrowing"),
        (Task(2000, delta=1), "ScreenedTest"),
        (Task(500, LINE, 20_000), "RSCC"),
        (Task(500, budget=2000, kind="trial"), "TopTwoIDS"),
        (Task(3, LINE, 100, kind="trial", model=LinearModel()), "FEVI"),
        (Task(2, budget=500, kind="restless", dynamics=[ArmaArm(0), ArmaArm(1)]), "TemporalExp2"),
        (Task(2, budget=500, kind="restless"), "TemporalLearner"),
        (Task(2, budget=50, kind="restless"), "ThompsonSampling"),
        (Task(1, LINE, 30, kind="metamodel", noise_sd=0), "KDSK"),
        (Task(1, LINE, 30, kind="metamodel"), "TargetedDesign"),
        (Task(1, LINE, 3000, kind="metamodel"), "UniformDesign"),
        (Task(5, delta=1), "SequentialTest"),
        (Task(5, FEW, delta=1), "SequentialTest"),
        (Task(5, FEW, delta=1, kind="trial"), "SequentialTest"),
        (Task(5, LINE, delta=1), "CheckedRegression"),
        (Task(5, LINE, delta=0.1, binary=True), "AuditedKriging"),
    ],
)
def test_what_the_task_declares_decides(task, chosen):
    agent = Auto()
    agent.reset(task, 0)
    assert agent.explain().startswith(f"{chosen}, because ")


def test_delta_and_alpha_reach_the_guarantee_and_a_budget_ends_it():
    env = SelectionEnv(curves(lambda x: x, lambda x: 1 - x), 2000)
    guarantee = run_episode(env, Auto(1, 0.1), 0).guarantee
    assert (guarantee.delta, guarantee.alpha, guarantee.holds) == (1, 0.1, True)
    with pytest.warns(GuaranteeWarning, match="budget of 2000 "):
        assert run_episode(env, Auto(0.01), 0).samples == 2000


@pytest.mark.parametrize(
    ("env", "reason"),
    [
        (TrialEnv(curves(np.sin, np.cos), 20, delta=1), "whole population"),
        (SelectionEnv(NormalArms([0, 1]), 20), "delta above zero"),
        (SelectionEnv(NormalArms([0, 1]), 20, delta=1, utility=np.exp), "utility"),
    ],
)
def test_where_nothing_can_be_guaranteed_it_says_so_and_does_its_best(env, reason):
    agent = Auto(alpha=0.1)
    with pytest.warns(GuaranteeWarning, match=reason):
        assert run_episode(env, agent, 0).samples == 20
    assert reason in agent.explain()


def test_with_neither_a_budget_nor_a_delta_it_cannot_stop():
    with pytest.raises(IncompatibleTask, match=r"budget.*delta above zero"):
        run_episode(SelectionEnv(NormalArms([0, 1]), None), Auto())


@pytest.mark.parametrize("kind", ["constant", "linear", "curved"])
def test_it_reports_the_shape_that_the_data_show(kind):
    gap = {"constant": lambda x: 2 + 0 * x, "linear": lambda x: 16 * x - 8}.get(
        kind, lambda x: 3 * np.sin(12 * x)
    )
    agent = Auto()
    run_episode(SelectionEnv(curves(np.cos, lambda x: np.cos(x) + gap(x), sd=0.5), 400), agent, 0)
    shares = agent.explain().split("differences are ")[1].split(".")[0].replace(" and", ",")
    assert max(shares.split(", "), key=lambda part: int(part.split("%")[0])).endswith(kind)
    assert "noise's standard deviation" in agent.explain()


@pytest.mark.slow
def test_it_beats_equal_allocation_with_the_right_model():
    lines = LinearOutcomes(np.zeros((8, 2)), {"x": stats.norm()}, 3, covariance=np.eye(16))
    agents = {"auto": Auto(), "equal": EqualAllocation("linear")}
    envs = {"env": SelectionEnv(lines, 200, [[-1], [0], [1]])}
    results = tournament(envs, agents, 40)
    assert_positive(
        np.subtract(*(column(results, a, "opportunity_cost") for a in ("equal", "auto")))
    )


def test_its_choices_do_not_depend_on_units_or_sign():
    def play(scale, shift):
        simulator = curves(
            lambda x: shift + scale * np.sin(5 * x),
            lambda x: shift + scale * x,
            sd=scale,
            minimize=scale < 0,
        )
        episode = run_episode(SelectionEnv(simulator, 60), Auto(), 0)
        return episode.allocation.tolist(), episode.metrics["pcs"]

    assert play(1, 0) == play(-1024, 4096) == play(2**-20, 0)


def test_a_metamodel_is_even_in_noise_and_targeted_at_a_sharp_peak():
    def play(sd, agent):
        env = MetamodelEnv(curves(lambda x: 1 / (1 + 400 * (x - 0.6) ** 2), sd=sd, noise_sd=sd), 24)
        return run_episode(env, agent, 0)

    assert play(1e-4, Auto()).metrics["imse"] < play(1e-4, UniformDesign()).metrics["imse"] / 3
    assert play(1e-4, Auto()).allocation.max() > play(1, Auto()).allocation.max()


def test_it_starts_from_data_unless_it_must_give_a_guarantee():
    data = pd.DataFrame({"arm": ["a", "b"] * 20, "outcome": np.tile([0, 5, 1, 6], 10)})
    agent = WarmStart(Auto(), data)
    agent.reset(Task(["a", "b"], budget=10), 0)
    assert agent.recommend().select().tolist() == [1]
    with pytest.raises(ValueError, match="cannot start from data"):
        WarmStart(Auto(delta=1), data)
    inner = Auto()
    inner.reset(Task(2, delta=1))
    with pytest.raises(IncompatibleTask, match="did not choose"):
        inner.warm_start(Outcomes(arms=0, values=1))


def test_with_a_budget_it_certifies_every_context_of_a_binary_task():
    simulator = FunctionSimulator(
        lambda arm, x, rng: rng.random() < 0.1 + 0.8 * arm, 2, {"x": Discrete(range(12))}
    )
    simulator.binary = True
    assert run_episode(SelectionEnv(simulator, 5000, scoring=False), Auto(0.3), 0).guarantee.holds


def test_wrappers_learn_that_it_needs_a_budget():
    for agent in (WarmStart(Auto()), RSCC(agent=Auto())):
        with pytest.raises(IncompatibleTask, match="never stops"):
            run_episode(SelectionEnv(NormalArms([0, 1]), None), agent)
    agent.reset(Task(2, FEW, 90))
    assert [local.task.budget for local in agent.agents] == [30] * 3


def test_it_starts_from_data_with_many_arms():
    agent = WarmStart(Auto(), pd.DataFrame({"arm": ["7"], "outcome": [9.0]}))
    agent.reset(Task(200, budget=1000), 0)
    assert agent.recommend().select().tolist() == [7]
