"""The likelihood of replicated outcomes under a Gaussian process, and its maximum."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dpotrf, dpotri, dtrtrs
from scipy.spatial.distance import cdist

from allocgym.policies.numerics.gaussian_process.kernels import correlation_and_slope
from allocgym.simmodels.support import FloatArray, IntArray

JITTER = 1e-10
"""The share of the process's variance added at each point, so that close points stay solvable."""

# For a length, the variance and the noise variance, on standardised outcomes.
_PRIOR_SHAPES = (3.0, 2.0, 1.1)
_PRIOR_RATES = (6.0, 0.15, 0.05)
_LOWEST = (5e-3, 1e-4, 1e-9)
_HIGHEST = (50.0, 1e4, 1e2)
_STARTS = [(length, 1.0, noise) for length in (0.3, 1, 0.1, 0.03) for noise in (0.1, 1e-3)]


class Data(NamedTuple):
    """Standardised outcomes at distinct points. `noise` is NaN where it is the fitted one."""

    points: FloatArray
    terms: FloatArray
    counts: FloatArray
    means: FloatArray
    squares: FloatArray
    noise: FloatArray


class Factorised(NamedTuple):
    """The covariance of the means is `root @ root.T`, and `root @ whitened` their residuals."""

    root: FloatArray
    whitened: FloatArray
    trend: FloatArray
    noise: FloatArray
    signal: FloatArray
    slopes: FloatArray


class Likelihood:
    """A function of the logs of the lengths, the variance and the noise variance.

    The trend's coefficients are at their best (generalised least squares). The replicates at a
    point enter through their count, mean and sum of squares, which loses nothing.
    """

    def __init__(self, data: Data, kernel: str, owners: IntArray, priors: bool) -> None:
        self._data = data
        self._kernel = kernel
        self._owners = owners
        self._priors = priors
        self._shared = np.isnan(data.noise)
        self._replicates = (data.counts[self._shared] - 1).sum()
        self._scatter = data.squares[self._shared].sum()

    def factorise(self, logs: FloatArray) -> Factorised:
        data = self._data
        parameters = np.exp(logs)
        variance = parameters[-2]
        points = data.points / parameters[self._owners]
        signal, slopes = correlation_and_slope(self._kernel, cdist(points, points, "sqeuclidean"))
        signal = variance * signal
        noise = np.where(self._shared, parameters[-1], data.noise)
        diagonal = np.einsum("ii->i", signal)
        jitter = JITTER * variance
        while True:
            diagonal += jitter
            covariance = signal.copy().T  # In the order that LAPACK works in.
            np.einsum("ii->i", covariance)[:] += noise / data.counts
            root, failed = dpotrf(covariance, lower=True, overwrite_a=True)
            if not failed:
                break
            if not jitter < variance:
                raise ValueError("the outcomes' covariance cannot be factorised: rescale them")
            jitter *= 100
        solved = solve_lower(root, np.column_stack([data.means, data.terms]))
        whitened = solved[:, 0]
        terms = solved[:, 1:]
        trend: FloatArray
        if terms.shape[1] == 1:
            trend = whitened @ terms / (terms[:, 0] @ terms[:, 0])
        else:
            trend = np.asarray(np.linalg.lstsq(terms, whitened, rcond=1e-10)[0], np.float64)
        return Factorised(root, whitened - terms @ trend, trend, noise, signal, variance * slopes)

    def loss(self, logs: FloatArray) -> tuple[float, FloatArray]:
        """Minus the log likelihood or posterior, but for a constant, and its gradient."""
        data = self._data
        found = self.factorise(logs)
        parameters = np.exp(logs)
        value = found.whitened @ found.whitened / 2 + np.log(found.root.diagonal()).sum()
        misfit = misfit_of(found.root, found.whitened)
        by_column = length_gradient(misfit * found.slopes, data.points / parameters[self._owners])
        gradient = np.bincount(self._owners, by_column, len(logs)).astype(np.float64)
        gradient[-2] = np.vdot(misfit, found.signal)
        noise = parameters[-1]
        scatter = self._scatter / parameters[-1]
        gradient[-1] = noise * (misfit.diagonal() / data.counts) @ self._shared
        gradient[-1] += (self._replicates - scatter) / 2
        value += (self._replicates * logs[-1] + scatter) / 2
        if self._priors:
            powers = _each(_PRIOR_SHAPES, len(logs)) - 1
            rates = _each(_PRIOR_RATES, len(logs))
            value += rates @ parameters - powers @ logs
            gradient += rates * parameters - powers
        return float(value), gradient

    def maximise(self, given: FloatArray, last: FloatArray | None) -> FloatArray:
        """The best logs where `given` is NaN, starting from the `last` best.

        Without priors there can be several maxima, so the best of a few fresh starts is tried too.
        """
        from scipy.optimize import fmin_l_bfgs_b

        free = np.isnan(given)
        logs = np.where(free, np.log(_each(_STARTS[0], len(given))), given)
        free[-1] &= self._shared.any()
        if not free.any():
            return logs

        def loss(part: FloatArray, unit: float = 1.0) -> tuple[float, FloatArray]:
            logs[free] = part
            value, gradient = self.loss(logs)
            return value / unit, gradient[free] / unit

        starts = [] if last is None else [last[free]]
        if last is None or not self._priors:
            fresh = np.unique([np.log(_each(start, len(given)))[free] for start in _STARTS], axis=0)
            starts.append(min(fresh, key=lambda start: round(loss(start)[0], 3)))
        bounds = np.log([_each(_LOWEST, len(given)), _each(_HIGHEST, len(given))]).T[free]
        best = math.inf
        for start in starts:
            # The first step is as long as the gradient, which must not leap to a flat far corner.
            unit = 4.0 if self._priors else max(1.0, float(np.abs(loss(start)[1]).max()))
            part, value, _ = fmin_l_bfgs_b(
                loss, start, None, (unit,), bounds=bounds, pgtol=1e-2 / unit, factr=1e5
            )
            if value * unit < best - 1e-3:  # Rounding alone must not choose between equal maxima.
                best = value * unit
                found = part
        logs[free] = found
        return logs


def misfit_of(root: FloatArray, whitened: FloatArray) -> FloatArray:
    """Minus the log likelihood moves by the sum of this times any change in the covariance."""
    lower = dpotri(root, lower=True)[0]
    solved = solve_lower(root, whitened, True)
    misfit = np.add(lower, lower.T, order="F")
    np.einsum("ii->i", misfit)[:] = lower.diagonal()
    misfit = dger(-1.0, solved, solved, a=misfit, overwrite_a=True)
    misfit /= 2
    return misfit.T


def length_gradient(pulls: FloatArray, points: FloatArray) -> FloatArray:
    """By the log of each column's length. `pulls` are the misfit times the kernel's slopes."""
    return 2 * (pulls.sum(axis=0) @ points**2 - (points * (pulls @ points)).sum(axis=0))


def solve_lower(root: FloatArray, right: FloatArray, transposed: bool = False) -> FloatArray:
    """Solve a lower triangular system, without the checks that dwarf a small one."""
    return dtrtrs(root, right, lower=True, trans=transposed)[0] if right.size else right


def _each(values: tuple[float, float, float], size: int) -> FloatArray:
    return np.array([values[0]] * (size - 2) + [values[1], values[2]])
