"""A user's model as one kind of call, which can be sent to a worker."""

import dataclasses
import inspect
import math
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.random import default_rng

from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.simulator import Simulator, SimulatorError, as_outcomes, pairs_at_once
from allocgym.simmodels.support import FloatArray, IntArray, checks

ONLY = "outcome"
"""The name of the output of a model that returns just a number."""


class Reply(NamedTuple):
    """A call's numeric `outputs`, with NaN for a missing value, or else its `error`."""

    outputs: dict[str, float]
    error: str | None = None
    traceback: str | None = None
    boolean: bool = False


class Replies(NamedTuple):
    """The replies to `size` calls, as columns, which took so many `seconds`.

    `errors` are by place. `traceback` is that of the last reply, if it is an error. If they
    were `interrupted`, they are those that had ended before Ctrl-C.
    """

    size: int
    outputs: dict[str, FloatArray]
    errors: dict[int, str]
    boolean: bool
    traceback: str | None = None
    seconds: float = 0.0
    interrupted: bool = False

    @classmethod
    def of(cls, replies: Sequence[Reply], seconds: float) -> "Replies":
        names = {name: None for reply in replies for name in reply.outputs}
        outputs = {n: np.array([r.outputs.get(n, math.nan) for r in replies]) for n in names}
        errors = {place: reply.error for place, reply in enumerate(replies) if reply.error}
        boolean = all(reply.boolean or reply.error for reply in replies)
        last = replies[-1].traceback if replies else None
        return cls(len(replies), outputs, errors, boolean, last, seconds)

    def one(self, place: int) -> Reply:
        if place in self.errors:
            return Reply({}, self.errors[place], self.traceback if place == self.size - 1 else None)
        return Reply({name: values.item(place) for name, values in self.outputs.items()})

    def first_good(self) -> Reply | None:
        return next((self.one(p) for p in range(self.size) if p not in self.errors), None)

    def head(self, size: int) -> "Replies":
        outputs = {name: values[:size] for name, values in self.outputs.items()}
        errors = {place: error for place, error in self.errors.items() if place < size}
        return Replies(size, outputs, errors, self.boolean)


class Model:
    """Calls `function` with an option, a subject if there is a `schema`, and its random numbers.

    `copies` gives the function a dict of its own each time, which it is free to change.
    """

    def __init__(
        self, function: Any, options: Sequence[Any], schema: Schema, copies: bool = False
    ) -> None:
        self.function, self._options, self._schema, self._copies = function, options, schema, copies
        self.source, self._by_name = "rng", False
        """What it takes its random numbers from: "rng", "seed" or, if it takes neither, ""."""
        self.raised: BaseException | None = None
        if not isinstance(function, Simulator):
            self.source, self._by_name = _source_of(function, bool(schema.names))

    def __call__(self, option: int, context: Sequence[float], seed: int) -> Reply:
        """Whatever the function raises becomes the reply's error, and is kept as `raised`."""
        self.raised = None
        try:
            return self._call(option, context, seed)
        except (Exception, SystemExit) as error:
            self.raised = error
            return _failure(error)

    def many(self, options: IntArray, seeds: IntArray, seconds: float, skip: bool) -> Replies:
        """Calls without a subject, until the time is up or, unless it is to `skip`, one fails."""
        began = time.perf_counter()
        if (values := self._paired(options, seeds)) is not None:
            spent = time.perf_counter() - began
            return Replies(len(values), {ONLY: values}, {}, False, seconds=spent)
        replies = []
        try:
            for option, seed in zip(options.tolist(), seeds.tolist(), strict=True):
                replies.append(reply := self(option, (), seed))
                if (reply.error and not skip) or time.perf_counter() - began > seconds:
                    break
        except KeyboardInterrupt:
            return Replies.of(replies, 0.0)._replace(interrupted=True)
        return Replies.of(replies, time.perf_counter() - began)

    def _paired(self, options: IntArray, seeds: IntArray) -> FloatArray | None:
        """The outcomes, if a simulator can draw at once those that share a seed, and none fails."""
        simulator = self.function
        if not (isinstance(simulator, Simulator) and pairs_at_once(simulator)):
            return None
        starts = np.flatnonzero(np.diff(seeds, prepend=-1))
        groups = zip(np.split(options, starts[1:]), seeds[starts].tolist(), strict=True)
        with suppress(Exception):  # Calls one by one will show which fails, and why.
            context, size = np.empty(0), len(options)
            drawn = [simulator.sample_paired(own, context, 1, default_rng(s)) for own, s in groups]
            return as_outcomes(np.ma.concatenate(drawn).ravel(), "", context, size)
        return None

    def _call(self, option: int, context: Sequence[float], seed: int) -> Reply:
        source = seed if self.source == "seed" else default_rng(seed)
        if isinstance(self.function, Simulator):
            assert not isinstance(source, int)
            return _read(self.function.sample(option, np.array(context, float), 1, source))
        given = self._options[option]
        arguments = [dict(given) if self._copies else given]
        if self._schema.names:
            arguments.append(self._schema.named(context, truths=True))
        if self._by_name:
            return _read(self.function(*arguments, **{self.source: source}))
        return _read(self.function(*arguments, *[source] * bool(self.source)))

    def repeating(self, seed: int) -> str:
        """What to give the function to have a call again."""
        return f"seed={seed}" if self.source == "seed" else f"rng=numpy.random.default_rng({seed})"


