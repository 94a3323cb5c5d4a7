"""Arms with no covariates: normal and Bernoulli."""

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import FloatArray, checks


class _PlainArms(Simulator):
    def __init__(
        self, means: FloatArray, arms: Iterable[str] | None, minimize: bool, shuffle: bool
    ) -> None:
        self.means = means
        self.arms = arm_labels(arms, len(means))
        self.minimize = checks.flag("minimize", minimize)
        self.shuffle = checks.flag("shuffle", shuffle)

    def mean(self, contexts: Any = None) -> FloatArray:
        return np.tile(self.means, (len(self.covariates.schema.parse(contexts)), 1))

    @property
    def redraws(self) -> bool:
        return self.shuffle

    def instance(self, rng: Generator) -> Self:
        if not self.shuffle:
            return self
        drawn = copy.copy(self)
        drawn.means = rng.permutation(self.means)
        return drawn


class NormalArms(_PlainArms):
    """Arms with normal outcomes and no covariates.

    Args:
        means: Each arm's true mean.
        sd: The standard deviation of an outcome: one number, or one for each arm.
        arms: The arms' labels. By default they are "0", "1", and so on.
        minimize: Whether smaller outcomes are better. By default larger ones are.
        known_sd: Whether agents are told `sd`.
        shuffle: Whether each episode deals the true means out to the arms in a new order.
        prior_sd: The standard deviation of an independent normal amount that each episode adds
            to each true mean. By default nothing is added.

    Example:
        >>> import numpy as np
        >>> from allocgym.simmodels import NormalArms
        >>> NormalArms([0, 10], sd=2).sample(1, None, 2, np.random.default_rng(0)).round(2).tolist()
        [10.25, 9.74]
    """

    vectorized = aligned = cheap = normal = True

    def __init__(
        self,
        means: ArrayLike,
        sd: ArrayLike = 1.0,
        *,
        arms: Iterable[str] | None = None,
        minimize: bool = False,
        known_sd: bool = False,
        shuffle: bool = False,
        prior_sd: float = 0.0,
    ) -> None:
        super().__init__(checks.numbers("means", means), arms, minimize, shuffle)
        self.sd = checks.per_arm("sd", sd, len(self.arms))
        self.prior_sd = checks.number("prior_sd", prior_sd, least=0)
        self.noise_sd = self.sd if checks.flag("known_sd", known_sd) else None

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        arm, _ = self._checked(arm, context)
        return rng.normal(self.means[arm], self.sd[arm], n)

    def variance(self, contexts: FloatArray) -> FloatArray:
        return np.tile(self.sd**2, (len(contexts), 1))

    @property
    def redraws(self) -> bool:
        return self.shuffle or self.prior_sd > 0

    def instance(self, rng: Generator) -> Self:
        drawn = super().instance(rng)
        if self.prior_sd:
            drawn = copy.copy(drawn)
            drawn.means = rng.normal(drawn.means, self.prior_sd)
        return drawn


class BernoulliArms(_PlainArms):
    """Arms with outcomes of 0 or 1 and no covariates.

    Args:
        probabilities: Each arm's probability of the outcome 1.
        arms: The arms' labels. By default they are "0", "1", and so on.
        minimize: Whether smaller outcomes are better. By default larger ones are.
        shuffle: Whether each episode deals the true means out to the arms in a new order.
    """

    vectorized = aligned = cheap = True
    binary = True
    outcome_scale = (0.5, 0.5)

    def __init__(
        self,
        probabilities: ArrayLike,
        *,
        arms: Iterable[str] | None = None,
        minimize: bool = False,
        shuffle: bool = False,
    ) -> None:
        means = checks.numbers("probabilities", probabilities, least=0, most=1)
        super().__init__(means, arms, minimize, shuffle)

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        arm, _ = self._checked(arm, context)
        return (rng.random(n) < self.means[arm]).astype(np.float64)

    def variance(self, contexts: FloatArray) -> FloatArray:
        return self.mean(contexts) * (1 - self.mean(contexts))


def arm_labels(arms: Iterable[str] | None, count: int) -> tuple[str, ...]:
    labels = checks.labels("arms", count if arms is None else arms)
    if len(labels) != count:
        raise ValueError(f"arms has {len(labels)} labels, but there are {count} arms")
    return labels
