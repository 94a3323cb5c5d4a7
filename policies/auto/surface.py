"""A smooth surface through some arms' means, from which to predict a million others.

    y₁, y₂   the tried arms' standardised means, from two separate halves of their replications
    K        the fitted covariance of their average, noise included, and m the fitted level
    e₁, e₂   the leave-one-out residuals, eₕ = K⁻¹ (yₕ − m) / diag(K⁻¹)

The two halves have independent noise. So mean(e₁ e₂) estimates the variance that is the arms' own,
which the factors do not explain, and mean(y₁ y₂) that of the true means in all.
"""

import numpy as np

from allocgym.envs.messages.factors import Factors
from allocgym.policies.numerics.gaussian_process.kernels import Surface
from allocgym.policies.numerics.gaussian_process.likelihood import Data, Likelihood, solve_lower
from allocgym.simmodels.support import FloatArray, IntArray

_KERNEL = "matern52"
_AT_ONCE = 1 << 14  # Arms to predict, which bounds the memory.
# Heuristics.
_DEEPEST = 10  # How far below the upper quartile a mean counts, in its distances from the best.
_SIGNIFICANT = 3  # Standard errors of the correlation between e₁ and e₂.


def without_cliffs(means: FloatArray) -> FloatArray:
    """Raise very poor means, such as a penalty's, beside which all else would look flat."""
    quartile = np.quantile(means, 0.75, method="higher")
    return means.clip(min=quartile - _DEEPEST * (means.max() - quartile or np.inf))


class FactorSurface:
    """A Gaussian process over the `factors`, fitted to the two `halves` of the `tried` arms' means.

    It is scaled to the region that they cover, so it shows finer detail as that shrinks.

    Attributes:
        explains: Whether the data leave it possible that the factors explain most of the variance.
        error: The root mean square by which it misses the mean of an arm that is left out.
    """

    def __init__(self, factors: Factors, tried: IntArray, halves: FloatArray) -> None:
        self._factors = factors
        self._tried = tried
        self._centre = halves.mean()
        self._scale = halves.mean(axis=0).std() or 1.0
        halves = (halves - self._centre) / self._scale

        points, owners = factors.layout_of(tried)
        widths = np.ptp(points, axis=0) * np.sqrt(owners.max() + 1) * 2
        widths[widths == 0] = 1
        ones = np.ones(len(tried))
        data = Data(
            points / widths, ones[:, None], ones, halves.mean(axis=0), 0 * ones, np.nan * ones
        )
        likelihood = Likelihood(data, _KERNEL, owners, priors=True)
        # The logs of a length for each factor, of the signal's variance, and of the noise's.
        logs = likelihood.maximise(np.full(owners.max() + 3, np.nan), None)
        fit = likelihood.factorise(logs)
        weights = solve_lower(fit.root, fit.whitened, transposed=True)
        lengths = np.exp(logs[owners]) * widths
        self._surface = Surface(_KERNEL, lengths, points, np.exp(logs[-2]) * weights, fit.trend)

        inverse = solve_lower(fit.root, np.eye(len(tried)))
        precision = inverse.T @ inverse
        residuals = (halves - fit.trend) @ precision / precision.diagonal()
        unexplained = np.mean(residuals[0] * residuals[1])
        total = np.mean(halves[0] * halves[1])
        correlation = unexplained / max(np.mean(residuals**2), 1e-300)
        self.explains = correlation < _SIGNIFICANT / np.sqrt(len(tried)) or unexplained < total / 2
        self.error = self._scale * float(np.sqrt(np.mean(residuals.mean(axis=0) ** 2)))
        # By the Spearman–Brown formula, this share of a tried arm's residual is real.
        reliability = max(2 * correlation / (1 + abs(correlation)), 0)
        self._own_parts = np.exp(logs[-1]) * weights * reliability

    def __call__(self, arms: IntArray) -> FloatArray:
        """Estimates of these arms' means. One that was tried keeps the part that is its own."""
        parts = np.array_split(arms, 1 + len(arms) // _AT_ONCE)
        layouts = (self._factors.layout_of(part).points for part in parts)
        means = np.concatenate([self._surface(at, np.ones((len(at), 1))) for at in layouts])
        _, places, tried = np.intersect1d(
            arms, self._tried, assume_unique=True, return_indices=True
        )
        means[places] += self._own_parts[tried]
        return self._centre + self._scale * means
