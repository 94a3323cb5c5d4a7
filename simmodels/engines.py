"""Models that run either on simpy or as compiled code."""

from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray

_DRAWS_AT_ONCE = 1 << 16  # Small enough to stay in the processor's cache.


class TwoEngineSimulator(Simulator):
    """A simpy model with a compiled twin.

    A replication is a function of one row of random numbers, its luck, in which each source of
    chance has a fixed place. Both engines read the same rows, so they give the same outcomes, and
    paired arms stay in step whichever of the numbers they use.
    """

    vectorized = True
    aligned = True
    _simpy_only: tuple[str, ...] = ("replicate",)
    """The methods that the compiled engine does not call."""

    def __init__(self, engine: str) -> None:
        self.engine = checks.one_of("engine", engine, ("simpy", "compiled"))
        if self.engine == "simpy":
            return
        twin = next(cls for cls in type(self).__mro__ if "_compiled" in vars(cls))
        for method in self._simpy_only:
            if getattr(type(self), method) is not getattr(twin, method):
                raise ValueError(
                    f"{type(self).__name__} overrides {method}(), which engine='compiled' would "
                    "ignore: use engine='simpy'"
                )
        self.cheap = self.aligned

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        arm, context = self._checked(arm, context)
        outcomes = np.empty(checks.whole("n", n))
        rows = max(1, _DRAWS_AT_ONCE // self._draws)
        for start in range(0, len(outcomes), rows):
            part = outcomes[start : start + rows]
            luck = self._luck((len(part), self._draws), rng)
            if self.engine == "compiled":
                part[:] = self._compiled(arm, context, luck)
            else:
                part[:] = [self.replicate(arm, context, row) for row in luck.tolist()]
        return outcomes

    @property
    def has_mean(self) -> bool:
        """A subclass that changes the model has no known mean until it rewrites `mean` too."""
        for cls in type(self).__mro__:
            if "mean" in vars(cls):
                return cls is not Simulator
            if any(method in vars(cls) for method in ("sample", *self._simpy_only)):
                break
        return False

    def replicate(self, arm: int, context: FloatArray, luck: list[float]) -> float:
        """Run one replication on simpy."""
        raise NotImplementedError

    @property
    def _draws(self) -> int:
        """The length of a row of luck."""
        raise NotImplementedError

    def _compiled(self, arm: int, context: FloatArray, luck: FloatArray) -> Any:
        raise NotImplementedError

    def _luck(self, shape: tuple[int, int], rng: Generator) -> FloatArray:
        raise NotImplementedError
