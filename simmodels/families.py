"""Families of problems, from which a training environment draws a new one for each episode."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from allocgym.simmodels.covariates import as_covariates
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import FloatArray, checks

Shape = tuple[int, int, int]
"""The numbers of episodes, groups and arms."""

Family = Callable[[Generator, Shape], Mapping[str, Any]]


class Problems(NamedTuple):
    """What a family drew. Each array has the whole `Shape`."""

    means: FloatArray
    sd: FloatArray
    binary: np.ndarray
    ar: FloatArray


def broad(rng: Generator, shape: Shape) -> dict[str, Any]:
    """Gaps from faint to clear, unequal noise, and binary outcomes in one episode of four."""
    each = shape[0], 1, 1
    effects, noise, sd = _effects_and_noise(rng, shape)
    levels = rng.uniform(-2, 2, (*shape[:2], 1))
    binary = rng.random(each) < 0.25
    means = np.where(binary, expit(levels + 2 * effects), levels + noise * effects)
    return {"means": means, "sd": sd, "binary": binary}


def restless(rng: Generator, shape: Shape) -> dict[str, Any]:
    """Normal arms around zero, whose values last for 2 to 50 steps."""
    effects, noise, sd = _effects_and_noise(rng, shape)
    lasting = _log_uniform(rng, 2, 50, (shape[0], 1, 1))
    return {"means": noise * effects, "sd": sd, "ar": 1 - 1 / lasting}


def _effects_and_noise(rng: Generator, shape: Shape) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The arms' effects in units of the typical noise, that noise, and each arm's own."""
    episodes, groups, arms = shape
    each = episodes, 1, 1
    pattern = rng.integers(5, size=each)
    effects = _patterned(rng, pattern, shape)
    if groups > 1:
        common = _patterned(rng, pattern, (episodes, 1, arms))
        shared = rng.random(each)
        effects = np.sqrt(shared) * common + np.sqrt(1 - shared) * effects
    noise = _log_uniform(rng, 0.25, 1, each)
    sd = noise * np.exp(rng.uniform(0, 0.5, each) * rng.standard_normal(shape))
    return _log_uniform(rng, 0.15, 1.5, each) * effects, noise, sd


def _patterned(rng: Generator, pattern: np.ndarray, shape: Shape) -> FloatArray:
    """Normal, uniform, skewed either way, or with one arm that stands out among equals."""
    uniform = rng.random(shape)
    skewed = rng.standard_exponential(shape) - 1
    alone = uniform == uniform.max(axis=2, keepdims=True)
    kinds = rng.standard_normal(shape), 12**0.5 * (uniform - 0.5), skewed, -skewed, 2.0 * alone
    return np.choose(pattern, kinds)


def _log_uniform(rng: Generator, low: float, high: float, shape: Shape) -> FloatArray:
    return low * (high / low) ** rng.random(shape)


class DrawnArms(Simulator):
    """Normal or binary arms, in equally likely groups, that are drawn anew for each episode."""

    vectorized = aligned = cheap = True

    def __init__(self, arms: int, groups: int, family: Family, moving: bool = False) -> None:
        checks.instance("family", family, Callable, "a function of (rng, shape)")
        self.arms = checks.labels("arms", checks.whole("arms", arms, 2))
        self.groups = checks.few_enough(
            "the problem", checks.whole("groups", groups, 1), "contexts"
        )
        checks.few_enough("the problem", groups * arms)
        if groups > 1:
            self.covariates = as_covariates({"group": [f"group {n + 1}" for n in range(groups)]})
        self.family = family
        self.moving = moving
        self.problem = self.draw(np.random.default_rng(0), 1)  # A bad family is refused at once.

    def draw(self, rng: Generator, episodes: int) -> Problems:
        shape = episodes, self.groups, len(self.arms)
        given = self.family(rng, shape)
        if not isinstance(given, Mapping) or "means" not in given:
            raise ValueError(f"family must return a dict with 'means', got {checks.show(given)}")
        for name in given:
            names = "means", "sd", "ar" if self.moving else "binary"
            checks.one_of("entry from the family:", name, names)
        binary = _spread(given, "binary", 0, shape) != 0
        means = _spread(given, "means", 0, shape)
        sd = _spread(given, "sd", 1, shape, least=0)
        checks.numbers("the family's means of binary arms", means[binary], least=0, most=1)
        return Problems(means, sd, binary, _spread(given, "ar", 0, shape, above=-1, below=1))

    @property
    def redraws(self) -> bool:
        return True

    def instance(self, rng: Generator) -> Self:
        drawn = copy.copy(self)
        drawn.problem = self.draw(rng, 1)
        return drawn

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        arm, context = self._checked(arm, context)
        cell = 0, int(context[0]) if self.groups > 1 else 0, arm
        if self.problem.binary[cell]:
            return (rng.random(n) < self.problem.means[cell]).astype(np.float64)
        return rng.normal(self.problem.means[cell], self.problem.sd[cell], n)

    def mean(self, contexts: FloatArray) -> FloatArray:
        return self._at(self.problem.means, contexts)

    def variance(self, contexts: FloatArray) -> FloatArray:
        means, sd, binary, _ = self.problem
        return self._at(np.where(binary, means * (1 - means), sd**2), contexts)

    def _at(self, table: FloatArray, contexts: FloatArray) -> FloatArray:
        groups = np.asarray(contexts)[:, 0] if self.groups > 1 else np.zeros(len(contexts))
        return table[0, groups.astype(np.int64)]


def _spread(
    given: Mapping[str, Any], name: str, default: float, shape: Shape, **limits: float
) -> FloatArray:
    """One of a family's entries, checked and given the whole shape."""
    entry = np.asarray(given.get(name, default))
    entry = entry * 1.0 if entry.dtype == bool else entry
    values = checks.numbers(f"the family's {name}", entry, None, **limits)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"the family's {name} has shape {values.shape}: it must broadcast to (episodes, "
            f"groups, arms), which is {shape}"
        ) from None
