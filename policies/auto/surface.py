"""A smooth surface through some arms' means, from which to guess at a million others."""

import numpy as np

from allocgym.envs.messages.factors import Factors
from allocgym.policies.numerics.gaussian_process.kernels import Surface
from allocgym.policies.numerics.gaussian_process.likelihood import Data, Likelihood, solve_lower
from allocgym.simmodels.support import FloatArray, IntArray

_KERNEL = "matern52"
_AT_ONCE = 1 << 14
_DEEPEST = 10  # How far below the upper quartile a mean counts, in its distances from the best.


def without_cliffs(means: FloatArray) -> FloatArray:
    """A penalty becomes just a poor mean, since all else would look flat beside it."""
    middle = np.quantile(means, 0.75, method="higher")
    return means.clip(min=middle - _DEEPEST * (means.max() - middle or np.inf))


class FactorSurface:
    """A Gaussian process over the `factors`, fitted to the `means` of the `tried` arms.

    It is scaled to the region that they cover, so it shows finer detail as that shrinks.

    `halves` has two rows of means from separate replications. What both leave unexplained is the
    arms' own, and no noise.
    """

    def __init__(self, factors: Factors, tried: IntArray, halves: FloatArray) -> None:
        self._factors, self._tried = factors, tried
        self._centre, self._scale = halves.mean(), halves.mean(axis=0).std() or 1.0
        halves = (halves - self._centre) / self._scale
        means = halves.mean(axis=0)

        points, owners = factors.layout_of(tried)
        self._widths = np.ptp(points, axis=0) * np.sqrt(owners.max() + 1) * 2
        self._widths[self._widths == 0] = 1
        ones, unknown = np.ones(len(tried)), np.full(len(tried), np.nan)
        data = Data(points / self._widths, ones[:, None], ones, means, 0 * ones, unknown)
        likelihood = Likelihood(data, _KERNEL, owners, priors=True)
        logs = likelihood.maximise(np.full(owners.max() + 3, np.nan), None)
        found = likelihood.factorise(logs)
        weights = solve_lower(found.root, found.whitened, transposed=True)
        lengths = np.exp(logs[owners]) * self._widths
        self._surface = Surface(_KERNEL, lengths, points, np.exp(logs[-2]) * weights, found.trend)

        inverse = solve_lower(found.root, np.eye(len(tried)))
        precision = inverse.T @ inverse
        left_out = (halves - found.trend) @ precision / precision.diagonal()
        own, total = (np.mean(first * second) for first, second in (left_out, halves))
        agreement = own / max(np.mean(left_out**2), 1e-300)
        self.explains = agreement < 3 / np.sqrt(len(tried)) or own < total / 2
        """Whether the data leave it possible that the factors explain most of the differences."""
        self.error = self._scale * float(np.sqrt(np.mean(left_out.mean(axis=0) ** 2)))
        """How far it misses the mean of an arm that is left out of the fit."""
        self._own = np.exp(logs[-1]) * weights * max(2 * agreement / (1 + abs(agreement)), 0)

    def __call__(self, arms: IntArray) -> FloatArray:
        """Estimates of these arms' means. One that was tried keeps the part that is its own."""
        parts = np.array_split(arms, 1 + len(arms) // _AT_ONCE)
        layouts = (self._factors.layout_of(part).points for part in parts)
        found = np.concatenate([self._surface(at, np.ones((len(at), 1))) for at in layouts])
        _, places, tried = np.intersect1d(arms, self._tried, True, True)
        found[places] += self._own[tried]
        return self._centre + self._scale * found
