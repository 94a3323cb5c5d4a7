"""What became known in a step."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from allocgym.envs.messages.batch import Batch, common_length, context_rows, integers, stretch
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray, IntArray, checks
from allocgym.simmodels.support.bounds import are_bools

Run = tuple[int, int, FloatArray, Values]
"""Consecutive decisions on one arm in one context: the first one's id, arm, context, values."""

_WHOLE = (int, np.int64)
_NO_CONTEXT = np.empty(0)


class Outcome(NamedTuple):
    id: int
    arm: int
    context: FloatArray
    value: float


class Outcomes:
    """What an agent observes: outcomes, each with its decision's id, arm and context.

    Larger values are better. Environments put one in `info["outcomes"]` at every step. Without an
    environment, build one from what you measured. Iterating gives a named tuple (id, arm, context,
    value) for each outcome.

    Args:
        ids: The number of the decision behind each outcome. Decisions are numbered from 0 in the
            order in which they were made. By default every id is -1, for unknown.
        arms: The number of each outcome's arm, or one number for all.
        contexts: A row of covariates for each outcome, or one row for all, as numbers in the task's
            order. Leave this out where there are no covariates.
        values: The measurements. Negate them if the task minimises.
        dropped: The ids of decisions that will never have an outcome.

    Attributes:
        runs: The compact form, which does not repeat a context for each of its replications. A run
            is consecutive decisions on one arm in one context: (first id, arm, context, values).
        dropped: The ids of decisions that will never have an outcome.
        boolean: Whether the values were bools before they became numbers. From an environment, it
            says that of all that the simulator has returned so far in the episode.

    Example:
        >>> from allocgym.envs import Outcomes
        >>> outcomes = Outcomes(arms=[0, 1, 1], values=[2.5, 1.0, 2.0])
        >>> len(outcomes), float(outcomes.values[outcomes.arms == 1].mean())
        (3, 1.5)
        >>> [(outcome.arm, outcome.value) for outcome in outcomes]
        [(0, 2.5), (1, 1.0), (1, 2.0)]
    """

    __slots__ = ("boolean", "dropped", "runs")
    runs: list[Run]
    dropped: tuple[int, ...]
    boolean: bool

    def __init__(
        self,
        ids: ArrayLike | None = None,
        arms: ArrayLike = (),
        contexts: ArrayLike | None = None,
        values: ArrayLike = (),
        *,
        dropped: ArrayLike = (),
    ) -> None:
        self.dropped = ()
        self.boolean = False
        if type(dropped) is not tuple or dropped:
            self.dropped = tuple(integers("the ids in dropped", dropped).tolist())
        if run := _plain_run(ids, arms, contexts, values):
            self.runs = [run]
            return
        measured = checks.numbers("the outcomes' values", values)
        self.boolean = len(measured) > 0 and are_bools(values)
        chosen = integers("the outcomes' arms", arms)
        points = context_rows("the outcomes' contexts", contexts)
        length = common_length("Outcomes", arms=chosen, contexts=points, values=measured)
        numbers = np.full(length, -1) if ids is None else integers("the outcomes' ids", ids)
        for name, column in (("values", measured), ("ids", numbers)):
            if len(column) != length:
                raise ValueError(f"{length} outcomes need as many {name}, got {len(column)}")
        self.runs = list(
            zip(
                numbers.tolist(),
                stretch(chosen, length).tolist(),
                stretch(points, length),
                measured[:, None].tolist(),
                strict=True,
            )
        )

    @staticmethod
    def from_runs(
        runs: list[Run], dropped: tuple[int, ...] = (), boolean: bool = False
    ) -> "Outcomes":
        """Make outcomes quickly from runs that are known to be valid, with no checks and no copy.

        Args:
            runs: A tuple (first id, arm, context, values) for each stretch of consecutive decisions
                on one arm in one context.
            dropped: The ids of decisions that will never have an outcome.
            boolean: Whether the values were bools before they became numbers.

        Returns:
            Outcomes that hold these runs.
        """
        outcomes = Outcomes.__new__(Outcomes)
        outcomes.runs = runs
        outcomes.dropped = dropped
        outcomes.boolean = boolean
        return outcomes

    @property
    def ids(self) -> IntArray:
        """The number of the decision behind each outcome, or -1 where it is unknown."""
        parts = [np.arange(first, first + len(values)) for first, _, _, values in self.runs]
        return np.concatenate([np.empty(0, dtype=np.int64), *parts])

    @property
    def arms(self) -> IntArray:
        """The number of each outcome's arm."""
        return np.array([run[1] for run in self.runs], dtype=np.int64).repeat(self._lengths())

    @property
    def contexts(self) -> FloatArray:
        """Each outcome's covariates, of shape (outcomes, covariates)."""
        if not self.runs:
            return np.empty((0, 0))
        return np.array([run[2] for run in self.runs]).repeat(self._lengths(), axis=0)

    @property
    def values(self) -> FloatArray:
        """The outcomes themselves, with larger values better."""
        return np.concatenate([np.empty(0), *(run[3] for run in self.runs)])

    def __len__(self) -> int:
        return sum(self._lengths())

    def __iter__(self) -> Iterator[Outcome]:
        for first, arm, context, values in self.runs:
            for decision, value in enumerate(values, first):
                yield Outcome(decision, arm, context, float(value))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Outcomes) and all(
            map(np.array_equal, self._columns(), other._columns())
        )

    def __repr__(self) -> str:
        size = len(self)
        return f"Outcomes({list(self)})" if size < 4 else f"Outcomes({size} outcomes)"

    def _lengths(self) -> list[int]:
        return [len(run[3]) for run in self.runs]

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.values, self.ids, self.arms, self.contexts, np.array(self.dropped)


