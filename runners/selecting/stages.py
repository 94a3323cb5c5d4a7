"""Calls in bulk: a stage of them in a few arrays, with no object for each."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from allocgym.runners.experiment.model import Replies
from allocgym.runners.experiment.standing import Calls, seed_at
from allocgym.simmodels.support import FloatArray, IntArray

_UNSHARED = 1 << 30  # Where the seeds begin that belong to one call each.
_SMALL, _JOINED = 1024, 256  # So many stages of fewer calls than that are kept as one.


@dataclass
class Stage:
    """`counts` calls of each of some `options`, whose replications are numbered from `starts`.

    The calls have the ids from `first`. They go by replication, so that those with a seed in common
    lie together, and a stage that is cut short is still even. A `retry` takes failed calls' places.
    """

    first: int
    options: IntArray
    starts: IntArray
    counts: IntArray
    retry: bool = False
    outputs: dict[str, FloatArray] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    """By a call's place in the stage."""
    boolean: bool = True

    def __post_init__(self) -> None:
        self.size = int(self.counts.sum())
        self.made = np.zeros(self.size, dtype=bool)

    def layout(self, seed: int, paired: bool) -> tuple[IntArray, IntArray, IntArray]:
        """Each call's option, replication and seed."""
        offsets = self.starts - (np.cumsum(self.counts) - self.counts)
        replications = np.arange(self.size) + offsets.repeat(self.counts)
        short = replications - replications.min()  # Small integers are sorted far faster.
        order = np.argsort(short.astype(np.min_scalar_type(short.max())), kind="stable")
        replications, places = replications[order], _UNSHARED + self.first + np.arange(self.size)
        seeds = seed_at(seed, replications if paired and not self.retry else places)
        return self.options.repeat(self.counts)[order].astype(np.int64), replications, seeds

    def fill(self, start: int, replies: Replies) -> None:
        span = slice(start, start + replies.size)
        self.made[span], self.boolean = True, self.boolean and replies.boolean
        self.errors |= {start + place: error for place, error in replies.errors.items()}
        for name, values in replies.outputs.items():
            if name not in self.outputs:
                self.outputs[name] = np.full(self.size, np.nan)
            self.outputs[name][span] = values

    def calls(self, seed: int, paired: bool) -> Calls:
        """Those that have been made."""
        made = slice(None) if self.made.all() else self.made
        good, errors = np.ones(self.size, dtype=bool), np.full(self.size, None)
        good[list(self.errors)], errors[list(self.errors)] = False, list(self.errors.values())
        ids, contexts = self.first + np.arange(self.size), np.empty((self.size, 0))
        columns = ids, *self.layout(seed, paired), contexts, good, errors
        outputs = {name: values[made] for name, values in self.outputs.items()}
        return Calls._make([*(column[made] for column in columns), outputs])


class StageLog:
    """The calls of a run. A large stage's columns are worked out afresh whenever they are read."""

    def __init__(self, seed: int, paired: bool) -> None:
        self._seed, self._paired = seed, paired
        self._parts: list[Stage | Calls] = []
        self._small: list[Calls] = []

    def add(self, stage: Stage) -> Calls:
        calls = stage.calls(self._seed, self._paired)
        if self._small and (stage.size >= _SMALL or len(self._small) == _JOINED):
            self._parts, self._small = [*self._parts, Calls.joined(self._small)], []
        if stage.size >= _SMALL:
            self._parts.append(stage)
        else:
            self._small.append(calls)
        return calls

    def __iter__(self) -> Iterator[Calls]:
        for part in self._parts:
            yield part if isinstance(part, Calls) else part.calls(self._seed, self._paired)
        if self._small:
            yield Calls.joined(self._small)
