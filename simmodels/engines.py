"""Models that run either on simpy or as compiled code."""

import copy
import hashlib
from collections import abc
from contextvars import ContextVar
from typing import Any

import numpy as np
import simpy
from numpy.random import Generator

from allocgym.simmodels.simulator import Simulator, as_outcomes
from allocgym.simmodels.support import FloatArray, checks, pd
from allocgym.simmodels.traces import Traced

Process = abc.Generator[simpy.Event, Any, Any]
_DRAWS_AT_ONCE = 1 << 16  # Small enough to stay in the processor's cache.
# The replication that is running: its row of random numbers, and the streams that it has opened.
_RUNNING: ContextVar[tuple[FloatArray, dict[str, Generator]]] = ContextVar("replication")


class TwoEngineSimulator(Simulator, Traced):
    """A simpy model with a compiled twin.

    A replication is a function of one row of random numbers, in which each random input has a
    fixed place. Both engines read the same rows, so they give the same outcomes, and paired arms
    have common random numbers whichever of them they use.

    A subclass gives the length of a row in `_draws`, and turns rows into outcomes in `replicate`
    (one row, on simpy) and `_compiled` (many rows). It may draw the rows itself, in `_luck`. Users'
    subclasses rely on these names.

    Args:
        engine: "simpy" or "compiled".
    """

    vectorized = True
    aligned = True
    _draws: Any
    """The length of a row of random numbers, as an attribute or a property."""
    _row_distribution = "random"
    """The method of a `Generator` that fills the rows. The default is uniform."""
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
            numbers = self._luck((len(part), self._draws), rng)
            if self.engine == "compiled":
                part[:] = self._compiled(arm, context, numbers)
            else:
                returned = [self._on_simpy(arm, context, row) for row in numbers]
                part[:] = as_outcomes(returned, self.arms[arm], context, len(part))
        return outcomes

    def trace(self, arm: int, context: Any = None, *, seed: int | Generator = 0) -> "pd.DataFrame":
        """The events of one replication, which runs on simpy whichever the engine.

        It is the replication that `sample(arm, context, 1, numpy.random.default_rng(seed))` draws.

        Args:
            arm: The arm's index.
            context: The values of the covariates. Leave it out if there are none.
            seed: A seed, or the generator to draw from.

        Returns:
            A DataFrame with a row for each event, in order of time, and the columns `time`,
            `event`, `entity` and `value`. The class's docstring lists its events.
        """
        model = copy.copy(self)
        model.engine = "simpy"
        model._trace_rows = []
        model.sample(*self._checked(arm, context), 1, np.random.default_rng(seed))
        return model._trace_table()

    def random_stream(self, name: str) -> Generator:
        """A generator of extra random numbers, for a subclass's simpy processes.

        It is seeded by its name and by the random numbers of the replication that is running. So
        paired arms get the same stream, and drawing any amount from it shifts no other stream, none
        of the model's own numbers, and no later replication.

        Args:
            name: What the numbers are for, such as "patience". Give each random input its own.

        Returns:
            The generator of that name, which is the same object throughout one replication.

        Raises:
            RuntimeError: If no replication of `sample` or `trace` is running.
        """
        if (running := _RUNNING.get(None)) is None:
            raise RuntimeError("random_stream() needs a running replication: call sample()")
        row, streams = running
        if name not in streams:
            digest = hashlib.sha256(row.tobytes() + str(name).encode()).digest()
            streams[name] = np.random.default_rng(int.from_bytes(digest))
        return streams[name]

    @property
    def has_mean(self) -> bool:
        """Whether `mean` is known. A subclass that changes the model must rewrite `mean` too."""
        for cls in type(self).__mro__:
            if "mean" in vars(cls):
                return cls is not Simulator
            if any(method in vars(cls) for method in ("sample", *self._simpy_only)):
                break
        return False

    def replicate(self, arm: int, context: FloatArray, luck: list[float]) -> float:
        """Run one replication on simpy.

        Args:
            arm: The arm's index.
            context: The values of the covariates.
            luck: The replication's row of random numbers, which paired arms have in common.

        Returns:
            The outcome.
        """
        raise NotImplementedError

    def _on_simpy(self, arm: int, context: FloatArray, row: FloatArray) -> float:
        token = _RUNNING.set((row, {}))
        try:
            return self.replicate(arm, context, row.tolist())
        finally:
            _RUNNING.reset(token)

    def _compiled(self, arm: int, context: FloatArray, numbers: FloatArray) -> Any:
        raise NotImplementedError

    def _luck(self, shape: tuple[int, int], rng: Generator) -> FloatArray:
        return getattr(rng, self._row_distribution)(shape)
