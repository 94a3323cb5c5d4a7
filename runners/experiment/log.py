"""The log of an experiment: a row for each call, kept in columns.

A *sample* is what the agent asks for, and a *call* is one attempt at it. A sample is known by the
id of its first call. A *cell* is an option in a context, and its samples are its *replications*.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from allocgym.runners.experiment.replies import Replies
from allocgym.simmodels.support import FloatArray, IntArray

# A call's status. It is PENDING until its reply comes, and then ENDED until the run is told. After
# that it is GOOD, or UNUSED if it failed, or LOST if its sample will never have an outcome.
PENDING, ENDED, UNUSED, GOOD, LOST = range(5)
_PART = 1 << 18  # The rows that are read at once, which bounds the memory that reading takes.


class Request(NamedTuple):
    """Calls that are asked for together. If they are retries, `retried` has their samples."""

    options: IntArray
    contexts: FloatArray
    retried: IntArray | None = None


class Log:
    """Every call that was asked for, by its id. The columns have spare rows beyond `size`."""

    def __init__(self, options: int, covariates: int) -> None:
        self.size = 0
        self.options: np.ndarray = np.empty(0, dtype=np.int32)
        self.contexts = np.empty((0, covariates))
        self.replications: np.ndarray = np.empty(0, dtype=np.uint16)
        self.status = np.empty(0, dtype=np.int8)
        self.outputs: dict[str, FloatArray] = {}
        self.errors: dict[int, str] = {}
        self.boolean = True
        """Whether the model has returned nothing but bools."""
        self.sample_of: dict[int, int] = {}
        """For each retry, the sample that it is an attempt at."""
        self._context_numbers: dict[bytes, int] = {}
        self._counts = np.zeros((1, options), dtype=np.int32)  # Samples, by context and option.

    @property
    def samples(self) -> int:
        return self.size - len(self.sample_of)

    def add(self, request: Request) -> range:
        """Append pending calls, and return their ids."""
        calls = range(self.size, self.size + len(request.options))
        rows = slice(calls.start, calls.stop)
        if calls.stop > len(self.status):
            self._resize(2 * calls.stop)
        if request.retried is None:
            replications = self._next_replications(request)
        else:
            replications = self.replications[request.retried]
            self.sample_of.update(zip(calls, request.retried.tolist(), strict=True))
        if replications.max() > np.iinfo(np.uint16).max:  # Two bytes serve the largest runs.
            self.replications = self.replications.astype(np.uint32, copy=False)
        self.options[rows] = request.options
        self.contexts[rows] = request.contexts
        self.replications[rows] = replications
        self.status[rows] = PENDING
        for column in self.outputs.values():
            column[rows] = np.nan
        self.size = calls.stop
        return calls

    def record(self, first: int, replies: Replies) -> None:
        """Keep the replies to the calls from `first` on."""
        rows = slice(first, first + replies.size)
        for name, values in replies.outputs.items():
            if name not in self.outputs:
                self.outputs[name] = np.empty(len(self.status))
                self.outputs[name][: self.size] = np.nan
            self.outputs[name][rows] = values
        for place, error in replies.errors.items():
            self.errors[first + place] = error
        self.boolean = self.boolean and replies.boolean
        self.status[rows] = ENDED

    def widen(self, options: int) -> None:
        self._counts = np.pad(self._counts, [(0, 0), (0, options - self._counts.shape[1])])

    def context_numbers(self, contexts: FloatArray) -> IntArray:
        """A number for each context, which equal contexts share."""
        if not contexts.shape[1]:
            return np.zeros(len(contexts), dtype=np.int64)
        known = self._context_numbers
        keys = [context.tobytes() for context in contexts + 0.0]  # The sum turns -0.0 into 0.0.
        return np.array([known.setdefault(key, len(known)) for key in keys], dtype=np.int64)

    def cells(self, options: IntArray, contexts: FloatArray) -> IntArray:
        """A number for each option in its context."""
        return self.context_numbers(contexts) << 32 | options

    def is_retry(self, calls: IntArray) -> np.ndarray:
        return translated(calls, self.sample_of) != calls

    def output(self, name: str, calls: IntArray) -> FloatArray:
        if name not in self.outputs:
            return np.full(len(calls), np.nan)
        return self.outputs[name][calls]

    def outcomes(self, name: str) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
        """The good calls' options, replications and values of one output, a part at a time."""
        for start in range(0, self.size, _PART):
            calls = start + np.flatnonzero(self.status[start : self.size][:_PART] == GOOD)
            options = self.options[calls].astype(np.int64)
            yield options, self.replications[calls].astype(np.int64), self.output(name, calls)

    def head(self, size: int) -> "Log":
        """The first calls, for reading. It shares their memory."""
        head = copy.copy(self)
        head.size = size
        for name in ("options", "contexts", "replications", "status"):
            setattr(head, name, getattr(self, name)[:size])
        head.outputs = {name: column[:size] for name, column in self.outputs.items()}
        return head

    def _next_replications(self, request: Request) -> IntArray:
        contexts = self.context_numbers(request.contexts)
        if len(self._context_numbers) > len(self._counts):
            self._counts = np.pad(self._counts, [(0, len(self._context_numbers)), (0, 0)])
        cells = contexts * self._counts.shape[1] + request.options
        counts = self._counts.ravel()
        replications = counts[cells] + occurrences(cells)
        np.add.at(counts, cells, np.int32(1))
        return replications

    def _resize(self, rows: int) -> None:
        """Spare rows are left unwritten, so that they take no memory until they are used."""

        def resized(column: np.ndarray) -> np.ndarray:
            larger = np.empty((rows, *column.shape[1:]), column.dtype)
            larger[: self.size] = column[: self.size]
            return larger

        for name in self.outputs:
            self.outputs[name] = resized(self.outputs[name])
        for name in ("options", "contexts", "replications", "status"):
            setattr(self, name, resized(getattr(self, name)))


def occurrences(keys: IntArray) -> IntArray:
    """For each key, how many times it has come before."""
    if len(keys) == 1:
        return np.zeros(1, dtype=np.int64)
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    counts = np.empty(len(keys), dtype=np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(ordered, ordered)
    return counts


def translated(ids: IntArray, table: dict[int, int]) -> IntArray:
    """The ids, with each one that is in the table replaced by its entry."""
    if not table:
        return ids
    return np.array([table.get(number, number) for number in ids.tolist()], dtype=np.int64)