class Round(Outcomes):
    """The outcomes of a `batch` that has one replication in each row.

    A belief that knows the batch reads `measured` alone. `runs` are made only if asked for, and
    from then on are what counts, as a wrapper may have changed them.
    """

    __slots__ = ("batch", "first", "measured", "unpacked")

    def __init__(
        self, batch: Batch, first: int, measured: FloatArray, boolean: bool = False
    ) -> None:
        self.batch = batch
        self.first = first
        self.measured = measured
        self.dropped = ()
        self.boolean = boolean
        self.unpacked: list[Run] | None = None

    @property
    def runs(self) -> list[Run]:
        if self.unpacked is None:
            self.unpacked = self._unpack()
        return self.unpacked

    @runs.setter
    def runs(self, runs: list[Run]) -> None:
        self.unpacked = runs

    def _unpack(self) -> list[Run]:
        rows = enumerate(zip(self.batch.rows, self.measured.tolist(), strict=True), self.first)
        return [(number, row[0], row[1], (value,)) for number, (row, value) in rows]


class Block(Round):
    """The same for any batch without covariates, so that a million rows need no object each."""

    __slots__ = ()

    @property
    def arms(self) -> IntArray:
        batch = self.batch
        return batch.arms.repeat(batch.replications) if self.unpacked is None else super().arms

    @property
    def values(self) -> FloatArray:
        return self.measured.copy() if self.unpacked is None else super().values

    def __len__(self) -> int:
        return len(self.measured) if self.unpacked is None else super().__len__()

    def _unpack(self) -> list[Run]:
        runs: list[Run] = []
        start = 0
        for arm, context, n in self.batch.rows:
            runs.append((self.first + start, arm, context, self.measured[start : start + n]))
            start += n
        return runs


class Delivery(Outcomes):
    """A trial's outcomes as columns. `subjects` has the contexts of all, by their ids."""

    __slots__ = ("_arms", "_ids", "_subjects", "_values")

    def __init__(
        self,
        ids: IntArray,
        arms: IntArray,
        subjects: FloatArray,
        values: FloatArray,
        dropped: tuple[int, ...],
    ) -> None:
        self._ids = ids
        self._arms = arms
        self._subjects = subjects
        self._values = values
        self.dropped = dropped
        self.boolean = False

    @property
    def runs(self) -> list[Run]:  # type: ignore[override]
        rows = zip(self._ids.tolist(), self._arms.tolist(), self._values.tolist(), strict=True)
        return [(number, arm, self._subjects[number], (value,)) for number, arm, value in rows]

    @property
    def arms(self) -> IntArray:
        return self._arms

    @property
    def values(self) -> FloatArray:
        return self._values

    def __len__(self) -> int:
        return len(self._ids)


def _plain_run(decision: Any, arm: Any, context: Any, value: Any) -> Run | None:
    """One valid outcome in plain numbers, read without the cost of arrays. Else `None`."""
    decision = _only(decision)
    arm = _only(arm)
    context = _only(context)
    value = _only(value)
    if not (isinstance(value, float) and type(arm) in _WHOLE and 0 <= arm < 1 << 62):
        return None
    if decision is not None and not (type(decision) in _WHOLE and 0 <= decision < 1 << 62):
        return None
    if context is None:
        context = _NO_CONTEXT
    elif type(context) is not np.ndarray or context.dtype != np.float64 or context.ndim != 1:
        return None
    if not math.isfinite(sum(context.tolist(), float(value))):
        return None
    return -1 if decision is None else int(decision), int(arm), context + 0.0, [float(value)]


def _only(given: Any) -> Any:
    return given[0] if type(given) is list and len(given) == 1 and given[0] is not None else given
