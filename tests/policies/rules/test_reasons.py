"""A guarantee that does not hold says why in a code."""

import json

import gymnasium
import pytest

from allocgym.envs import SelectionEnv, Task
from allocgym.policies import (
    KN,
    RSCC,
    Auto,
    EarlyStopping,
    EqualAllocation,
    FixedRule,
    Guarantee,
    Reason,
    load_rule,
)
from allocgym.runners import run_episode
from allocgym.simmodels import FunctionSimulator

pytestmark = pytest.mark.filterwarnings("ignore:.*The guarantee does not hold")
AGENTS = {
    "KN": lambda: KN(0.1),
    "Auto": lambda: Auto(0.1),
    "RSCC": lambda: RSCC(0.1),
    "EarlyStopping": lambda: EarlyStopping(EqualAllocation(), 0.1),
}


def coin(arm, context, rng):
    return bool(rng.random() < 0.2 + 0.6 * arm)


def slippage(budget):
    return gymnasium.make("allocgym/Slippage-v0", sd=5, budget=budget)


@pytest.mark.parametrize("name", AGENTS)
def test_the_reason_goes_from_unfinished_to_budget(name):
    agent = AGENTS[name]()
    agent.reset(slippage(200).unwrapped.task, 0)
    assert agent.recommend().guarantee.reason is Reason.UNFINISHED
    assert run_episode(slippage(200), agent, seed=0).guarantee.reason is Reason.BUDGET


@pytest.mark.parametrize("name", ["KN", "RSCC"])
def test_binary_outcomes_put_a_procedure_for_normal_ones_in_doubt(name):
    env = SelectionEnv(FunctionSimulator(coin, arms=2, binary=True), budget=None)
    assert run_episode(env, AGENTS[name](), seed=0).guarantee.reason is Reason.DOUBTED


def test_one_arm_can_have_no_guarantee():
    agent = Auto(0.1)
    agent.reset(Task(arms=1, budget=10), 0)
    assert agent.recommend().guarantee.reason is Reason.IMPOSSIBLE


def test_a_guarantee_that_holds_has_no_reason():
    guarantee = Guarantee(1, 0.05, True, "")
    assert guarantee.reason is None
    assert guarantee.voided("it rained").reason is Reason.OTHER


def test_the_reason_is_saved_and_an_older_file_opens_without_one(tmp_path):
    path = tmp_path / "rule.json"
    rule = FixedRule(Task(arms=2), 0)
    rule.guarantee = Guarantee(1, 0.05, True, "").voided("the time was up", Reason.TIME)
    rule.save(path)
    assert load_rule(path).guarantee.reason is Reason.TIME

    document = json.loads(path.read_text()) | {"version": 2}
    del document["guarantee"]["reason"]
    path.write_text(json.dumps(document))
    assert load_rule(path).guarantee.reason is Reason.OTHER
