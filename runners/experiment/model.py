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

from allocgym.runners.experiment.lending import Lender
from allocgym.runners.experiment.replies import ONLY, Replies, Reply
from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.simulator import Simulator, SimulatorError, as_outcomes, pairs_at_once
from allocgym.simmodels.support import FloatArray, IntArray, checks


class Chunk(NamedTuple):
    """Calls that one worker makes in a row."""

    options: IntArray
    contexts: FloatArray
    seeds: IntArray


class Model:
    """Calls `function` with an option, a subject if there is a `schema`, and its random numbers."""

    def __init__(self, function: Any, options: Sequence[Any], schema: Schema) -> None:
        self.source = "rng"
        """What it takes its random numbers from: "rng", "seed" or, if it takes neither, ""."""
        self.raised: BaseException | None = None
        """What the last call raised."""
        self._function = function
        self._options = options
        self._schema = schema
        self._by_name = False
        self._lender = Lender()
        if not isinstance(function, Simulator):
            self.source, self._by_name = _source_of(function, bool(schema.names))

    def __call__(self, chunk: Chunk, seconds: float, skip: bool) -> Replies:
        """Make the calls, until the time is up or, unless it is to `skip`, one fails."""
        began = time.monotonic()
        if (values := self._drawn_together(chunk)) is not None:
            return Replies(len(values), {ONLY: values}, {}, False, seconds=time.monotonic() - began)
        replies = []
        calls = zip(chunk.options.tolist(), chunk.contexts, chunk.seeds.tolist(), strict=True)
        try:
            for call in calls:
                replies.append(self._reply(*call))
                if (replies[-1].error and not skip) or time.monotonic() - began > seconds:
                    break
        except KeyboardInterrupt:
            return Replies.of(replies)._replace(interrupted=True)
        return Replies.of(replies)._replace(seconds=time.monotonic() - began)

    def repeating(self, seed: int) -> str:
        """What to give the function to have a call again."""
        return f"seed={seed}" if self.source == "seed" else f"rng=numpy.random.default_rng({seed})"

    def _drawn_together(self, chunk: Chunk) -> FloatArray | None:
        """The outcomes, if a simulator can draw at once those that share a seed, and none fails."""
        simulator = self._function
        together = isinstance(simulator, Simulator) and pairs_at_once(simulator)
        if self._schema.names or not together:
            return None
        context = np.empty(0)
        starts = np.flatnonzero(np.diff(chunk.seeds, prepend=-1))
        groups = np.split(chunk.options.astype(np.int64), starts[1:])
        with suppress(Exception):  # Calls one by one will show which fails, and why.
            drawn = [
                simulator.sample_paired(arms, context, 1, default_rng(seed))
                for arms, seed in zip(groups, chunk.seeds[starts].tolist(), strict=True)
            ]
            return as_outcomes(np.ma.concatenate(drawn).ravel(), "", context, len(chunk.seeds))
        return None

    def _reply(self, option: int, context: FloatArray, seed: int) -> Reply:
        self.raised = None
        try:
            if isinstance(self._function, Simulator):
                return _read(self._function.sample(option, context.copy(), 1, default_rng(seed)))
            with self._lender.lend(self._options[option]) as lent:
                return _read(self._call(lent, context, seed))
        except (Exception, SystemExit) as error:
            self.raised = error
            return _failure(error)

    def _call(self, option: Any, context: FloatArray, seed: int) -> Any:
        arguments = [option]
        if self._schema.names:
            arguments.append(self._schema.named(context.tolist(), truths=True))
        if not self.source:
            return self._function(*arguments)
        source = seed if self.source == "seed" else default_rng(seed)
        if self._by_name:
            return self._function(*arguments, **{self.source: source})
        return self._function(*arguments, source)


def _failure(error: BaseException) -> Reply:
    if isinstance(error, SimulatorError):
        message = str(error)
    else:
        message = "".join(traceback.format_exception_only(error)).strip()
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
    arguments = ["option", "subject"] if has_subject else ["option"]
    parameters = list(signature.parameters.values())
    later = {p.name: p for p in parameters[len(arguments) :] if p.kind != p.VAR_KEYWORD}
    named = next((name for name in later if name in ("rng", "seed")), None)
    takes_any = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    source = named or ("rng" if later or takes_any else "")
    by_name = named is not None and later[named].kind != inspect.Parameter.POSITIONAL_ONLY
    try:
        if by_name:
            signature.bind(*arguments, **{source: None})
        else:
            signature.bind(*arguments, *filter(None, [source]))
    except TypeError:
        wanted = ", ".join([*arguments, "rng"])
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
