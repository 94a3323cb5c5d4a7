import numpy as np
import pandas as pd
import pytest

from allocgym.envs import SelectionEnv, Task
from allocgym.policies import (
    KN,
    OCBA,
    RSCC,
    EqualAllocation,
    PolicyAgent,
    Randomized,
    Spectral,
    TwoStage,
    WarmStart,
)
from allocgym.runners import run_episode
from allocgym.runners.catalogue import agent_classes, fits
from allocgym.simmodels import NormalArms
from toolkit import make, rng

PILOT = pd.DataFrame({"Arm": ["a", "B"] * 30, "outcome": np.tile([5, 1], 30) + rng().random(60)})
ENVS = [make("Slippage", budget=30), make("Trial", budget=30), make("Bump", budget=14)]


def test_earlier_data_count_for_the_rule_and_not_against_the_budget(tmp_path):
    PILOT.to_csv(path := tmp_path / "pilot.csv", index=False)
    env = SelectionEnv(NormalArms([0, 0], arms=["a", "b"], minimize=True), 4)
    for data in (PILOT, path):
        agent = WarmStart(OCBA(), data)
        for seed in range(3):
            episode = run_episode(env, agent, seed)
            assert (episode.samples, agent.agent.belief.samples) == (4, 64)
            assert episode.rule.select().tolist() == [1]


def test_a_linear_agent_starts_at_the_regression():
    r = rng()
    data = pd.DataFrame(
        {"arm": r.integers(2, size=200), "x": r.random(200), "outcome": r.random(200)}
    )
    agent = WarmStart(EqualAllocation("linear"), data)
    agent.reset(Task(2, {"x": [0, 1]}, 10))
    own = data.query("arm == 1")
    assert agent.recommend().coefficients[1] == pytest.approx(
        np.polyfit(own["x"], own["outcome"], 1)[::-1], abs=1e-3
    )


@pytest.mark.parametrize("kind", [k for k in agent_classes().values() if k().takes_warm_start])
def test_every_agent_that_takes_one_spends_its_whole_budget(kind):
    env = next(env for env in ENVS if fits(kind(), env.unwrapped.task))
    task = env.unwrapped.task
    data = pd.DataFrame(task.covariates.sample(50, rng()), columns=task.covariates.names)
    for field in (field for field in task.covariates.schema.fields if field.labels):
        data[field.name] = np.array(field.labels)[data[field.name].astype(int)]
    data = data.assign(arm=np.resize(task.arms, 50), outcome=rng().random(50))
    agent = WarmStart(kind(), data)
    assert run_episode(env, agent, 0, checkpoints=[7]).samples == task.budget
    inner = agent.agent.agent if kind is Randomized else agent.agent
    assert getattr(inner, "choice", inner).belief.samples == task.budget + 50


@pytest.mark.parametrize("agent", [KN(), TwoStage(), RSCC(), Spectral(KN()), PolicyAgent()])
def test_an_agent_that_cannot_use_data_says_so(agent):
    with pytest.raises(ValueError, match="cannot start from data"):
        WarmStart(agent, PILOT)


def test_an_unknown_arm_gets_its_row():
    with pytest.raises(ValueError, match="row 1, column 'arm': unknown category 'B'"):
        WarmStart(data=PILOT).reset(Task(["a", "c"], budget=5))
