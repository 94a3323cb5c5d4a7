"""Telling the arms that are far noisier or far worse from the rest, which they must not spoil."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from allocgym.simmodels.support import FloatArray, IntArray

_LOUDER = 10
_BY_CHANCE = 1e-4
_FAR = 5  # In standard deviations of the better cells.
_VERY_FAR = 1000


def noise_groups(squares: FloatArray, freedoms: FloatArray | IntArray) -> IntArray:
    """Number the variances that can be pooled alike, from 0 for the quietest.

    A new group begins at a variance that is over ten times the pool of those below it, by more
    than chance explains. One that has shown no noise joins the group with the most data.
    """
    groups = np.zeros(len(squares), dtype=np.int64)
    shown = (squares > 0) & (freedoms >= 1)
    rising = np.flatnonzero(shown)[np.argsort(squares[shown] / freedoms[shown])]
    while len(rising) > 1:
        own = freedoms[rising[1:]]
        below = freedoms[rising[:-1]].cumsum()
        ratios = squares[rising[1:]] / own / (squares[rising[:-1]].cumsum() / below)
        louder = (ratios > _LOUDER) & (fdtrc(own, below, ratios) < _BY_CHANCE)
        if not louder.any():
            break
        rising = rising[louder.argmax() + 1 :]
        groups[rising] += 1
    if groups.any():
        groups[~shown] = np.bincount(groups[shown], freedoms[shown]).argmax()
    return groups


def far_below(
    means: FloatArray, variances: FloatArray, contexts: IntArray, share: float
) -> NDArray[np.bool_]:
    """Which cells lie far below the better ones, which are at least this `share` of all.

    Going down from the best, the first cell that is five standard deviations below the median of
    those above it begins the outliers. That counts the spread of their means, and their noise. A
    cell is let off if it is mostly its context that is low, as a model can allow for that.
    """
    order = np.argsort(-means)
    gaps = means[order[0]] - means[order]
    sizes = np.arange(1, len(means) + 1)
    spreads = (gaps**2).cumsum() / sizes - (gaps.cumsum() / sizes) ** 2
    noisy = variances[order] > 0  # Their geometric mean, which one loud cell does not swamp.
    logs = np.log(np.where(noisy, variances[order], 1)).cumsum() / noisy.cumsum().clip(min=1)
    scales = np.sqrt(spreads.clip(min=0) + np.exp(logs) * (noisy.cumsum() > 0))[:-1]
    middles = gaps[(sizes[:-1] - 1) // 2]
    splits = (gaps[1:] - middles > _FAR * scales) & (sizes[:-1] >= math.ceil(share * len(means)))
    if not splits.any():
        return np.zeros(len(means), dtype=bool)
    last = splits.argmax()
    depths = means[order[0]] - middles[last] - means
    best = np.full(contexts.max() + 1, -np.inf)
    np.maximum.at(best, contexts, means)
    own_fault = (best[contexts] - means > depths / 2) | (np.bincount(contexts)[contexts] == 1)
    return (means < means[order[last]]) & (own_fault | (depths > _VERY_FAR * scales[last]))
