import json
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from allocgym.envs import Batch, Task
from allocgym.policies import FEVI, KN, OCBA, ThompsonSampling, TwoStagePlus
from allocgym.runners import LiveExperiment, run_episode
from toolkit import make, rng

TRIAL = Task(["old", "new"], {"age": [40, 70], "sex": ["f", "m"]}, 30, kind="trial", minimize=True)


@pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
@pytest.mark.parametrize(
    ("agent", "name"),
    [(KN(2, n0=5), "Slippage"), (OCBA(), "Slippage"), (TwoStagePlus(8, n0=3), "Linear")],
)
def test_told_in_any_order_an_agent_does_what_it_does_in_a_simulation(agent, name):
    env = make(name, budget=400 if name == "Linear" else 120).unwrapped
    live, order = LiveExperiment(agent, env.task), rng()
    env.reset(seed=3)
    while not live.done:
        values = {}
        while decision := live.ask():
            batch = Batch(env.task.arms.index(decision.arm), [list(decision.context.values())])
            values[decision.id] = env.step(batch)[4]["outcomes"].values[0]
        for decision in order.permutation(list(values)):
            live.tell(decision, values[decision])
    spent = env.allocation()
    assert np.array_equal(run_episode(env, agent, 3).allocation, spent)
    assert live.agent.belief.means == pytest.approx(agent.belief.means)


def conduct(open_it):
    """A trial in which smaller is better, outcomes are late, and some never come."""
    world, decisions = rng(), []
    while not (live := open_it()).done:
        subject = {"age": world.choice([40, 70]), "sex": world.choice(["f", "m"])}
        decisions.append(live.ask(subject))
        if len(live.pending) > 4 or decisions[-1] is None:
            late = live.pending[world.choice(list(live.pending))]
            live.tell(late.id, None if late.id % 9 == 0 else world.normal(-9 * (late.arm == "new")))
    return decisions, live.recommend()


@pytest.mark.parametrize("agent", [FEVI(), ThompsonSampling("linear")])
def test_restored_after_every_call_it_goes_on_identically(agent, tmp_path):
    unbroken = LiveExperiment(agent, TRIAL)
    expected, first = conduct(lambda: unbroken)
    found, second = conduct(lambda: LiveExperiment(agent, TRIAL, tmp_path / "trial.json"))
    assert found == expected
    assert np.array_equal(first.coefficients, second.coefficients)
    assert second.select(TRIAL.contexts).tolist() == [1] * 4


def test_mistakes_change_nothing(tmp_path):
    path = tmp_path / "trial.json"
    live = LiveExperiment(ThompsonSampling(), TRIAL, path)
    for _ in range(8):
        live.ask([40, "f"])
    live.tell(0, 1.5)
    saved = path.read_bytes()
    mistakes = {
        "told already": lambda: live.tell(0, 2),
        "has not been made": lambda: live.tell(8, 2),
        "must be finite": lambda: live.tell(1, np.nan),
        "unknown category": lambda: live.ask([40, "x"]),
        "begun with seed=0": lambda: LiveExperiment(ThompsonSampling(), TRIAL, path, seed=1),
        "begun with minimize=True": lambda: LiveExperiment(
            FEVI(), replace(TRIAL, minimize=False), path
        ),
        "begun with covariates": lambda: LiveExperiment(
            FEVI(), Task(TRIAL.arms, {"age": [40, 70]}, kind="trial", minimize=True), path
        ),
        "must be a number": lambda: live.tell(1, "3,2"),
        "no outcome to correct": lambda: live.correct(1, 2),
        "decision 9 has not been made": lambda: live.correct(9, 2),
        "new total, so 10 must be above 30": lambda: live.extend(10),
        "did you mean 'new'": lambda: live.close("New"),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ValueError, match=message):
            mistake()
    assert (path.read_bytes(), len(live.pending)) == (saved, 7)

    path.write_bytes(saved.replace(b"1.5", b"2.5"))
    with pytest.raises(ValueError, match="changed by another program"):
        live.tell(2, 0.5)
    path.write_bytes(saved.replace(b'"arms"', b'"arm"'))
    with pytest.raises(ValueError, match="the entry 'arms' is missing"):
        LiveExperiment(ThompsonSampling(), TRIAL, path)
    path.write_text(json.dumps(json.loads(saved) | {"version": 3}))
    with pytest.raises(ValueError, match="upgrade allocgym"):
        LiveExperiment(ThompsonSampling(), TRIAL, path)


