"""Gaussian-process regression for one arm."""

import copy
import math
from numbers import Real

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.spatial.distance import cdist

from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.kernels import KERNELS, Surface, correlation
from allocgym.policies.numerics.gaussian_process.likelihood import (
    JITTER,
    Data,
    Likelihood,
    solve_lower,
)
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.simmodels.statistics.moments import Values, merge
from allocgym.simmodels.support import FloatArray, allowing_underflow, checks


class GaussianProcess:
    """A `KrigingModel` of some outcomes, in their own units.

    Outcomes are kept as a count, a mean and a sum of squares for each distinct context. After the
    first `fit`, each further one extends the posterior by rank one, under the fitted parameters.

    `means` and `variances` follow the posterior at the `watched` contexts, and so does the whole
    `covariance` if asked for.
    """

    def __init__(
        self,
        inputs: Inputs,
        model: KrigingModel,
        watched: FloatArray | None = None,
        with_covariance: bool = False,
    ) -> None:
        self._inputs = inputs
        self._model = model
        self._with_covariance = with_covariance
        watched = np.empty((0, inputs.count)) if watched is None else watched
        self._watched = inputs.scaled(watched)
        self._watched_terms = inputs.trend(watched)
        self._data: dict[bytes, tuple[int, float, float]] = {}
        self._last: dict[str, FloatArray] = {}  # The logs of the parameters, for each kernel.
        self.stale = True
        """Whether there are outcomes that the parameters were not fitted to."""

    def add(self, context: FloatArray, values: Values) -> None:
        key = context.tobytes()
        self._data[key] = merge(*self._data.get(key, (0, 0.0, 0.0)), values)
        self.stale = True
        if self._last:
            self._extend(context, *merge(0, 0.0, 0.0, values)[:2])

    def expecting(self, context: FloatArray, count: int) -> "GaussianProcess":
        """After a fit: a copy to predict from, whose variances allow for outcomes still to come."""
        twin = copy.copy(self)
        twin._extend(context, count, None)
        return twin

    def table(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The distinct contexts, and their counts, means and sums of squares."""
        contexts = np.frombuffer(b"".join(self._data)).reshape(len(self._data), self._inputs.count)
        counts, means, squares = np.reshape(list(self._data.values()), (-1, 3)).T
        return contexts, counts, means, squares

    @allowing_underflow
    @on_one_thread
    def fit(self, spare_scale: float = 1.0, search: bool = True) -> None:
        """Fit what the model leaves open. `spare_scale` serves if all outcomes are equal.

        Without `search`, it only factorises again, under the last fit's parameters.
        """
        model = self._model
        inputs = self._inputs
        contexts, counts, means, squares = self.table()
        points = inputs.scaled(contexts)
        known_trend = not inputs.fits_trend
        if model.trend == "median":
            centre = _median_level(points, means)
        elif isinstance(model.trend, Real):
            centre = float(model.trend)
        else:  # Taken from a value at hand, equal outcomes have a variance of exactly zero.
            centre = float(means[0] + counts @ (means - means[0]) / counts.sum())
        spread = counts @ (means - centre) ** 2 + squares.sum()
        scale = math.sqrt(spread / max(counts.sum() - 1, 1)) or spare_scale
        terms = inputs.trend(contexts)[:, : 0 if known_trend else None]
        sizes = np.abs(terms).max(axis=0, initial=1e-300)
        noise = np.array([self._own_noise(context) for context in contexts]) / scale**2
        standard = (means - centre) / scale
        data = Data(points, terms / sizes, counts, standard, squares / scale**2, noise)

        given = np.full(inputs.count + 2, np.nan)
        given[:-2] = np.nan if model.lengths is None else np.log(model.lengths)
        given[-2] = np.nan if model.variance is None else math.log(model.variance / scale**2)
        kernels = KERNELS if model.kernel == "auto" else (model.kernel,)
        fits = {
            kernel: Likelihood(data, kernel, inputs.owners, model.fit == "map")
            for kernel in kernels
        }
        self._last = {
            kernel: fits[kernel].maximise(given, self._last.get(kernel))
            if search
            else np.where(np.isnan(given), self._last[kernel], given)
            for kernel in fits
        }
        self.kernel = kernels[0]
        if len(kernels) > 1:
            self.kernel = min(fits, key=lambda k: round(fits[k].loss(self._last[k])[0], 2))
        self._likelihood = fits[self.kernel]
        self._logs = self._last[self.kernel]
        self.lengths = np.exp(self._logs[:-2])
        self.variance, self._shared_noise = (scale**2 * np.exp(self._logs[-2:])).tolist()

        found = self._likelihood.factorise(self._logs)
        self.trend = np.zeros(len(inputs.trend.terms))
        self.trend[: len(sizes)] = scale * found.trend / sizes
        self.trend[0] += centre
        self._points = points
        self._root = scale * found.root
        self._whitened = found.whitened
        jitter = found.signal.diagonal() - np.exp(self._logs[-2])
        self.errors = scale**2 * (found.noise / counts + jitter)
        """The variance of each distinct context's mean about the process, at the last fit."""
        self.stale = False
        self._seen = solve_lower(self._root, self._prior(points, self._watched))
        self.means = self._watched_terms @ self.trend + self._whitened @ self._seen
        self._variances = self.variance - (self._seen**2).sum(axis=0)
        if self._with_covariance:
            self.covariance = self._prior(self._watched, self._watched) - self._seen.T @ self._seen

    @property
    def variances(self) -> FloatArray:
        return np.maximum(self._variances, JITTER * self.variance)

    def noise(self, context: FloatArray) -> float:
        """The variance of an outcome in a context."""
        own = self._own_noise(context)
        return self._shared_noise if math.isnan(own) else own

    @allowing_underflow
    def predict(self, contexts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The posterior mean and variance of the mean outcome, with the trend taken as known."""
        seen = solve_lower(self._root, self._prior(self._inputs.scaled(contexts), self._points).T)
        means = self._inputs.trend(contexts) @ self.trend + self._whitened @ seen
        return means, self._left(np.einsum("ij,ij->j", seen, seen))

    @allowing_underflow
    def predict_roughly(self, contexts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `predict`, but each variance is the larger one that the most telling point leaves.

        A context then costs as much as there are points, and not as their square.
        """
        prior = self._prior(self._inputs.scaled(contexts), self._points)
        weights = solve_lower(self._root, self._whitened, transposed=True)
        means = self._inputs.trend(contexts) @ self.trend + prior @ weights
        prior /= np.linalg.norm(self._root, axis=1)
        return means, self._left(prior.max(axis=1) ** 2)

    @allowing_underflow
    def jackknife(self) -> FloatArray:
        """Right after a fit: each distinct context's mean, less its prediction from the others.

        The parameters and the trend stay as fitted, so one factorisation gives them all.
        """
        inverse = dtrtri(self._root, lower=True)[0]
        return self._whitened @ inverse / np.einsum("ij,ij->j", inverse, inverse)

    @allowing_underflow
    def surface(self) -> Surface:
        """The posterior mean, as a rule keeps it."""
        inputs = self._inputs
        weights = solve_lower(self._root, self._whitened, transposed=True)
        lengths = self.lengths[inputs.owners] * inputs.widths
        points = self._points * inputs.widths
        return Surface(self.kernel, lengths, points, self.variance * weights, self.trend)

    def _left(self, explained: FloatArray) -> FloatArray:
        return np.maximum(self.variance - explained, JITTER * self.variance)

    def _own_noise(self, context: FloatArray) -> float:
        """The noise variance in a context if it is given or measured there, and else NaN."""
        given = self._model.noise_sd
        if given is None:
            return math.nan
        if callable(given):
            return checks.number("noise_sd(context)", float(given(context)), least=0) ** 2
        if given != "per point":
            return given**2
        count, _, squares = self._data.get(context.tobytes(), (0, 0.0, 0.0))
        return squares / (count - 1) if squares else math.nan

    def _prior(self, first: FloatArray, second: FloatArray) -> FloatArray:
        lengths = self.lengths[self._inputs.owners]
        prior = correlation(self.kernel, first, second, lengths)
        prior *= self.variance
        return prior

    @allowing_underflow
    def _extend(self, context: FloatArray, count: int, mean: float | None) -> None:
        """Border the factorisation with one more mean, even at a point that it has already.

        A mean that is not known yet is taken to be as expected, so it moves only the variances.
        """
        size = len(self._root)
        point = self._inputs.scaled(context[None])
        prior = self._prior(point, np.concatenate([self._points, self._watched]))[0]
        row = solve_lower(self._root, prior[:size])
        left = max(self.variance - row @ row, 0) + JITTER * self.variance
        sd = math.sqrt(left + self.noise(context) / count)
        expected = self._inputs.trend.row(context) @ self.trend + row @ self._whitened
        surprise = 0.0 if mean is None else (mean - expected) / sd
        seen = (prior[size:] - row @ self._seen) / sd

        root = np.zeros((size + 1, size + 1), order="F")
        root[:size, :size] = self._root
        root[size, :size] = row
        root[size, size] = sd
        self._root = root
        self._whitened = np.append(self._whitened, surprise)
        self._points = np.concatenate([self._points, point])
        self._seen = np.concatenate([self._seen, seen[None]])
        self.means = self.means + surprise * seen
        self._variances = self._variances - seen**2
        if self._with_covariance:
            self.covariance = self.covariance - seen[:, None] * seen


def _median_level(points: FloatArray, means: FloatArray) -> float:
    """The median over the space, in which a point counts for the room around it."""
    distances = cdist(points, points) + np.diag(np.full(len(points), 9.0))
    order = np.argsort(means)
    room = np.cumsum(distances.min(axis=1)[order] ** points.shape[1])
    return float(means[order[np.searchsorted(room, room[-1] * (0.5 - 1e-9))]])
