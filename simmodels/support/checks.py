"""Argument checks. Each returns the clean value or raises an error that names the fix."""

import difflib
import inspect
import operator
import reprlib
from collections import Counter
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from allocgym.simmodels.support.arrays import FloatArray

MOST_ARMS = 10_000_000
_LIMITS = {
    "above": ("above", operator.gt),
    "least": ("at least", operator.ge),
    "below": ("below", operator.lt),
    "most": ("at most", operator.le),
}


def show(value: Any) -> str:
    """Write a value briefly for an error message."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return repr(value[:80]) if isinstance(value, str) else reprlib.repr(value)


def figure(value: float, digits: int = 3) -> str:
    """Write a number to so many significant digits, as 4,680 and not as 4.68e+03."""
    return f"{float(f'{value:.{digits}g}'):,g}"


def whole(name: str, value: Any, least: int = 0) -> int:
    """A whole number of at least `least`. A float such as 1e6 will do."""
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not exact or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {show(value)}")
    return int(value)


def number(name: str, value: Any, **limits: float) -> float:
    """A finite number within the limits `above`, `least`, `below` and `most`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, got {show(value)}")
    return float(numbers(name, value, None, **limits))


def numbers(name: str, values: Any, dimensions: int | None = 1, **limits: float) -> FloatArray:
    """A new array of finite numbers within the limits of `number`."""
    try:
        array = np.array(values, dtype=np.float64, ndmin=dimensions or 0)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold numbers only, got {show(values)}") from None
    if dimensions is not None and array.ndim != dimensions:
        raise ValueError(f"{name} must have {dimensions} dimension(s), got shape {array.shape}")
    fine = np.isfinite(array)
    for key, limit in limits.items():
        fine &= _LIMITS[key][1](array, limit)
    if not fine.all():
        wanted = " and ".join(f"{_LIMITS[key][0]} {limit:g}" for key, limit in limits.items())
        bad = array[~fine].flat[0]
        raise ValueError(f"{name} must be {wanted if np.isfinite(bad) else 'finite'}, got {bad:g}")
    return array


def probability(name: str, value: Any) -> float:
    return number(name, value, least=0, most=1)


def instance(name: str, value: Any, kind: Any, wanted: str) -> None:
    """`wanted` says in words what a `kind` is."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be {wanted}, got {show(value)}")


def flag(name: str, value: Any) -> bool:
    instance(name, value, bool | np.bool_, "true or false")
    return bool(value)


def shares(name: str, weights: Any, size: int) -> FloatArray:
    """Weights scaled to sum to one; equal shares for `None`."""
    array = np.ones(size) if weights is None else numbers(name, weights, least=0)
    if len(array) != size:
        raise ValueError(f"{name} must have {size} entries, got {len(array)}")
    if not array.any():
        raise ValueError(f"{name} must have at least one entry above zero")
    return array / array.sum()


def few_enough(what: str, count: int, things: str = "arms") -> int:
    """A number of arms whose labels alone would not take gigabytes."""
    if count > MOST_ARMS:
        raise ValueError(
            f"{what} has {count:,} {things}, past the limit of {MOST_ARMS:,}: use fewer"
        )
    return count


def labels(name: str, value: Any) -> tuple[str, ...]:
    """Distinct labels, given as such or as a count (which labels them "0", "1", ...)."""
    if shape := table_shape(value):
        fix = "give one label for each row"
        if name == "arms":
            fix += ", or give the table to allocgym.select, which takes a table of options"
        raise ValueError(f"{name} must be a count or a list of labels, got {shape}: {fix}")
    if isinstance(value, str) or not isinstance(value, Iterable):
        count = whole(f"{name} (a count, or a list of labels)", value, 1)
        return tuple(map(str, range(few_enough(name, count, "labels"))))
    few_enough(name, operator.length_hint(value), "labels")
    texts = tuple(map(str, value))
    if not texts:
        raise ValueError(f"{name} must have at least one label")
    if len(set(texts)) < len(texts):
        label, times = Counter(texts).most_common(1)[0]
        raise ValueError(f"{name} must be distinct, but {label!r} is there {times} times")
    return texts


def table_shape(value: Any) -> str | None:
    """A table or an array of rows in words, and `None` for anything else."""
    shape = getattr(value, "shape", None)
    if isinstance(shape, tuple) and len(shape) > 1:
        return f"a table ({type(value).__name__} of shape {tuple(shape)})"
    return f"a table ({type(value).__name__})" if hasattr(type(value), "columns") else None


def index(name: str, value: Any, size: int) -> int:
    """A position in a list of `size` things."""
    try:
        position = operator.index(value)
    except TypeError:
        raise ValueError(
            f"{name} must be an integer from 0 to {size - 1}, got {show(value)}"
        ) from None
    if not 0 <= position < size:
        raise ValueError(f"{name} {position} is out of range: use 0 to {size - 1}")
    return position


def one_of(name: str, value: Any, options: Iterable[str]) -> str:
    """One of the named options. The error suggests the closest."""
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    lowered = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(value).lower(), lowered, n=1)
    if close:
        raise ValueError(f"unknown {name} {show(value)}: did you mean {lowered[close[0]]!r}?")
    listed = ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
    raise ValueError(
        f"unknown {name} {show(value)}: " + (f"choose from {listed}" if known else "there are none")
    )


def keywords(function: Callable[..., Any]) -> list[str]:
    """The names of the arguments that a function or class takes."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def covariance_root(name: str, matrix: Any, size: int) -> FloatArray:
    """The symmetric square root of a covariance matrix, which may be singular."""
    covariance = numbers(name, matrix, 2)
    if covariance.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, got {covariance.shape}")
    slack = 1e-12 * size * np.abs(covariance).max()
    if np.abs(covariance - covariance.T).max() > slack:
        raise ValueError(f"{name} must be symmetric")
    variances, axes = np.linalg.eigh(covariance)
    if variances[0] < -slack:
        raise ValueError(
            f"{name} must be positive semi-definite, but has the eigenvalue {variances[0]:.3g}"
        )
    # Rounding leaves tiny variances where there are none; their roots would not be tiny.
    variances[variances < np.finfo(float).eps * size * variances[-1]] = 0
    return (axes * np.sqrt(variances)) @ axes.T


def per_arm(name: str, spread: Any, count: int) -> FloatArray:
    """Standard deviations, given once or for each arm."""
    values = numbers(name, spread, least=0)
    return one_or_each(name, values, count)


def one_or_each(name: str, values: Any, count: int, each: str = "an arm") -> FloatArray:
    if len(values) not in (1, count):
        raise ValueError(f"{name} must be one number or {count}, one {each}; got {len(values)}")
    return np.resize(values, count)


def format_version(value: Any, newest: int) -> int:
    """The format version of a file, which must not be from a later release."""
    version = whole("version", value, 1)
    if version > newest:
        raise ValueError(
            f"it has format version {version}, and this allocgym reads up to {newest}: "
            "upgrade allocgym"
        )
    return version


def wholes(name: str, values: Any) -> tuple[int, ...]:
    """Distinct positive whole numbers, in rising order."""
    instance(name, values, Iterable, "a list such as [100, 200]")
    return tuple(sorted({whole(f"each of {name}", value, 1) for value in values}))
