"""Means and effects from a trial's log, with intervals that allow for how it was run.

An arm's mean is a weighted mean of its outcomes. A weight is h / e, where e is the chance that the
subject had of that arm. Dividing by e makes the arm's subjects stand for all, at every moment. The
factor h is known before the subject comes, and keeps the variance that each subject adds the same,
so that the sum is normal however the chances moved (Hadad et al. 2021). For an effect, the two arms
share their h. Anything that all arms have in common at one time, such as drift, then cancels.

The weighted sum grows like Brownian motion. A trial that may stop is therefore judged by a score
that the motion seldom reaches at any of its looks, or if those are not known, at any time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, owens_t, stdtr, stdtrit

from allocgym.runners.episodes.trial_log import TrialLog
from allocgym.simmodels.statistics import sequences
from allocgym.simmodels.statistics.shape import is_binary
from allocgym.simmodels.support import FloatArray, LazyModule

_compiled = LazyModule("allocgym.runners.trials.effects_compiled")
_WIDEST = 3.1  # The score at 5% that would do for any number of looks.
_MIXING = 50  # An open-ended boundary is tightest at some ten times this many subjects.


class Estimates(NamedTuple):
    """With the ends of each interval, and the p-value of zero. NaN where there are too few data."""

    values: FloatArray
    lows: FloatArray
    highs: FloatArray
    p_values: FloatArray


class Effects(NamedTuple):
    """The `method`'s name, and by arm the `means` and the `effects` against the control."""

    method: str
    means: Estimates
    effects: Estimates


def effects_of(log: TrialLog, control: int, alpha: float, simultaneous: bool = True) -> Effects:
    """The log must have probabilities, which if `tailored` must not be `gappy`."""
    assert log.probabilities is not None
    count = len(log.labels)
    outcomes = log.outcomes - (origin := np.nanmin(log.outcomes, initial=np.inf))
    binary = is_binary(log.outcomes[~np.isnan(outcomes)])
    given = log.arms, log.outcomes if binary else outcomes, log.probabilities, log.tailored, binary
    alone = np.array([_compiled.contrast(*given, arm, -1) for arm in range(count)])
    alone[:, 0] += 0 if binary else origin
    paired = np.array([_compiled.contrast(*given, arm, control) for arm in range(count)])
    paired[control] = np.nan
    looks = _usable_looks(log)
    method = "open-ended" if not looks else "group sequential" if looks[1:] else "fixed size"
    tests = count - 1 if simultaneous else 1
    means = _estimates(alone, looks, alpha, 1)
    effects = _estimates(paired, looks, alpha, tests)
    if binary:
        means = Estimates(*np.clip(means, 0, 1))
        effects = Estimates(*np.clip(effects, -1, 1))
    return Effects(method, means, effects)


def gappy(probabilities: FloatArray) -> bool:
    """Whether some subject had no chance of an arm that a later one had."""
    return bool(((probabilities[:-1] == 0) & (probabilities[1:] > 0)).any())


def _usable_looks(log: TrialLog) -> tuple[int, ...]:
    """Empty if they are too many, or do not explain the times at which an arm had no chance."""
    assert log.probabilities is not None
    if not log.looks or _critical(log.looks, 0.05) > _WIDEST:
        return ()
    if log.probabilities.all() or (len(log.looks) > 1 and not gappy(log.probabilities)):
        return log.looks
    return ()


def _estimates(found: FloatArray, looks: tuple[int, ...], alpha: float, tests: int) -> Estimates:
    """`found` has rows of an estimate, its variance, its degrees of freedom, and its subjects."""
    values, variances, degrees, subjects = found.T
    level = alpha / tests
    errors = np.sqrt(variances)
    critical: float | FloatArray
    with np.errstate(all="ignore"):
        # Student's t is turned into a normal score, and the critical score back.
        scores = -ndtri(stdtr(degrees, -np.abs(values) / errors))
        if looks:
            critical = _critical(looks, level)
            p_values = _crossing(looks, scores)
        else:  # Robbins's (1970) normal mixture.
            critical = sequences.critical_scores(-math.log(level), subjects, _MIXING)
            p_values = np.exp(-sequences.log_ratio(scores, subjects, _MIXING))
        half_widths = -stdtrit(degrees, ndtr(-critical)) * errors
    return Estimates(
        values, values - half_widths, values + half_widths, np.minimum(p_values * tests, 1)
    )


def _crossing(looks: tuple[int, ...], scores: FloatArray) -> FloatArray:
    """An upper bound on the chance that the score is this far from zero at one of the looks.

    It is so at the first, or else at some look but not at the one before (Hunter 1976).
    """
    correlations = np.sqrt(np.divide(looks[:-1], looks[1:]))
    steps = owens_t(scores[..., None], np.sqrt((1 - correlations) / (1 + correlations)))
    return 2 * ndtr(-scores) + 4 * steps.sum(axis=-1)


@lru_cache(maxsize=64)
def _critical(looks: tuple[int, ...], level: float) -> float:
    from scipy.optimize import brentq

    return brentq(lambda score: math.log(_crossing(looks, np.array(score)) / level), 0, 30)
