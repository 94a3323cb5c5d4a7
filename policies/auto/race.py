"""Once the model is sure of the answer, samples go to what the data alone cannot yet show."""

import numpy as np
from scipy.special import ndtr

from allocgym.policies.auto.forecast import gap_variances
from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.simmodels.statistics.simultaneous import fewest_samples
from allocgym.simmodels.support import FloatArray, IntArray

# Heuristics.
_SURE = 0.4  # The race waits until the chance of a wrong answer is this share of alpha.
_MOST_GROWTH = 1.5  # Of a rival's samples in one stage, as it may need fewer than it seems to.


def race(belief: PooledBelief, planned: IntArray, size: int, alpha: float) -> IntArray | None:
    """At most `size` samples by arm, beyond those `planned`. `None` while the answer is in doubt.

    The rivals that are cheapest to rule out come first, and the leader keeps up with each. One that
    is ruled out gets no more, however noisy it is. When none is left, the leader and the runner-up
    share the stage, which narrows the answer's interval and keeps testing it.
    """
    means, covariances, _ = belief.posterior(keep=True).at(belief.grid(belief.task.contexts))
    ranking = np.argsort(-means[0], kind="stable")
    leader = ranking[0]
    gaps = means[0, leader] - means[0]
    chances = ndtr(-gaps / np.sqrt(gap_variances(covariances, ranking[:1])[0]))
    if chances[ranking[1:]].sum() > _SURE * alpha:
        return None

    totals = planned.copy()
    left = size
    for rival, depth in _rivals(belief, leader, gaps * belief.posterior().scale, alpha):
        for arm in (leader, rival):
            more = min(max(depth - totals[arm], 0), left)
            totals[arm] += more
            left -= more
    if left == size:
        runner_up = ranking[1]
        totals[leader] += np.clip((totals[runner_up] - totals[leader] + size + 1) // 2, 0, size)
        totals[runner_up] += size - (totals[leader] - planned[leader])
    return totals - planned


def _rivals(
    belief: PooledBelief, leader: int, gaps: FloatArray, alpha: float
) -> list[tuple[int, int]]:
    """Each arm that is not ruled out, the cheapest first, and the samples to bring it up to."""
    series = belief.series
    counts = series.own.counts
    share = alpha / len(counts)  # As in the report.
    limits = series.most_gained(leader, share)
    rivals = np.flatnonzero((limits >= 0) & (gaps > 0))
    counts = counts[rivals]
    # A limit's margin falls about as 1 / n, while the unseen value is most of it.
    margins = np.where(np.isfinite(limits), limits + gaps, 0)[rivals]
    fewest = fewest_samples(share)
    needed = np.maximum(counts * margins / gaps[rivals], np.maximum(counts + 1, fewest))
    depths = np.ceil(np.minimum(needed, np.maximum(_MOST_GROWTH * counts, fewest))).astype(int)
    order = np.lexsort((gaps[rivals], needed - counts))
    return list(zip(rivals[order].tolist(), depths[order].tolist(), strict=True))
