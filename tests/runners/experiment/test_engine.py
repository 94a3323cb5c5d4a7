"""The parts of the engine against plain Python, and what only the run state can do so far."""

from collections import Counter, defaultdict, deque

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from allocgym.envs import Task
from allocgym.policies import KN, EqualAllocation, ThompsonSampling
from allocgym.runners.experiment import rows
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.log import Log, Request
from allocgym.runners.experiment.plan import Stock
from allocgym.runners.experiment.replies import Replies
from allocgym.runners.experiment.seeds import Seeds
from allocgym.runners.experiment.state import RunState
from toolkit import rng

SMALL = st.lists(st.integers(0, 4), min_size=1, max_size=12)
CELLS = st.lists(st.tuples(st.integers(0, 2), st.integers(-1, 1)), min_size=1, max_size=8)


def request_for(cells):
    options, contexts = np.array(cells).T
    return Request(options, contexts[:, None].astype(float))


@given(st.lists(CELLS, min_size=1, max_size=6), st.booleans())
def test_paired_calls_share_a_seed_just_if_they_are_the_same_replication(requests, large_scale):
    if large_scale:
        requests = [[(option, 0) for option, _ in cells] for cells in requests]
    log = Log(3, 1)
    seeds = Seeds(12345, paired=True, large_scale=large_scale)
    drawn = np.concatenate([seeds.of(log, np.array(log.add(request_for(r)))) for r in requests])
    counts = Counter()
    keys = []
    for option, context in (cell for cells in requests for cell in cells):
        keys.append((context, counts[option, context]))
        counts[option, context] += 1
    assert log.replications[: log.size].tolist() == [number for _, number in keys]
    assert len(set(keys)) == len(set(drawn)) == len(set(zip(keys, drawn, strict=True)))
    assert np.array_equal(seeds.of(log, np.arange(log.size)), drawn)


def test_replications_are_numbered_beyond_two_bytes():
    log = Log(1, 0)
    for _ in range(2):
        log.add(Request(np.zeros(40_000, int), np.empty((40_000, 0))))
    assert np.array_equal(log.replications[: log.size], np.arange(80_000))


@given(SMALL, st.lists(SMALL, max_size=4))
def test_a_stock_is_a_queue_for_each_cell(cells, orders):
    stock = Stock(np.array(cells))
    queues = defaultdict(deque)
    for item, cell in enumerate(cells):
        queues[cell].append(item)
    for order in orders:
        expected = [queues[cell].popleft() if queues[cell] else -1 for cell in order]
        assert stock.take(np.array(order)).tolist() == expected


@given(CELLS)
def test_a_request_comes_back_from_its_row(cells):
    request = request_for(cells)._replace(retried=np.arange(len(cells)))
    told, found = rows.to_request(rows.of_request(9, 4, request))
    assert told == 4
    assert all(map(np.array_equal, found, request))


def advance(state, calls, world):
    """Option n has the mean n."""
    stop = state.log.size + calls
    while request := state.ask(stop - state.log.size):
        span = state.add(request)
        values = world.normal(request.options, 0.5)
        state.log.record(span.start, Replies(len(span), {"y": values}, {}, False))
        state.tell(span)


def begin(agent, task):
    return RunState(agent, task, Goal("y", None, None, None), seed=0, workers=1)


def test_options_join_a_run_that_keeps_its_calls():
    state, world = begin(ThompsonSampling(), Task(3, budget=100)), rng()
    advance(state, 40, world)
    assert state.recommend().select().tolist() == [2]
    state.revise(Task(5, budget=100))
    advance(state, 60, world)
    assert state.recommend().select().tolist() == [4]
    assert state.catch_up().agent.belief.samples == 100


def test_a_procedure_earns_its_guarantee_over_the_options_that_joined():
    state, world = begin(KN(0.5, n0=10), Task(3)), rng()
    advance(state, 1000, world)
    state.revise(Task(5))
    advance(state, 1000, world)
    rule = state.recommend()
    assert (rule.select().tolist(), rule.guarantee.holds) == ([4], True)
    assert state.catch_up().agent.belief.samples == state.made  # The first three's were used again.


def test_the_agent_learns_only_when_it_is_taken_through_the_events():
    state = begin(EqualAllocation(), Task(2, budget=2))
    agent = state.catch_up().agent
    advance(state, 2, rng())
    assert (state.spent, state.answerable, agent.belief.samples) == (True, True, 0)
    assert state.catch_up().agent.belief.samples == agent.belief.samples == 2
