"""Many decisions in one step."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from allocgym.simmodels.support import FloatArray, IntArray, checks, read_only


class Sample(NamedTuple):
    """One decision: an arm in a context."""

    arm: int
    context: FloatArray


class Batch:
    """An action that asks for many samples in one step.

    Each row is an arm, a context and a number of replications, and rows are sampled in order. A
    single arm, context or number serves all rows. The arrays are kept as read-only attributes of
    the same names.

    Args:
        arms: The number of the arm in each row.
        contexts: The covariates of each row, as numbers in their own units and in the task's order.
            `task.covariates.check` makes them from names and labels. Leave this out where there are
            no covariates.
        replications: The number of samples in each row. A row may have none, but the batch must
            have at least one.

    Attributes:
        size: The number of samples asked for in all.

    Example:
        >>> from allocgym.envs import Batch
        >>> batch = Batch(arms=[0, 1, 2], contexts=[65, 0.5], replications=10)
        >>> batch
        Batch(30 samples in 3 rows)
        >>> first, rest = batch.split(12)
        >>> first.replications.tolist(), rest.replications.tolist()
        ([10, 2, 0], [0, 8, 10])
    """

    __slots__ = ("_rows", "arms", "contexts", "replications", "size")

    def __init__(
        self, arms: ArrayLike, contexts: ArrayLike | None = None, replications: ArrayLike = 1
    ) -> None:
        chosen = integers("a batch's arms", arms)
        counts = integers("a batch's replications", replications)
        points = context_rows("a batch's contexts", contexts)
        length = common_length("a batch", arms=chosen, contexts=points, replications=counts)
        self._fill(stretch(chosen, length), stretch(points, length), stretch(counts, length))

    @classmethod
    def from_columns(cls, arms: IntArray, contexts: FloatArray, replications: IntArray) -> "Batch":
        """Make a batch quickly from arrays that are known to be valid.

        The arrays are neither checked nor copied, and become read-only.

        Args:
            arms: The number of the arm in each row, as 64-bit integers.
            contexts: The covariates of each row, as 64-bit floats of shape (rows, covariates).
            replications: The number of samples in each row, as 64-bit integers.

        Returns:
            A batch that holds these arrays.
        """
        batch = cls.__new__(cls)
        batch._fill(arms, contexts, replications)
        return batch

    def _fill(self, arms: IntArray, contexts: FloatArray, replications: IntArray) -> None:
        self.arms: IntArray = read_only(arms)
        self.contexts: FloatArray = read_only(contexts)
        self.replications: IntArray = read_only(replications)
        self.size: int = sum(self.replications.tolist())
        self._rows: list[tuple[int, FloatArray, int]] | None = None
        if not self.size:
            raise ValueError("a batch must ask for at least one sample")

    @property
    def rows(self) -> list[tuple[int, FloatArray, int]]:
        """A tuple (arm, context, replications) for each row that asks for any samples."""
        if self._rows is None:
            rows = zip(self.arms.tolist(), self.contexts, self.replications.tolist(), strict=True)
            self._rows = [row for row in rows if row[2]]
        return self._rows

    def split(self, size: int) -> tuple["Batch", "Batch | None"]:
        """Cut the batch in two, as at the end of a budget.

        Args:
            size: The number of samples in the first part, at least 1.

        Returns:
            A batch of the first `size` samples, and a batch of the rest or `None` if there are no
            more.
        """
        if size >= self.size:
            return self, None
        before = np.cumsum(self.replications) - self.replications
        head = (size - before).clip(0, self.replications)
        tail = self.replications - head
        first, rest = (Batch.from_columns(self.arms, self.contexts, part) for part in (head, tail))
        return first, rest

    def __reduce__(self) -> tuple[type, tuple[IntArray, FloatArray, IntArray]]:
        return Batch, (self.arms, self.contexts, self.replications)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Batch) and all(
            map(np.array_equal, self.__reduce__()[1], other.__reduce__()[1])
        )

    def __repr__(self) -> str:
        return f"Batch({self.size} samples in {np.count_nonzero(self.replications)} rows)"


def integers(name: str, values: ArrayLike) -> IntArray:
    """A vector of whole numbers, none negative."""
    array = np.array(values, ndmin=1)
    if array.dtype.kind != "i" or array.ndim != 1 or (len(array) and array.min() < 0):
        array = checks.numbers(name, values, least=0, below=2**63)
        if (fractional := array[array % 1 != 0]).size:
            raise ValueError(f"{name} must be whole numbers, got {fractional[0]:g}")
    return array.astype(np.int64, copy=False)


def context_rows(name: str, contexts: Any) -> FloatArray:
    """Contexts as rows of numbers. A message has no task by which to read names or labels."""
    if contexts is None:
        return np.empty((1, 0))
    fix = "task.covariates.check(contexts) makes them from names and labels"
    if hasattr(contexts, "keys"):
        raise ValueError(f"{name} must be rows of numbers, in the task's order: {fix}")
    try:
        return checks.numbers(name, contexts, 2) + 0.0
    except ValueError as error:
        raise ValueError(f"{error}: {fix}") from None


def common_length(owner: str, **columns: np.ndarray) -> int:
    """The length that the columns share, leaving aside those of length one."""
    lengths = {len(column) for column in columns.values()} - {1}
    if len(lengths) > 1:
        found = ", ".join(f"{len(column)} {name}" for name, column in columns.items())
        raise ValueError(f"{owner} has {found}: give one of each for every row, or one for all")
    return lengths.pop() if lengths else 1


def stretch(column: np.ndarray, length: int) -> Any:
    return column if len(column) == length else column.repeat(length, axis=0)
