"""The flow line against its published values, a chain built by search, and its simpy model."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.envs import Task
from allocgym.runners import CheckFailed, check_simulator
from allocgym.simmodels import FlowLine
from toolkit import assert_mean, make, rng


def system(line, arm):
    return [column[arm] for column in line.factors.values()]


def throughput_by_search(rates, rooms):
    """A state is the jobs that stations 2 and 3 hold, and whether 1 and 2 are blocked."""

    def settled(held_2, held_3, blocked_1, blocked_2):
        if blocked_2 and held_3 < rooms[1]:
            held_2, held_3, blocked_2 = held_2 - 1, held_3 + 1, False
        if blocked_1 and held_2 < rooms[0]:
            held_2, blocked_1 = held_2 + 1, False
        return held_2, held_3, blocked_1, blocked_2

    states, moves = [(0, 0, False, False)], []
    for place, (held_2, held_3, blocked_1, blocked_2) in enumerate(states):
        for rate, busy, after in (
            (rates[0], not blocked_1, (held_2, held_3, True, blocked_2)),
            (rates[1], held_2 and not blocked_2, (held_2, held_3, blocked_1, True)),
            (rates[2], held_3, (held_2, held_3 - 1, blocked_1, blocked_2)),
        ):
            if busy:
                states += [settled(*after)] * (settled(*after) not in states)
                moves.append((place, states.index(settled(*after)), rate))
    flows = np.zeros((len(states), len(states)))
    for start, end, rate in moves:
        flows[[end, start], start] += rate, -rate
    flows[0] = 1
    shares = np.linalg.solve(flows, np.eye(len(states))[0])
    return rates[2] * shares @ [state[1] > 0 for state in states]


def test_it_has_the_published_systems_and_values():
    line = FlowLine()
    means = line.mean()[0]
    assert means.max() == pytest.approx(5.776122, abs=5e-7)
    assert [np.sum(means >= means.max() - gap) for gap in (0, 0.01, 0.1)] == [2, 6, 21]
    assert system(line, means.argmax()) == [6, 7, 7, 12, 8]
    larger = FlowLine(50)
    best = larger.arms.index("rates 16, 17, 17; buffers 29, 21")
    assert larger.throughput([best]) == pytest.approx([15.697585], abs=5e-7)
    sizes = len(line.arms), len(larger.arms), len(FlowLine(128).factors["rate_1"])
    assert sizes == (3249, 57_624, 1_016_127)


def test_its_arms_are_all_the_ways_to_share_the_size_out():
    line = FlowLine(7)
    ways = [w for w in itertools.product(range(1, 7), repeat=5) if sum(w[:3]) == sum(w[3:]) == 7]
    assert [tuple(system(line, arm)) for arm in range(len(line.arms))] == ways
    assert line.arms == tuple("rates {}, {}, {}; buffers {}, {}".format(*way) for way in ways)
    assert line.mean()[0] == pytest.approx([throughput_by_search(w[:3], w[3:]) for w in ways])


def test_a_lopsided_chain_does_not_overflow():
    """With rates 198, 1 and 1, two equal machines with two places between them set the pace."""
    line = FlowLine(200)
    assert line.throughput([199 * (199 * 99 - 1) + 197]) == pytest.approx([3 / 4])


@given(st.integers(3, 14), st.floats(0, 0.999), st.integers(0, 99))
def test_both_engines_give_the_same_outcomes_alone_and_together(size, place, seed):
    fast, slow = (FlowLine(size, e, warm_up=25, jobs=5) for e in ("compiled", "simpy"))
    arms = np.array([int(place * len(fast.arms)), 0])
    expected = [slow.sample(arm, None, 2, rng(seed)).tolist() for arm in arms]
    assert [fast.sample(arm, None, 2, rng(seed)).tolist() for arm in arms] == expected
    for line in (fast, slow):
        assert line.sample_paired(arms, np.empty(0), 2, rng(seed)).tolist() == expected


@pytest.mark.parametrize("arm", [0, 700, 1701, 2500])
def test_the_time_between_jobs_is_that_of_the_chain(arm):
    line = FlowLine(warm_up=500)
    assert_mean(1 / line.sample(arm, None, 4000, rng(arm)), 1 / line.throughput([arm])[0])


def test_a_trace_shows_blocking_and_gives_the_outcome():
    line = FlowLine(6, warm_up=40, jobs=10)
    arm = line.arms.index("rates 4, 1, 1; buffers 2, 4")
    times = line.trace(arm, seed=3).pivot(index="entity", columns=["event", "value"], values="time")
    left = times["departure"].to_numpy()
    assert 10 / (left[-1, 2] - left[-11, 2]) == line.sample(arm, None, 1, rng(3))[0]
    assert (left[2:, 0] >= left[:-2, 1]).all()
    assert (times["departure", 1] > times["finish", 1]).any()


def test_a_subclass_can_change_a_station():
    class SlowStart(FlowLine):
        def station(self, sim, number, times, own, following):
            return super().station(sim, number, [2 * time for time in times], own, following)

    with pytest.raises(ValueError, match="engine='simpy'"):
        SlowStart(5)
    slow, usual = (kind(5, "simpy", warm_up=9, jobs=5) for kind in (SlowStart, FlowLine))
    assert slow.sample(3, None, 2, rng()) == pytest.approx(usual.sample(3, None, 2, rng()) / 2)
    assert not slow.has_mean


def test_the_checker_compares_paired_outcomes_with_single_ones():
    class Careless(FlowLine):
        def sample_paired(self, arms, context, n, rng):
            return np.array([self.sample(arm, context, n, rng) for arm in arms])

    with pytest.raises(CheckFailed, match="other random numbers in sample_paired"):
        check_simulator(Careless(5))


def test_it_travels_without_its_labels_and_tells_agents_its_factors():
    env = make("FlowLine").unwrapped
    assert len(pickle.dumps(env.simulator)) < 2000
    assert list(env.task.factors["buffer_3"])[:3] == [19, 18, 17]
    assert (env.task.paired, env.task.delta) == (True, 0.1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: FlowLine(2), "size must be a whole number of at least 3"),
        (lambda: FlowLine(10**6), "size 1,000,000 has .* arms, past the limit of 10,000,000"),
        (lambda: FlowLine().throughput([3249]), "arm 3249 is out of range"),
        (lambda: FlowLine().throughput([0.5]), "arm must be an integer"),
        (lambda: Task(10**9), "1,000,000,000 labels, past the limit"),
        (lambda: Task(range(10**9)), "1,000,000,000 labels, past the limit"),
        (lambda: make("Slippage", arms=10**12), "past the limit of 10,000,000"),
    ],
)
def test_bad_sizes_are_refused_at_once(build, message):
    with pytest.raises(ValueError, match=message):
        build()
