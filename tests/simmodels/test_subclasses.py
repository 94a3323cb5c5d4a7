"""What a subclass of a simpy model can rely on."""

import re

import numpy as np
import pytest
import simpy

from allocgym.envs import Batch, SelectionEnv
from allocgym.runners import check_simulator
from allocgym.simmodels import MM1Queue, TwoProductInventory
from allocgym.simmodels.engines import TwoEngineSimulator
from toolkit import ROOT, assert_mean, rng


@pytest.fixture(scope="module")
def impatient():
    """The class that the manual shows."""
    page, names = (ROOT / "docs" / "simulators.md").read_text("utf-8"), dict(globals())
    exec(re.search(r"^class Impatient.*?\n(?=\S)", page, re.M | re.S)[0], names)
    return names["Impatient"]


class Greedy(MM1Queue):
    """Draws more extra numbers on the second arm than on the first, and changes nothing else."""

    def replicate(self, arm, context, luck):
        self.random_stream("waste").random(1 + 50 * arm)
        self.seen.append([self.random_stream("used").random() for _ in range(2 + arm)][:2])
        return super().replicate(arm, context, luck)


@pytest.mark.slow
def test_impatient_customers_agree_with_the_birth_and_death_formula(impatient):
    # In M/M/1+M, n customers become one fewer at the rate μ + (n − 1) / (mean patience).
    queue = impatient(service_rates=1.0, arrival_rate=0.7, customers=1000)
    chances = np.cumprod([1, *(0.7 / (1 + np.arange(60) / queue.mean_patience))])
    expected = np.arange(61) @ chances / chances.sum()
    assert expected < 0.5 * 0.7 / 0.3
    assert_mean(queue.sample(0, None, 60, rng()), expected)


def test_impatient_customers_have_common_random_numbers(impatient):
    settings = {"service_rates": (1.0, 1.1), "arrival_rate": 0.9, "customers": 60}
    queue, arrivals, waits = impatient(**settings), [], []
    for arm in (0, 1):
        times = queue.trace(arm, seed=3).pivot(index="entity", columns="event", values="time")
        arrivals.append(times["arrival"].tolist())
        waits.append(times["abandonment"] - times["arrival"])
    patient = MM1Queue(**settings).trace(0, seed=3).query("event == 'arrival'")
    assert arrivals[0] == arrivals[1] == patient["time"].tolist()
    both = waits[0].notna() & waits[1].notna()
    assert both.sum() > 5
    assert waits[0][both].tolist() == waits[1][both].tolist()
    slow, fast = (queue.sample(arm, None, 60, rng()) for arm in (0, 1))
    assert np.corrcoef(slow, fast)[0, 1] > 0.9
    check_simulator(queue)


def test_a_trace_of_impatient_customers_gives_their_outcome(impatient):
    queue = impatient(arrival_rate=0.9, customers=40)
    trace = queue.trace(0, seed=1)
    assert "abandonment" in set(trace["event"])
    times = trace.groupby("entity")["time"]
    outcome = 0.9 * (times.max() - times.min()).mean()
    assert outcome == pytest.approx(queue.sample(0, None, 1, rng(1))[0])


def test_extra_numbers_are_common_to_the_arms_and_shift_nothing():
    settings = {"service_rates": (1.2, 2), "arrival_rate": 0.8, "customers": 5}
    queue, seen = Greedy(**settings), []
    for arm, sizes in ((0, [6]), (1, [1, 3, 2])):
        queue.seen, generator = [], rng()
        outcomes = np.concatenate([queue.sample(arm, None, n, generator) for n in sizes])
        assert outcomes.tolist() == MM1Queue(**settings).sample(arm, None, 6, rng()).tolist()
        seen.append(queue.seen)
    assert seen[0] == seen[1]
    assert len(np.unique(seen[0])) == 12


def test_a_paired_environment_gives_both_arms_the_same_extra_numbers():
    class Extra(TwoProductInventory):
        def product(self, sim, product, order, demand):
            self.random_stream("waste").random(int(order))
            yield sim.timeout(1)
            return self.random_stream("used").random()

    env = SelectionEnv(Extra(), None, paired=True, scoring=False)
    env.reset(seed=0)
    outcomes = env.step(Batch([0, 7], env.task.contexts[0], 5))[-1]["outcomes"]
    first, second = outcomes.values.reshape(2, 5).tolist()
    assert first == second
    assert len(set(first)) == 5


def test_streams_are_independent_of_each_other_and_of_the_models_numbers():
    class Products(TwoProductInventory):
        def replicate(self, arm, context, luck):
            first, second = (self.random_stream(name).normal() for name in "ab")
            return first * (second + luck[0])

    assert_mean(Products().sample(0, [195, 195], 2000, rng()), 0)


def test_there_is_no_stream_outside_a_replication():
    queue = MM1Queue(arrival_rate=0.5, customers=2)
    queue.sample(0, None, 1, rng())
    with pytest.raises(RuntimeError, match=r"call sample\(\)"):
        queue.random_stream("patience")


@pytest.mark.parametrize(
    ("model", "method"),
    [(MM1Queue, name) for name in ("replicate", "backlog", "source", "customer")]
    + [(TwoProductInventory, name) for name in ("replicate", "product", "delivery", "sales")],
)
def test_each_process_can_be_replaced_on_simpy_only(model, method):
    calls = []

    def replacement(self, *arguments):
        calls.append(method)
        return getattr(model, method)(self, *arguments)

    changed = type("Changed", (model,), {method: replacement})
    context = model().covariates.sample(1, rng())[0]
    assert changed().sample(0, context, 1, rng()) == model().sample(0, context, 1, rng())
    assert calls
    assert not changed().has_mean
    with pytest.raises(ValueError, match=rf"overrides {method}\(\)"):
        changed("compiled")


def test_replicate_and_product_can_be_called_on_their_own():
    queue = MM1Queue(service_rates=2, arrival_rate=1, customers=2)
    assert queue.replicate(0, np.empty(0), [0.0, 4.0, 1.0, 2.0]) == 2
    sim = simpy.Environment()
    assert sim.run(sim.process(TwoProductInventory().product(sim, 0, 100, 80))) == 200
    assert sim.now == 1


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_model_of_ones_own_can_have_two_engines(engine):
    class Dice(TwoEngineSimulator):
        arms = ("only",)
        _draws = 2

        def replicate(self, arm, context, luck):
            return sum(luck)

        def _compiled(self, arm, context, luck):
            return luck.sum(axis=1)

        def _luck(self, shape, rng):
            return rng.integers(1, 7, shape)

    expected = rng().integers(1, 7, (5, 2)).sum(axis=1)
    assert Dice(engine).sample(0, None, 5, rng()).tolist() == expected.tolist()