def test_a_call_that_cannot_be_saved_is_undone(tmp_path):
    live = LiveExperiment(FEVI(), TRIAL, tmp_path / "later" / "trial.json")
    with pytest.raises(FileNotFoundError):
        live.ask([40, "f"])
    (tmp_path / "later").mkdir()
    assert live.ask([40, "f"]) == LiveExperiment(FEVI(), TRIAL).ask([40, "f"])


def test_a_procedure_cannot_lose_an_outcome():
    live = LiveExperiment(KN(1), Task(2))
    with pytest.raises(ValueError, match="needs every outcome"):
        live.tell(live.ask().id, None)


@pytest.mark.parametrize(
    "value", [True, np.True_, 1, np.int8(1), np.float32(1), np.array(1), Decimal(1), Fraction(1)]
)
def test_it_takes_any_scalar_that_a_simulator_may_return(value):
    live = LiveExperiment(ThompsonSampling(), Task(2, budget=9))
    live.tell(live.ask().id, value)
    assert live.table()["outcome"].tolist() == [1.0]


@pytest.mark.parametrize("value", ["1", [1], np.ones(2), 1j, np.complex64(1), pd.NA, 10**400])
def test_it_refuses_what_is_no_number(value):
    live = LiveExperiment(ThompsonSampling(), Task(2, budget=9))
    with pytest.raises(ValueError, match="value must be a number, or None"):
        live.tell(live.ask().id, value)


def test_a_note_on_a_decision_stays_out_of_the_log(tmp_path):
    live = LiveExperiment(FEVI(), TRIAL, tmp_path / "trial.json")
    live.ask([40, "f"]).context["patient"] = "P-1"
    live.pending[0].context["age"] = 1
    live.pending.clear()
    live.tell(0, 1)
    assert live.table()["age"].tolist() == [40]
    assert "patient" not in (tmp_path / "trial.json").read_text()


def test_the_table_has_a_row_for_each_decision():
    live = LiveExperiment(ThompsonSampling(), TRIAL)
    assert live.table().shape == (0, 7)
    arms = [live.ask([age, "m"]).arm for age in (40, 70, 70, 40)]
    live.tell(2, 32)
    live.tell(0, None)
    live.tell(1, -1)
    live.correct(2, 3)
    live.correct(2, 3.2)
    expected = {
        "id": range(4),
        "arm": arms,
        "age": [40.0, 70, 70, 40],
        "sex": "m",
        "outcome": [np.nan, -1, 3.2, np.nan],
        "status": ["dropped", "observed", "corrected", "pending"],
        "corrected_from": [np.nan, np.nan, 32, np.nan],
    }
    pd.testing.assert_frame_equal(live.table().iloc[:, :7], pd.DataFrame(expected))
    assert live.table().iloc[:, 7:].sum(axis=1).tolist() == [1] * 4  # The arms' probabilities.


def test_a_covariate_may_have_the_name_of_a_column():
    live = LiveExperiment(FEVI(), Task(2, {"status": ["single", "married"]}, 9, kind="trial"))
    live.ask("married")
    row = live.table().iloc[0]
    assert (row["status (covariate)"], row["status"]) == ("married", "pending")


def test_the_rule_uses_the_outcomes_of_an_unfinished_stage():
    live = LiveExperiment(KN(1), Task(2))
    while decision := live.ask():
        if decision.id:
            live.tell(decision.id, int(decision.arm))
    assert live.recommend().select().tolist() == [1]
    assert live.agent.belief.samples == 0
