"""The look of all figures."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import matplotlib.rcsetup
from matplotlib.figure import Figure

_Arguments = ParamSpec("_Arguments")
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#777777")
_STYLE: Any = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=_COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "figure.dpi": 130,
    "legend.frameon": False,
}


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    @wraps(draw)
    def wrapped(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*arguments, **keywords)

    return wrapped


def colours(count: int) -> list[Any]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return [matplotlib.colormaps["turbo"](place / (count - 1)) for place in range(count)]


def literal(name: str) -> str:
    """A user's name as plain text, which matplotlib would otherwise read as mathematics."""
    return name.replace("$", r"\$")
