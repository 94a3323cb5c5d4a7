"""A model whose true means are known, because each call replays a day that was simulated before."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.runners.experiment.options import Grid, Options
from allocgym.simmodels import FunctionSimulator
from allocgym.simmodels.support import FloatArray


@dataclass(frozen=True, eq=False)
class Bank:
    """`simulate(rng, days, **factors)` gives the outcomes by day and option.

    It gets each factor as an array over the options, or `option` for a plain list of numbers. A
    day's outcomes are those of one seed, so options are as well paired as the model makes them.
    """

    name: str
    simulate: Callable[..., FloatArray]
    options: Sequence[Any]
    budget: int
    minimize: bool = False
    days: int = 20_000

    @cached_property
    def outcomes(self) -> FloatArray:
        if isinstance(self.options, Grid):
            factors = {name: np.array(list(own)) for name, own in self.options.factors().items()}
        else:
            factors = {"option": np.array(self.options)}
        return self.simulate(np.random.default_rng(0), self.days, **factors)

    @cached_property
    def means(self) -> FloatArray:
        return self.outcomes.mean(axis=0)

    @cached_property
    def losses(self) -> FloatArray:
        """How far each option's mean is from the best."""
        return self.means - self.means.min() if self.minimize else self.means.max() - self.means

    @cached_property
    def means_by_label(self) -> dict[str, float]:
        return dict(zip(Options.of(self.options).labels, self.means.tolist(), strict=True))

    def simulator(self) -> FunctionSimulator:
        """The same model for an environment."""

        def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
            return self.outcomes[(rng.random(n) * self.days).astype(np.int64), arm]

        return FunctionSimulator(
            sample,
            len(self.options),
            mean=lambda contexts: self.means[None],
            minimize=self.minimize,
            vectorized=True,
            aligned=True,
        )

    def place(self, option: Any) -> int:
        return self._places[repr(option)]

    def __call__(self, option: Any, seed: int) -> float:
        return self.outcomes.item(seed % self.days, self.place(option))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {repr(option): place for place, option in enumerate(self.options)}
