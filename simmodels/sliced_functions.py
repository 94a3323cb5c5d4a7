"""Test functions of global optimisation as selection problems (Cakmak et al. 2024, section 7.1)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.support import FloatArray, checks, stats
from allocgym.simmodels.surfaces import NoisySurface

# The paper's ten contexts for Branin, as fractions of their range, their weights, and its scale.
_BRANIN_CONTEXTS = (0.9701, 0.7078, 0.4594, 0.9207, 0.6450, 0.7911, 0.1786, 0.3511, 0.5813, 0.2882)
_BRANIN_WEIGHTS = (0.03, 0.07, 0.2, 0.1, 0.15, 0.2, 0.02, 0.08, 0.1, 0.05)
_BRANIN_SCALE = 0.37


def branin(points: FloatArray) -> FloatArray:
    first = points[..., 0]
    second = points[..., 1]
    pi = np.pi
    valley = second - 5.1 / (4 * pi**2) * first**2 + 5 / pi * first - 6
    return -(valley**2 + 10 * (1 - 1 / (8 * pi)) * np.cos(first) + 10)


def griewank(points: FloatArray) -> FloatArray:
    waves = np.cos(points / np.sqrt([1, 2])).prod(axis=-1)
    return waves - (points**2).sum(axis=-1) / 4000 - 1


def hartmann(points: FloatArray) -> FloatArray:
    sharpness = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    peaks = np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    )
    distances = (sharpness * (points[..., None, :] - peaks / 1e4) ** 2).sum(axis=-1)
    return np.exp(-distances) @ np.array([1, 1.2, 3, 3.2])


def cosine8(points: FloatArray) -> FloatArray:
    return (0.1 * np.cos(5 * np.pi * points) - points**2).sum(axis=-1)


class _Setting(NamedTuple):
    function: Callable[[FloatArray], FloatArray]
    bounds: list[tuple[float, float]]
    arms: int
    contexts: int


_SETTINGS = {
    "Branin": _Setting(branin, [(-5, 10), (0, 15)], 10, 10),
    "Griewank": _Setting(griewank, [(-10, 10)] * 2, 10, 20),
    "Hartmann": _Setting(hartmann, [(0, 1)] * 3, 20, 20),
    "Cosine8": _Setting(cosine8, [(-1, 1)] * 8, 20, 40),
}


class SlicedFunction(NoisySurface):
    """A function whose first coordinate is the arm, evenly spaced, and whose others are covariates.

    It is scaled to a range of about 100. The contexts are a fixed random set, the paper's own for
    Branin, or with `continuous` uniform on the whole domain. Griewank and Cosine8 are even in the
    first coordinate, so their arms tie in pairs.
    """

    def __init__(
        self, name: str, arms: int | None = None, sd: float = 3.0, continuous: bool = False
    ) -> None:
        setting = _SETTINGS[checks.one_of("function", name, _SETTINGS)]
        low, high = np.transpose(setting.bounds)
        self._function = setting.function
        count = setting.arms if arms is None else checks.whole("arms", arms, 2)
        checks.few_enough("the problem", count)
        self._first = np.linspace(low[0], high[0], count)
        points = np.random.default_rng(0).uniform(low, high, (1000, len(low)))
        values = self._function(points)
        self.scale = _BRANIN_SCALE if name == "Branin" else float(100 / np.ptp(values))
        self.outcome_scale = (round(self.scale * values.mean(), -1), 20.0)

        names = [f"x{number}" for number in range(2, len(low) + 1)]
        covariates: Any
        if checks.flag("continuous", continuous):
            covariates = dict(
                zip(names, map(stats.uniform, low[1:], (high - low)[1:]), strict=True)
            )
        elif name == "Branin":
            covariates = Covariates.from_table(
                {"x2": 15 * np.array(_BRANIN_CONTEXTS)}, _BRANIN_WEIGHTS
            )
        else:
            covariates = Covariates.from_table(
                dict(zip(names, points[: setting.contexts, 1:].T, strict=True))
            )
        super().__init__(checks.labels("arms", count), covariates, sd, known_sd=False)

    def _mean(self, arm: int, context: FloatArray) -> float:
        return self.scale * float(self._function(np.append(self._first[arm], context)))

    def _means(self, contexts: FloatArray) -> FloatArray:
        points = np.empty((len(contexts), len(self._first), 1 + contexts.shape[1]))
        points[..., 0] = self._first
        points[..., 1:] = contexts[:, None]
        return self.scale * self._function(points)
