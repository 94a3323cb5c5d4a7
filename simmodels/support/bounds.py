"""What is declared about the values that outcomes can take."""

import math
from numbers import Real
from typing import Any

import numpy as np

from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import checks

Bounds = tuple[float, float]
_BOOLS = (bool, np.bool_)


def as_bounds(given: Any) -> Bounds | None:
    """The least and the most as floats, infinite at an end that has no bound."""
    if given is None:
        return None
    ends = list(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        raise ValueError(
            "bounds must be the least and the most that an outcome can be, such as (0, 100), with "
            f"None or inf for an end that has no bound; got {checks.show(given)}"
        )
    least = -math.inf if ends[0] is None else float(ends[0])
    most = math.inf if ends[1] is None else float(ends[1])
    if not least < most:
        raise ValueError(f"bounds must be (least, most) with least < most, got {least, most}")
    return least, most


def breach(
    values: Values, binary: bool, bounds: Bounds | None, sign: float = 1.0
) -> tuple[str, str] | None:
    """In words, the first value that goes against what is declared, and the fix.

    The values are the user's multiplied by `sign`.
    """
    least, most = bounds or (-math.inf, math.inf)
    if len(values) > 16:
        own = sign * np.asarray(values)
        wrong = (own < least) | (own > most) | (binary & (own != 0) & (own != 1))
        values = [values[int(wrong.argmax())]]
    for value in values.tolist() if isinstance(values, np.ndarray) else values:
        if binary and value != 0 and value != sign:
            return (
                f"this binary task's outcomes are 0 or {sign:g}, got {_exact(value)}",
                "if they can be anything else, drop binary=True and any `-> bool` on the function",
            )
        if not least <= sign * value <= most:
            low, high = map(_exact, sorted((sign * least, sign * most)))
            return (
                f"this task's bounds put outcomes from {low} to {high}, got {_exact(value)}",
                "if that can happen, widen the bounds or leave them out",
            )
    return None


def _exact(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def are_bools(values: Any) -> bool:
    """Whether a valid outcome, or each of several, is a Python or numpy bool."""
    if type(values) is np.ndarray and values.dtype.kind != "O":
        return values.dtype.kind == "b"
    if not isinstance(values, list | tuple):
        values = np.ravel(values)
    return all(isinstance(value, _BOOLS) for value in values)
