"""What all figures share."""

import io
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec

import matplotlib
import matplotlib.rcsetup
from matplotlib.figure import Figure

from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.spec import ContestSpec
from allocgym.runners.plots.names import with_fonts, with_room
from allocgym.simmodels.support import checks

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
    "text.usetex": False,
}


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    @wraps(draw)
    def wrapped(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            figure = with_fonts(with_room(draw(*arguments, **keywords)))
        # Unless pyplot has been used, a notebook does not know how to show a figure.
        figure._repr_png_ = partial(png, figure)  # type: ignore[attr-defined]
        return figure

    return wrapped


def subplots(width: float, height: float, columns: int = 1, sharey: bool = False) -> Any:
    """A figure of this size in inches, and its axes. Unlike pyplot's, it needs no display."""
    figure = Figure(figsize=(width, height))
    return figure, figure.subplots(1, columns, sharey=sharey)


def png(figure: Figure) -> bytes:
    with warnings.catch_warnings():  # A name that is too long, or not in the font, is drawn anyway.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Matplotlib currently|constrained_layout"
        )
        figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()


def contest_in(results: Results, env: str | None) -> ContestSpec:
    """The environment named, or the only one."""
    if env is None and len(results.contests) == 1:
        return next(iter(results.contests.values()))
    return results.contests[checks.one_of("env", env, results.contests)]


def colours(count: int) -> list[Any]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return [matplotlib.colormaps["turbo"](place / (count - 1)) for place in range(count)]