def _failure(error: BaseException) -> Reply:
    message = "".join(traceback.format_exception_only(error)).strip()
    message = str(error) if isinstance(error, SimulatorError) else message
    return Reply({}, message, "".join(traceback.format_exception(error)))


def _source_of(function: Callable[..., Any], has_subject: bool) -> tuple[str, bool]:
    """What the function takes after its option and subject, and whether it must be named."""
    if not callable(function):
        raise ValueError(
            f"simulate must be a function simulate(option, rng), got {checks.show(function)}"
        )
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return "rng", False
    before, parameters = [None] * (1 + has_subject), list(signature.parameters.values())
    later = {p.name: p for p in parameters[len(before) :] if p.kind != p.VAR_KEYWORD}
    named = next((name for name in later if name in ("rng", "seed")), None)
    takes_any = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    source = named or ("rng" if later or takes_any else "")
    by_name = named is not None and later[named].kind != inspect.Parameter.POSITIONAL_ONLY
    try:
        after = [None] * (bool(source) and not by_name)
        signature.bind(*before, *after, **({source: None} if by_name else {}))
    except TypeError:
        wanted = "option, subject, rng" if has_subject else "option, rng"
        raise ValueError(
            f"simulate takes {signature}, but is called as simulate({wanted}): wrap it, as in "
            f"lambda {wanted}: model(**option, rng=rng)"
        ) from None
    return source, by_name


def _read(returned: Any) -> Reply:
    """A number, or outputs by name: a dict, a Series, a named tuple or a dataclass."""
    if dataclasses.is_dataclass(returned) and not isinstance(returned, type):
        returned = {f.name: getattr(returned, f.name) for f in dataclasses.fields(returned)}
    returned = returned._asdict() if hasattr(returned, "_asdict") else returned
    if hasattr(returned, "items"):
        return Reply({str(name): _number(value) for name, value in returned.items()})
    if math.isnan(number := _number(returned)):
        shown = checks.show(returned).replace("nan", "NaN")
        return Reply({}, f"it returned {shown}, and not a finite number or a dict of them")
    return Reply({ONLY: number}, boolean=isinstance(returned, bool | np.bool_))


def _number(value: Any) -> float:
    if type(value) is float:
        return value if math.isfinite(value) else math.nan
    try:
        one = value.reshape(1) if isinstance(value, np.ndarray) and value.size == 1 else [value]
        return math.nan if isinstance(value, str) else as_outcomes(one, "", np.empty(0), 1).item()
    except SimulatorError:
        return math.nan
