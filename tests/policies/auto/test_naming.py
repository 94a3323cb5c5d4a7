"""Auto's procedures can be named, and reports name those that really ran."""

import numpy as np
import pytest
from scipy import stats

from allocgym import policies, select
from allocgym.envs import Outcomes, SelectionEnv, Task
from allocgym.policies import (
    AuditedKriging,
    Auto,
    CheckedRegression,
    DoubtAllocation,
    EqualAllocation,
    IncompatibleTask,
    Narrowing,
    PooledAllocation,
    Reason,
    SequentialTest,
    TargetedDesign,
)
from allocgym.runners import run_episode
from allocgym.simmodels import FunctionSimulator
from toolkit import make

pytestmark = pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
LINE = {"x": stats.uniform()}
LIMITED = {"objective": "gain", "constraints": {"cost": (None, 2.5)}}


def outputs(option, rng):
    return {"gain": 100 + option + rng.normal(), "cost": option + rng.normal(0, 0.1)}


def step(arm, context, rng):
    return rng.normal(3 * arm * np.sign(np.sin(9 * context[0])), 0.1)


@pytest.mark.parametrize(
    ("name", "options", "settings"),
    [
        ("PooledAllocation", 5, {"budget": 60}),
        ("DoubtAllocation", 5, {"budget": 60, "top": 2}),
        ("DoubtAllocation", 5, {"budget": 60} | LIMITED),
        ("Narrowing", 1100, {"budget": 300} | LIMITED),
        ("SequentialTest", 5, {"delta": 1}),
        pytest.param("ScreenedTest", 1100, {"delta": 2}, marks=pytest.mark.slow),
    ],
)
def test_naming_what_auto_chose_gives_the_same_calls(name, options, settings):
    settings = {"objective": "gain"} | settings
    chosen = select(outputs, range(options), **settings)
    named = select(outputs, range(options), agent=getattr(policies, name)(), **settings)
    assert f"The procedure was {name}, which Auto chose." in repr(chosen)
    assert f"The procedure was {name}." in repr(named)
    assert named.log().equals(chosen.log())


def test_a_wrapped_agent_and_a_lone_option_are_reported_as_they_ran():
    stopped = select(outputs, range(3), objective="gain", delta=1, agent=EqualAllocation())
    assert "The procedure was EqualAllocation, under EarlyStopping." in repr(stopped)
    assert "EqualAllocation, which Auto chose" in repr(select(outputs, [1], budget=5, **LIMITED))


def test_select_leaves_the_users_agent_with_its_own_question():
    agent = Auto()
    select(outputs, range(5), budget=30, agent=agent, **LIMITED)
    agent.reset(Task(5, budget=30))
    assert agent.procedures == ["PooledAllocation"]


def test_a_model_of_the_objective_is_not_taken_for_one_of_a_constraint():
    result = select(outputs, range(5), budget=60, agent=PooledAllocation(), **LIMITED)
    assert result.best == 2


def test_auto_says_that_a_guarantee_is_impossible_for_the_best_few():
    result = select(outputs, range(5), objective="gain", top=2, budget=40, agent=Auto(delta=1))
    assert "there is none for top" in str(result.guarantee)


def test_a_switch_in_mid_run_is_reported():
    env = SelectionEnv(FunctionSimulator(step, 2, LINE), 3000, scoring=False)
    run_episode(env, agent := Auto(delta=0.5), seed=0)
    assert agent.procedures == ["CheckedRegression", "AuditedKriging"]
    assert agent.explain().startswith("AuditedKriging, because no polynomial fitted")
    assert "Before that it ran CheckedRegression, because" in agent.explain()

    alone = run_episode(env, CheckedRegression(delta=0.5), seed=0)
    assert alone.guarantee.reason is Reason.DOUBTED


def test_a_procedure_that_a_warm_start_replaces_is_not_reported():
    agent = Auto()
    agent.reset(Task(500, budget=2000))
    assert agent.procedures == ["Narrowing"]
    agent.warm_start(Outcomes(arms=[0], values=[1.0]))
    assert agent.procedures == ["TopTwoIDS"]


@pytest.mark.parametrize(
    ("agent", "task", "message"),
    [
        (SequentialTest(1), Task(2, LINE), "list the whole population"),
        (CheckedRegression(1), Task(2), "needs covariates"),
        (AuditedKriging(1), Task(2), "needs covariates"),
        (PooledAllocation(), Task(1025, budget=9), "at most 1,024 arms"),
        (DoubtAllocation(), Task(2, LINE, budget=9), "one context"),
        (Narrowing(), Task(2, LINE, budget=9), "one context"),
    ],
)
def test_a_procedure_refuses_a_task_that_it_cannot_do(agent, task, message):
    with pytest.raises(IncompatibleTask, match=message):
        agent.reset(task)


@pytest.mark.parametrize("setting", [{"rarest": 0}, {"alpha": 1}, {"delta": -1}])
def test_its_arguments_are_checked(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        SequentialTest(**setting)


@pytest.mark.parametrize("kind", [PooledAllocation, DoubtAllocation, Narrowing])
def test_one_paired_option_is_no_trouble(kind):
    assert select(outputs, [7], objective="gain", budget=20, agent=kind()).best == 7


def test_a_targeted_design_replicates_every_point():
    agent = TargetedDesign(replications=3)
    run_episode(make("QueueMetamodel", budget=48, customers=20), agent, seed=0)
    assert len(agent.belief.processes[0].jackknife()) <= 16
