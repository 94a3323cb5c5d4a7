"""Arms that share no coefficient, and that the prior does not link, are learnt apart.

A *block* is a run of arms, with the run of the state's entries that only they load on. The state's
covariance and its root are zero between blocks, so an outcome costs no more than its own block.
Under the default model each arm is a block. With a shared coefficient there is only one.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray


class Stack(NamedTuple):
    """Blocks of one shape, with a row of `arms` and a row of the state's `entries` for each."""

    arms: IntArray
    entries: IntArray

    def cut(self, loadings: FloatArray) -> FloatArray:
        """The blocks' own loadings, of shape (blocks, arms, terms, entries)."""
        return loadings[self.arms[:, :, None], :, self.entries[:, None]].swapaxes(2, 3)

    @property
    def squares(self) -> tuple[IntArray, IntArray]:
        """The index of the blocks in a matrix that has a row and a column for each entry."""
        return self.entries[:, :, None], self.entries[:, None]


def blocks_of(loadings: FloatArray) -> IntArray:
    """For each arm, where its block's arms begin and end, and where its entries begin and end."""
    arms, _, size = loadings.shape
    used = np.asarray(loadings.any(axis=1))
    entries = np.arange(size)
    ends = np.maximum.accumulate(np.where(used, entries + 1, 0).max(axis=1))
    starts = np.minimum.accumulate(np.where(used, entries, size).min(axis=1)[::-1])[::-1]
    # An arm that is known beforehand loads on nothing, and joins its neighbour.
    cuts = np.flatnonzero((ends[:-1] > 0) & (ends[:-1] <= starts[1:]) & used[1:].any(axis=1))
    firsts = np.r_[0, cuts + 1, arms]
    edges = np.r_[0, ends[cuts], size]
    table = np.column_stack([firsts[:-1], firsts[1:], edges[:-1], edges[1:]])
    return table.repeat(np.diff(firsts), axis=0)


def in_order_of_arms(loadings: FloatArray) -> IntArray:
    """An order of the state's entries in which there are more blocks, or else the present one."""
    order = np.argsort(loadings.any(axis=1).argmax(axis=0), kind="stable")
    before, after = (len(set(blocks_of(each)[:, 0])) for each in (loadings, loadings[..., order]))
    return order if after > before else np.arange(len(order))


def stacks_of(blocks: IntArray) -> list[Stack]:
    """The blocks by their shape, so that numpy can work on many at once."""
    by_shape = defaultdict(list)
    for first, last, start, stop in np.unique(blocks, axis=0).tolist():
        by_shape[last - first, stop - start].append((range(first, last), range(start, stop)))
    return [Stack(*map(np.array, zip(*alike, strict=True))) for alike in by_shape.values()]
