"""A linear model's posterior and its unknown noise, worked out afresh from sums of squares."""

from typing import NamedTuple

import numpy as np

from allocgym.policies.beliefs.labelling import Labelling
from allocgym.policies.beliefs.linear_blocks import stacks_of
from allocgym.policies.numerics.outliers import noise_groups
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.simmodels.statistics.moments import Values, merge
from allocgym.simmodels.support import FloatArray, IntArray, allowing_underflow

_EXACT = 1e-10  # A fit that leaves this share of an arm's sum of squares has shown no noise.


class Solution(NamedTuple):
    """Each arm's noise variance, and the state's posterior mean and covariance root under those."""

    noises: FloatArray
    state: FloatArray
    root: FloatArray


class LinearFit:
    """Each arm's sums of products of its standardised terms and its outcomes.

    Outcomes are measured from the arm's first, so a huge penalty costs no digits. The arms share
    one noise variance, but for any that are clearly far noisier, or that show no noise at all.
    """

    def __init__(
        self, labelling: Labelling, offsets: FloatArray, loadings: FloatArray, blocks: IntArray
    ) -> None:
        self._labelling = labelling
        arms, terms = offsets.shape
        raw = np.linalg.inv(labelling.standardiser)
        self._offsets = offsets @ raw.T
        self._loadings = raw @ loadings
        self._stacks = [(stack, stack.cut(self._loadings)) for stack in stacks_of(blocks)]
        self._sums = np.zeros((arms, terms + 1, terms + 1))
        self._origins = np.zeros(arms)
        self._new: list[tuple[int, FloatArray, int, float, float]] = []  # Not yet in the sums.
        self._all = 0, 0.0, 0.0

    def add(self, arm: int, terms: FloatArray, values: Values) -> None:
        self._new.append((arm, terms, *merge(0, 0.0, 0.0, values)))
        self._all = merge(*self._all, values)

    def keep(self) -> None:
        """Take the new outcomes into the sums for good."""
        self._sums, self._origins = self._with_new()
        self._new = []

    @allowing_underflow
    @on_one_thread
    def solve(self, centre: FloatArray) -> Solution:
        """The posterior from all outcomes, for a prior whose state has this mean."""
        sums, origins = self._with_new()
        count, mean, squares = self._all
        spread = squares / (count - 1) if squares else mean**2 or 1.0
        noises, pooled = self._own_noises(sums, spread)
        for _ in range(1 if self._labelling.vague else 4):  # Only a given prior moves with them.
            _, state, root = self._given(noises, centre, sums, origins)
            used = self._uncertainties(root, sums) / noises
            freedom = (sums[:, 0, 0] - used)[pooled].sum()
            if freedom < 1.5:  # Too few residuals to tell noise from signal.
                break
            errors = self._errors(state, origins)
            residual = np.einsum("at,ats,as->a", errors, sums, errors)[pooled].sum()
            common = max(residual / freedom, 1e-12 * noises[pooled].min())
            noises = np.where(pooled | (noises == noises[pooled].min()), common, noises)
        return self._given(noises, centre, sums, origins)

    def _with_new(self) -> tuple[FloatArray, FloatArray]:
        sums = self._sums.copy()
        origins = self._origins.copy()
        if self._new:
            arms, terms, counts, means, squares = map(np.array, zip(*self._new, strict=True))
            owners, firsts, sizes = np.unique(arms, return_index=True, return_counts=True)
            origins[owners] = np.where(sums[owners, 0, 0], origins[owners], means[firsts])
            rows = np.column_stack([terms @ self._labelling.standardiser, means - origins[arms]])
            order = np.argsort(arms, kind="stable")
            for arm, own in zip(owners, np.split(order, sizes.cumsum()[:-1]), strict=True):
                sums[arm] += rows[own].T * counts[own] @ rows[own]
                sums[arm, -1, -1] += squares[own].sum()
        return sums, origins

    @staticmethod
    def _own_noises(sums: FloatArray, spread: float) -> tuple[FloatArray, np.ndarray]:
        """A first estimate from each arm's own regression, and which arms are in the main pool."""
        strengths, axes = np.linalg.eigh(sums[:, :-1, :-1])
        informed = strengths > 1e-10 * strengths[:, -1:]
        explained = np.einsum("at,ats->as", sums[:, :-1, -1], axes) ** 2 * informed
        squares = sums[:, -1, -1] - (explained / np.where(informed, strengths, 1)).sum(axis=1)
        freedoms = np.round(sums[:, 0, 0]) - informed.sum(axis=1)
        noisy = (freedoms > 0) & (squares > _EXACT * sums[:, -1, -1])
        if not noisy.any():
            return np.full(len(sums), spread), np.ones(len(sums), dtype=bool)
        groups = noise_groups(squares * noisy, freedoms)
        pools = np.bincount(groups, squares * noisy) / np.bincount(groups, freedoms * noisy)
        pooled = (groups == 0) & (noisy | (freedoms == 0))
        if freedoms[noisy].sum() < 1.5:
            return np.full(len(sums), spread), pooled
        # What rounding and the prior leave of a vast slope must not pass for a fault of the model.
        return np.maximum(pools[groups], ~noisy * _EXACT * sums[:, -1, -1]), pooled

    def _errors(self, state: FloatArray, origins: FloatArray) -> FloatArray:
        """For each arm, the weights of its terms and outcome that make a residual."""
        coefficients = self._offsets + self._loadings @ state
        coefficients[:, 0] -= origins
        return np.column_stack([-coefficients, np.ones(len(origins))])

    def _uncertainties(self, root: FloatArray, sums: FloatArray) -> FloatArray:
        """For each arm, the posterior variance of its mean, summed over its outcomes' contexts."""
        variances = np.empty(len(sums))
        for stack, loadings in self._stacks:
            seen = loadings @ root[stack.squares][:, None]
            variances[stack.arms] = (sums[stack.arms, :-1, :-1] @ seen * seen).sum(axis=(2, 3))
        return variances

    def _given(
        self, noises: FloatArray, centre: FloatArray, sums: FloatArray, origins: FloatArray
    ) -> Solution:
        sds = self._labelling.prior_sds(noises)
        weighted = sums[:, :-1] / noises[:, None, None]
        pulls = np.einsum("ats,as->at", weighted, self._errors(centre, origins))
        state = centre.copy()
        root = np.zeros((len(sds), len(sds)))
        for stack, loadings in self._stacks:
            own = sds[stack.entries]
            loadings = loadings * own[:, None, None]
            flat = loadings.reshape(len(own), -1, own.shape[1])
            weighed = (weighted[stack.arms, :, :-1] @ loadings).reshape(flat.shape)
            strengths, axes = np.linalg.eigh(flat.swapaxes(1, 2) @ weighed)
            informed = strengths > 1e-15 * len(sds) * strengths[:, -1:]
            precision = informed * strengths + 1
            pull = (pulls[stack.arms].reshape(len(own), 1, -1) @ flat @ axes)[:, 0]
            state[stack.entries] += own * np.einsum("bes,bs->be", axes, informed * pull / precision)
            # Of all roots, the symmetric one does not turn with rounding where strengths are equal.
            symmetric = axes / np.sqrt(precision[:, None]) @ axes.swapaxes(1, 2)
            root[stack.squares] = own[..., None] * symmetric
        return Solution(noises, state, root)
