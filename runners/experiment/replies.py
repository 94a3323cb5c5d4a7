"""What comes back from calls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from allocgym.simmodels.support import FloatArray

ONLY = "outcome"
"""The name of the output of a model that returns just a number."""


class Reply(NamedTuple):
    """A call's numeric `outputs`, with NaN for a missing value, or else its `error`."""

    outputs: dict[str, float]
    error: str | None = None
    traceback: str | None = None
    boolean: bool = False


class Replies(NamedTuple):
    """The replies to a chunk of `size` calls, as columns.

    `errors` are by place in the chunk. `traceback` is that of the last reply, if it is an error.
    If the chunk was `interrupted`, these are the calls that had ended before Ctrl-C.
    """

    size: int
    outputs: dict[str, FloatArray]
    errors: dict[int, str]
    boolean: bool
    traceback: str | None = None
    seconds: float = 0.0
    interrupted: bool = False

    @classmethod
    def of(cls, replies: Sequence[Reply]) -> "Replies":
        names = {name: None for reply in replies for name in reply.outputs}
        outputs = {
            name: np.array([reply.outputs.get(name, math.nan) for reply in replies])
            for name in names
        }
        errors = {place: reply.error for place, reply in enumerate(replies) if reply.error}
        boolean = all(reply.boolean or reply.error for reply in replies)
        traceback = replies[-1].traceback if replies else None
        return cls(len(replies), outputs, errors, boolean, traceback)

    def one(self, place: int) -> Reply:
        if place in self.errors:
            return Reply({}, self.errors[place], self.traceback if place == self.size - 1 else None)
        return Reply({name: values.item(place) for name, values in self.outputs.items()})

    def head(self, size: int) -> "Replies":
        outputs = {name: values[:size] for name, values in self.outputs.items()}
        errors = {place: error for place, error in self.errors.items() if place < size}
        return self._replace(size=size, outputs=outputs, errors=errors)
