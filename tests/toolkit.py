"""Helpers that several test files share."""

import time
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from allocgym import runners
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import EqualAllocation
from allocgym.runners.contests.contest import episode_seed

ROOT = Path(__file__).resolve().parents[1]
TRAINING = ["TrainSelection", "TrainContextual", "TrainTrial", "TrainRestless"]
IDS = [n for n in gymnasium.registry if n.startswith("allocgym/") and n[9:-3] not in TRAINING]
ERRORS = 4  # Standard errors: a correct estimate is this far out once in 16,000 times.


tournament = partial(runners.tournament, workers=1)  # The test processes already fill the cores.


def case(*values, slow, id=None):
    """A case of a parametrized test, which only the slow tier runs if `slow`."""
    return pytest.param(*values, id=id, marks=[pytest.mark.slow] if slow else [])


def make(name, **settings):
    return gymnasium.make(f"allocgym/{name}-v0", **settings)


def rng(seed=0):
    return np.random.default_rng(seed)


def assert_mean(values, expected):
    """The mean of independent values is within sampling error of `expected`."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    distance = np.abs(values.mean(axis=0) - expected)
    assert np.all(distance <= ERRORS * error + 1e-9), (values.mean(axis=0), expected, error)


def assert_share_at_least(values, level):
    """Independent values between 0 and 1 do not contradict a mean of at least `level`."""
    error = min(np.std(values, ddof=1), np.sqrt(level * (1 - level))) / np.sqrt(len(values))
    assert np.mean(values) >= level - ERRORS * error, (np.mean(values), level, error)


def assert_positive(values):
    """The mean of independent values is clearly above zero."""
    assert np.mean(values) > 3 * np.std(values, ddof=1) / np.sqrt(len(values)), np.mean(values)


def column(results, agent, metric):
    table = results.table()
    return table.loc[table["agent"] == agent, metric].to_numpy()


def timeless(results):
    return results.table().drop(columns="seconds")


def assert_same_results(first, second):
    pd.testing.assert_frame_equal(timeless(first), timeless(second), check_exact=True)
    pd.testing.assert_frame_equal(first.allocation(), second.allocation(), check_exact=True)
    a, b = (r.summary().query("metric != 'seconds'") for r in (first, second))
    pd.testing.assert_frame_equal(a, b, check_exact=True)


def misbehaving(action, replication):
    """An agent that calls `action` in one replication of a tournament with seed 0.

    Its class is local, like one from a notebook, so it reaches workers by value.
    """
    unlucky = child_seed(episode_seed(0, replication), "agent")

    class Misbehaving(EqualAllocation):
        def reset(self, task, seed=None):
            super().reset(task, seed)
            if seed == unlucky:
                action()

    return Misbehaving()


def wait_until(condition, seconds=120):
    """Wait for another process. The limit only ends a test that would otherwise hang."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def carry_on(live, decisions=None, seed=0):
    """Run a live experiment to its end, or for so many decisions. The arm "new" is better by 2."""
    world, made, task = rng(seed), 0, live.task
    while not live.done and made != decisions:
        decision = live.ask(task.covariates.sample(1, world) if task.kind == "trial" else None)
        made += decision is not None
        if decision is None or len(live.pending) > 2:
            oldest = next(iter(live.pending.values()))
            live.tell(oldest.id, world.normal(2 * (oldest.arm == "new"), 1.5))
