"""The two ways to spend a holdout's rounds: in every context, or in a sample of contexts."""

import math
from typing import NamedTuple

import numpy as np

from allocgym.runners.certifying.holdout import Holdout
from allocgym.runners.certifying.screening import Screen
from allocgym.simmodels.statistics.betting import betting_limit
from allocgym.simmodels.statistics.bootstrap import tail_limit
from allocgym.simmodels.support import FloatArray

ENOUGH = 30
"""The fewest values from which an approximate limit is trusted."""
_MOST_LISTED = 32
_PILOT_SHARE = 0.05
_FEWEST_FINISHING = 12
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
    least = min(ENOUGH, rounds)
    shares = weights ** (2 / 3)  # Least total of weight / √rounds.
    counts = least + ((rounds - least * len(weights)) * shares / shares.sum()).astype(np.int64)
    drawn = [holdout.leads(x[None], n)[0] for x, n in zip(contexts, counts.tolist(), strict=True)]
    level = alpha / len(contexts)
    width = holdout.width
    limits = []
    errors = [np.zeros(1)]
    for context, weight, leads in zip(contexts, weights, drawn, strict=True):
        means = leads.mean(axis=1)
        spreads = holdout.rival_spreads(context)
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
    fewest = int(counts.min())
    effective = float((counts / weights).min())
    return Finding(float(weights @ limits), float(estimate), fewest, effective, dominated=dominated)


def _in_sampled_contexts(holdout: Holdout, rounds: int, alpha: float) -> Finding:
    """The bound of Mak, Morton and Wood (1999): sample means overstate a context's gap on average.

    Where a context needs many rounds, few could be measured, and a subgroup would go unseen. So
    many begin, those that look worst are likeliest to go on, and each that finishes counts by 1 /
    its chance. The total is unbiased for what measuring them all would have given.
    """
    stages, sd = _stages(holdout, rounds)
    contexts = holdout.contexts(stages[0][0])
    leads = holdout.leads(contexts, stages[0][1])
    typical = np.abs(leads.mean(axis=2).max(axis=1)).mean()
    longest = leads.max()
    gaps = _gaps(leads)
    hidden = 0.0
    if stages[1:]:
        screen = Screen(len(contexts), sd, holdout.rng)
        for count, more in stages[1:]:
            kept = leads[screen.keep(leads, count)]
            leads = np.concatenate([kept, holdout.leads(contexts[screen.going], more)], axis=2)
            longest = max(longest, leads.max())
        gaps = np.zeros(len(contexts))
        gaps[screen.going] = _gaps(leads) / screen.chances(leads)
        # Screening may have hidden a context that loses as the finishers win. Allow for one.
        mirrored = -leads[np.arange(len(leads)), leads.mean(axis=2).argmax(axis=1), None]
        hidden = float(np.mean(_gaps(mirrored) / screen.chances(mirrored)))
    if (width := holdout.width) is not None:
        limit = betting_limit(gaps, width, alpha)
    else:
        # Outcomes may have jumps that never happened to favour a rival. Allow for one that does.
        spread = holdout.spreads.max()
        total = sum(count * each for count, each in stages)
        jump = spread * len(contexts) / total if longest < spread / 4 else 0.0
        limit = tail_limit(gaps, max(typical, jump, hidden), alpha)
    count, each = stages[-1]
    return Finding(limit, float(gaps.mean()), len(contexts), count * each, len(contexts), count)


def _stages(holdout: Holdout, rounds: int) -> tuple[list[tuple[int, int]], float]:
    """Each stage's contexts and rounds in each, and an sd to screen by. A pilot is spent on them.

    Noise adds about `bias` / n to the bound, with n rounds a context. A subgroup that no context
    fell in adds 3 * `reach` / contexts. The plan balances the two.
    """
    if holdout.noiseless:
        return [(rounds, 1)], 0.0
    pilot = holdout.leads(holdout.contexts(max(1, int(rounds * _PILOT_SHARE / 4))), 4)
    rounds -= 4 * len(pilot)
    # Two independent means of one lead multiply to its square, on average, with no noise in it.
    products = pilot[..., :2].mean(axis=2) * pilot[..., 2:].mean(axis=2)
    gaps = np.sqrt(np.maximum(products.mean(axis=0), products.std(axis=0) / math.sqrt(len(pilot))))
    variances = pilot.var(axis=2, ddof=1).mean(axis=0)
    gaps = np.where(gaps > 0, gaps, np.sqrt(variances / len(pilot)))
    each = 0.0  # With no noise in the pilot, two rounds a context will do.
    if (seen := gaps > 0).any():
        bias = 0.4 * (variances[seen] / gaps[seen]).sum()
        reach = holdout.width or gaps[seen].min()
        each = math.sqrt(bias / reach * rounds / 3)
    # Weights of 1 / chance would widen the range that a bound for bounded outcomes rests on.
    if holdout.width is None and each >= 10 and rounds >= 8 * ENOUGH:
        first = max(1, int(min(each / 10, rounds / 6 / _FEWEST_SCREENED)))
        count = rounds // (6 * first)
        stages = [(count // 3**stage, first * 3**stage) for stage in range(3)]
        left = rounds - sum(count * more for count, more in stages)
        # Screening guards against subgroups, so the last contexts can take twice the rounds.
        last = min(count // 12, max(_FEWEST_FINISHING, int(left / (2 * each))))
        return [*stages, (last, left // last)], math.sqrt(variances[variances > 0].min())
    whole = max(2, int(min(each, rounds / (2 * ENOUGH))))
    return [(rounds // whole, whole)], 0.0


def _gaps(leads: FloatArray) -> FloatArray:
    return leads.mean(axis=2).max(axis=1).clip(min=0)
