"""The two ways to spend a holdout's rounds: in every context, or in a sample of contexts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from allocgym.runners.analysis.upper_limits import betting_limit, tail_limit
from allocgym.runners.decisions.certifying.holdout import Holdout
from allocgym.simmodels.support import FloatArray, IntArray

ENOUGH = 30
"""The fewest values from which an approximate limit is trusted."""
_MOST_LISTED = 32
_PILOT_SHARE = 0.05
_FEWEST_FINISHING = 16
_FEWEST_SCREENED = 300
"""So many contexts meet a subgroup of 1 in 100, 95 times in 100."""


class Finding(NamedTuple):
    """A limit for the opportunity cost, and how much stands behind it.

    Attributes:
        limit: The upper confidence limit.
        estimate: The mean lead of the best sample mean over the chosen arm's.
        values: The fewest independent values behind any part of the limit.
        rounds: The number of rounds in which an event had its chance to show, wherever it is.
        contexts: The contexts drawn, or `None` if the whole population was sampled.
        followed: How many of those were measured to the end.
        dominated: Whether one round holds most of the variance that matters.
    """

    limit: float
    estimate: float
    values: int
    rounds: float
    contexts: int | None = None
    followed: int | None = None
    dominated: bool = False


def measure(holdout: Holdout, rounds: int, alpha: float) -> Finding:
    """Spend at most so many rounds, in the way that suits the population."""
    covariates = holdout.task.covariates
    size = covariates.size or math.inf
    if holdout.noiseless and size <= rounds:
        contexts, weights = covariates.representative(int(size))
        cost = float(weights @ _gaps(holdout.leads(contexts, min(2, rounds // len(weights)))))
        return Finding(cost, cost, len(contexts), len(contexts))
    if size <= max(1, min(_MOST_LISTED, rounds // (2 * ENOUGH))):
        return _in_every_context(holdout, *covariates.representative(int(size)), rounds, alpha)
    return _in_sampled_contexts(holdout, rounds, alpha)


def _in_every_context(
    holdout: Holdout, contexts: FloatArray, weights: FloatArray, rounds: int, alpha: float
) -> Finding:
    """Each context takes an equal part of alpha. Rivals need not: only the truly best matters."""
    least, shares = min(ENOUGH, rounds), weights ** (2 / 3)  # Least total of weight / √rounds.
    counts = least + ((rounds - least * len(weights)) * shares / shares.sum()).astype(np.int64)
    drawn = [holdout.leads(x[None], n)[0] for x, n in zip(contexts, counts.tolist(), strict=True)]
    level, width, limits, errors = alpha / len(contexts), holdout.width, [], [np.zeros(1)]
    for context, weight, leads in zip(contexts, weights, drawn, strict=True):
        means, spreads = leads.mean(axis=1), holdout.rival_spreads(context)
        if width is None:
            each = [tail_limit(*rival, level) for rival in zip(leads, means + spreads, strict=True)]
        else:
            each = [betting_limit(rival, width, level) for rival in leads]
        best = int(np.argmax(each))
        limits.append(max(0.0, each[best]))
        if each[best] > 0 and np.ptp(leads[best]) > spreads[best] / 4:
            errors.append((leads[best] - means[best]) * weight / leads.shape[1])
    squares = np.concatenate(errors) ** 2
    dominated = bool(squares.max() > squares.sum() / 2)
    estimate = weights @ [_gaps(leads[None])[0] for leads in drawn]
    fewest, effective = int(counts.min()), float((counts / weights).min())
    return Finding(float(weights @ limits), float(estimate), fewest, effective, dominated=dominated)


def _in_sampled_contexts(holdout: Holdout, rounds: int, alpha: float) -> Finding:
    """The bound of Mak, Morton and Wood (1999): sample means overstate a context's gap on average.

    Where a context needs many rounds, few could be measured, and a subgroup would go unseen. So
    many begin, those that look worst are likeliest to go on, and each that finishes counts by 1 /
    its chance. The total is unbiased for what measuring them all would have given.
    """
    stages = _stages(holdout, rounds)
    contexts = holdout.contexts(stages[0][0])
    leads = holdout.leads(contexts, stages[0][1])
    looks = leads.mean(axis=2).max(axis=1)
    going, chances, longest = np.arange(len(contexts)), np.ones(len(contexts)), leads.max()
    for count, more in stages[1:]:
        picked, chance = pick(leads.mean(axis=2).max(axis=1), count, holdout.rng)
        going, chances = going[picked], (chances * chance)[picked]
        leads = np.concatenate([leads[picked], holdout.leads(contexts[going], more)], axis=2)
        longest = max(longest, leads.max())
    gaps = np.zeros(len(contexts))
    gaps[going] = _gaps(leads) / chances
    if (width := holdout.width) is not None:
        limit = betting_limit(gaps, width, alpha)
    else:
        # Outcomes may have jumps that never happened to favour a rival. Allow for one that does.
        spread, total = holdout.spreads.max(), sum(count * each for count, each in stages)
        jump = spread * len(contexts) / total if longest < spread / 4 else 0.0
        # If most contexts looked alike, as with rare events, screening may have hidden a bad one.
        blind = np.unique(looks, return_counts=True)[1].max() > len(looks) / 2
        hidden = _gaps(leads).max() / np.median(chances) if blind else 0.0
        limit = tail_limit(gaps, max(np.abs(looks).mean(), jump, hidden), alpha)
    count, each = stages[-1]
    return Finding(limit, float(gaps.mean()), len(contexts), count * each, len(contexts), count)


def _stages(holdout: Holdout, rounds: int) -> list[tuple[int, int]]:
    """For each stage, the number of contexts and the rounds in each. A pilot is spent to choose.

    Noise adds about `bias` / n to the bound, with n rounds a context. A subgroup that no context
    fell in adds 3 * `reach` / contexts. The plan balances the two.
    """
    if holdout.noiseless:
        return [(rounds, 1)]
    pilot = holdout.leads(holdout.contexts(max(1, int(rounds * _PILOT_SHARE / 4))), 4)
    rounds -= 4 * len(pilot)
    # Two independent means of one lead multiply to its square, on average, with no noise in it.
    products = pilot[..., :2].mean(axis=2) * pilot[..., 2:].mean(axis=2)
    gaps = np.sqrt(np.maximum(products.mean(axis=0), products.std(axis=0) / math.sqrt(len(pilot))))
    variances = pilot.var(axis=2, ddof=1).mean(axis=0)
    gaps = np.where(gaps > 0, gaps, np.sqrt(variances / len(pilot)))
    each = 0.0  # With no noise in the pilot, two rounds a context will do.
    if (seen := gaps > 0).any():
        bias, reach = 0.4 * (variances[seen] / gaps[seen]).sum(), holdout.width or gaps[seen].min()
        each = math.sqrt(bias / reach * rounds / 3)
    # Weights of 1 / chance would widen the range that a bound for bounded outcomes rests on.
    if holdout.width is None and each >= 10 and rounds >= 8 * ENOUGH:
        first = max(1, int(min(each / 10, rounds / 4 / _FEWEST_SCREENED)))
        count = rounds // (4 * first)
        left = rounds - count * first - count // 4 * 4 * first
        # Screening guards against subgroups, so the last contexts can take twice the rounds.
        last = min(count // 12, max(_FEWEST_FINISHING, int(left / (2 * each))))
        return [(count, first), (count // 4, 4 * first), (last, left // last)]
    whole = max(2, int(min(each, rounds / (2 * ENOUGH))))
    return [(rounds // whole, whole)]


def pick(looks: FloatArray, count: int, rng: Generator) -> tuple[IntArray, FloatArray]:
    """`count` distinct positions, and the chance that each of all had.

    The chance is in proportion to 1 / √rank, up to 1. Equal looks have equal chances.
    """
    order = np.argsort(-looks, kind="stable")
    _, ties = np.unique(looks[order], return_inverse=True)
    shares = (np.bincount(ties, np.arange(1, len(looks) + 1) ** -0.5) / np.bincount(ties))[ties]
    scales = (count - np.arange(len(looks))) / shares[::-1].cumsum()[::-1]
    sure, chances = int((scales * shares <= 1).argmax()), np.ones(len(looks))
    chances[order[sure:]] = scales[sure] * shares[sure:]
    places = chances[order].cumsum()[:-1].searchsorted(rng.random() + np.arange(count), "right")
    return order[places], chances


def _gaps(leads: FloatArray) -> FloatArray:
    return leads.mean(axis=2).max(axis=1).clip(min=0)
