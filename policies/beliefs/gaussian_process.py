"""Gaussian-process regression on replicated outcomes."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from allocgym.policies.kernels import correlation_and_slope
from allocgym.policies.rules import Surface
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.moments import Values, merge

_KERNEL = "matern52"
_JITTER = 1e-10  # Of the process's variance, so that points very close together stay solvable.


class GaussianProcess:
    """A constant mean, a Matérn 5/2 kernel with a length for each input, and normal noise.

    Replicates are kept as a count, a mean and a sum of squares for each distinct point, which gives
    the same likelihood as the outcomes themselves. Inputs should have a spread of about one.
    """

    def __init__(self, inputs: int, noise_sd: float | None = None) -> None:
        self._inputs = inputs
        self._noise_sd = noise_sd
        self._data: dict[bytes, tuple[int, float, float]] = {}

    def add(self, point: FloatArray, values: Values) -> None:
        key = point.tobytes()
        self._data[key] = merge(*self._data.get(key, (0, 0.0, 0.0)), values)

    def surface(self) -> Surface:
        """The posterior mean, with the parameters that maximise the likelihood."""
        from scipy.optimize import minimize

        points = np.frombuffer(b"".join(self._data)).reshape(len(self._data), self._inputs)
        counts, means, squares = np.reshape(list(self._data.values()), (-1, 3)).T
        if len(points) < 2 or not np.ptp(means):
            level = float(means[0]) if len(means) else 0.0
            return Surface(_KERNEL, np.ones(self._inputs), points[:0], means[:0], level)
        centre, scale = means.mean(), means.std()
        known = None if self._noise_sd is None else (self._noise_sd / scale) ** 2
        fit = _Likelihood(points, counts, (means - centre) / scale, squares / scale**2, known)
        bounds = np.log([*[(0.02, 100.0)] * self._inputs, (1e-3, 1e4), (1e-9, 1e4)])
        starts = [np.log([*[length] * self._inputs, 1.0, 0.05]) for length in (0.3, 2.0)]
        fits = [minimize(fit, x, jac=True, method="L-BFGS-B", bounds=bounds) for x in starts]
        best = min(fits, key=lambda found: found.fun).x
        fit(best)
        weights, level = scale * fit.weights, float(centre + scale * fit.level)
        return Surface(_KERNEL, np.exp(best[:-2]), points, weights, level)


class _Likelihood:
    """Minus the log likelihood and its gradient, by the logs of lengths, variance and noise."""

    def __init__(
        self,
        points: FloatArray,
        counts: FloatArray,
        means: FloatArray,
        squares: FloatArray,
        noise: float | None,
    ) -> None:
        self._gaps = (points[:, None, :] - points[None, :, :]) ** 2
        self._counts, self._means, self._squares, self._noise = counts, means, squares, noise

    def __call__(self, logs: FloatArray) -> tuple[float, FloatArray]:
        inverse_squares, (variance, noise) = np.exp(-2 * logs[:-2]), np.exp(logs[-2:])
        noise = noise if self._noise is None else self._noise
        correlations, slopes = correlation_and_slope(_KERNEL, self._gaps @ inverse_squares)
        identity = np.eye(len(correlations))
        signal = variance * (correlations + _JITTER * identity)
        factor = cho_factor(signal + identity * noise / self._counts, lower=True)
        precision = cho_solve(factor, identity)
        self.level = precision.sum(axis=0) @ self._means / precision.sum()
        solved = cho_solve(factor, self._means - self.level)
        self.weights = variance * solved

        value = (self._means - self.level) @ solved / 2 + np.log(factor[0].diagonal()).sum()
        misfit = (precision - np.outer(solved, solved)) / 2
        by_lengths = variance * np.tensordot(misfit * slopes, self._gaps) * inverse_squares
        by_noise = 0.0
        if self._noise is None:  # The replicates' scatter about their means speaks of noise alone.
            replicates, scatter = (self._counts - 1).sum(), self._squares.sum() / noise
            value += (replicates * np.log(noise) + scatter) / 2
            by_noise = noise * (misfit.diagonal() / self._counts).sum() + (replicates - scatter) / 2
        return value, np.array([*by_lengths, (misfit * signal).sum(), by_noise])
