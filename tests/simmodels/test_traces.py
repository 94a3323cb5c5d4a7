"""A trace is of the replication that the same seed samples."""

import numpy as np
import pytest

from allocgym.simmodels import BarrettsEsophagus, MM1Queue, TwoProductInventory
from toolkit import rng


def queue_outcome(trace):
    times = trace.pivot(index="entity", columns="event", values="time")
    work = trace.query("event == 'service'")["value"]
    np.testing.assert_allclose(times["departure"] - times["service"], work)
    return 0.8 * (times["departure"] - times["arrival"]).mean()


def inventory_outcome(trace):
    units = trace.pivot(index="entity", columns="event", values="value")
    assert units["sale"].equals(units[["delivery", "demand"]].min(axis=1))
    return units["sale"] @ [10, 15] - units["delivery"] @ [6, 7]


def cancer_outcome(trace):
    return np.diff(trace["time"]) @ trace["value"][:-1] / 12


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(
    ("kind", "context", "outcome"),
    [
        (MM1Queue, [0.8], queue_outcome),
        (TwoProductInventory, [-20, 200], inventory_outcome),
        (BarrettsEsophagus, [60, 0.1, 0.2, 0.2], cancer_outcome),
    ],
)
def test_the_outcome_can_be_recomputed_from_the_trace(kind, context, outcome, engine):
    model = kind(engine)
    arm, before = len(model.arms) - 1, set(vars(model))
    for seed in range(8):
        trace = model.trace(arm, context, seed=seed)
        assert list(trace) == ["time", "event", "entity", "value"]
        assert trace["time"].is_monotonic_increasing
        assert outcome(trace) == pytest.approx(model.sample(arm, context, 1, rng(seed))[0])
    assert (model.engine, set(vars(model))) == (engine, before)


def test_a_generator_moves_on_to_the_next_replication():
    model, generator = MM1Queue(), rng()
    outcomes = [queue_outcome(model.trace(0, [0.8], seed=generator)) for _ in range(3)]
    np.testing.assert_allclose(outcomes, model.sample(0, [0.8], 3, rng()))
