import json
from dataclasses import replace

import numpy as np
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
        "would now be": lambda: LiveExperiment(FEVI(), TRIAL, path),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ValueError, match=message):
            mistake()
    assert (path.read_bytes(), len(live.pending)) == (saved, 7)

    LiveExperiment(ThompsonSampling(), TRIAL, path).tell(1, 0.5)
    with pytest.raises(ValueError, match="changed by another program"):
        live.tell(2, 0.5)
    path.write_bytes(saved.replace(b'"arms"', b'"arm"'))
    with pytest.raises(ValueError, match="the entry 'arms' is missing"):
        LiveExperiment(ThompsonSampling(), TRIAL, path)
    path.write_text(json.dumps(json.loads(saved) | {"version": 2}))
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
