"""Names and numbers as text."""

import math
import re
from collections.abc import Container
from typing import Any

from allocgym.simmodels.support.checks import figure

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(name: str) -> str:
    """A name with its control characters written out, so that they cannot act."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), name)


def marked(name: str, kind: str, taken: Container[str]) -> str:
    """A user's name for a column, followed by its `kind` if another column has that name."""
    return f"{name} ({kind})" if name in taken else name


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{figure(seconds)} s"


def with_error(mean: float, error: float) -> str:
    """A mean, to the digits that its standard error supports."""
    if not error > 1e-9 * abs(mean):
        return f"{mean:,.0f}" if abs(mean) >= 1000 else f"{mean:.4g}"
    if abs(mean) < 1e-4:
        return f"{mean:.2e} ± {error:.0e}"
    places = max(0, -math.floor(math.log10(error / 3)))
    return f"{mean:,.{places}f} ± {error:,.{places}f}"


def with_interval(row: Any) -> str:
    """A mean and its interval, to the digits that the interval's width supports."""
    if math.isinf(row.high):
        return f"{row.mean:.4g} ({row.low:.4g}, inf)"
    if not math.isfinite(row.low + row.high):
        return f"{row.mean:.4g}"
    width = row.high - row.low
    if width <= 1e-12 * abs(row.mean):
        return f"{row.mean:.4g}"
    places = max(0, 1 - math.floor(math.log10(width)))
    if any(end < 0 and not round(end, places) for end in (row.low, row.high)):
        places += 1  # Which side of zero an end is on matters, and "-0" shows it badly.
    mean, low, high = (
        f"{getattr(row, key):.2e}" if places > 6 else f"{getattr(row, key):,.{places}f}"
        for key in ("mean", "low", "high")
    )
    return f"{mean} ({low}, {high})"
