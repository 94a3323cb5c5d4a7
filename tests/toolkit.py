"""Helpers that several test files share."""

from pathlib import Path

import gymnasium
import numpy as np

import allocgym  # noqa: F401 (registers the ids)

ROOT = Path(__file__).resolve().parents[1]
IDS = [name for name in gymnasium.registry if name.startswith("allocgym/")]
ERRORS = 4  # Standard errors: a correct estimate is this far out once in 16,000 times.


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
