"""Users' names in a figure: short enough to stay inside it, and in a font that has their script."""

import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from allocgym.runners.text import printable

WIDE = 40  # The room for a name beside an axis, in average letters.
NARROW = 28  # The room above a small panel.

_LETTERS_AN_INCH = 12
_lacking: set[str] = set()
_told: set[str] = set()


def literal(name: str, room: int = WIDE) -> str:
    """A name as plain text, and not as mathematics. A long one keeps its beginning and its end.

    A letter that no installed font has is written as its code, so that names still differ.
    """
    letters = list(map(_drawable, printable(name)))
    if _width("".join(letters)) > room:
        start = _fitting(letters, 0.6 * room)
        end = _fitting(letters[::-1], 0.4 * room - 1)
        letters = [*letters[:start], "…", *letters[len(letters) - end :]]
    return "".join(letters).replace("$", r"\$")


def literals(names: Iterable[str], room: int = WIDE) -> list[str]:
    """Names that become alike when shortened are told apart by their places, from 1."""
    short = [literal(name, room) for name in names]
    times = Counter(short)
    return [f"{text} ({n})" if times[text] > 1 else text for n, text in enumerate(short, 1)]


def legend_below(figure: Figure, handles: Sequence[Any], most: int) -> None:
    """With as many columns as fit, up to `most`."""
    labels = [handle.get_label() for handle in handles]
    widest = 8 + max(map(_width, labels), default=0)
    columns = min(most, max(1, int(figure.get_figwidth() * _LETTERS_AN_INCH / widest)))
    extra = -(-len(labels) // columns) - -(-len(labels) // most)
    figure.set_figheight(figure.get_figheight() + 0.21 * extra)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def with_room(figure: Figure) -> Figure:
    """Widen the figure by what long names beside an axis, or in a legend there, take from it."""
    beside = [text for axes in figure.axes for text in axes.get_yticklabels()]
    beside += [text for legend in figure.legends for text in legend.get_texts()]
    lines = [line for text in beside for line in text.get_text().split("\n")]
    extra = max(0, max(map(_width, lines), default=0) - 32)
    figure.set_figwidth(figure.get_figwidth() + 2 * extra / _LETTERS_AN_INCH)
    return figure


def with_fonts(figure: Figure) -> Figure:
    """Give the figure's text the fonts that its letters need. Warn once of those that none has."""
    texts = figure.findobj(Text)
    letters = set("".join(text.get_text() for text in texts))
    if others := sorted(set(filter(None, map(_family_for, letters))) - {"default"}):
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *others])
    if new := _lacking - _told:
        _told.update(new)
        warnings.warn(
            f"no installed font has {''.join(sorted(new))[:10]!r}, so figures show such letters as "
            "codes: install one that does, such as Noto Sans",
            stacklevel=3,
        )
    return figure


def _drawable(letter: str) -> str:
    if _family_for(letter):
        return letter
    _lacking.add(letter)
    return f"[{ord(letter):X}]"


def _family_for(letter: str) -> str | None:
    usual = font_manager.findfont(font_manager.FontProperties())
    if letter.isascii() or font_manager.get_font(usual).get_char_index(ord(letter)):
        return "default"
    return next((name for name, known in _fonts() if ord(letter) in known), None)


@cache
def _fonts() -> list[tuple[str, frozenset[int]]]:
    """Each plain font's letters. Matplotlib's own list lacks fonts installed since it was made."""
    manager = font_manager.fontManager
    found = {}
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    for font in sorted(manager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        plain = font.style == "normal" and font.weight in (400, "normal")
        if plain and font.name not in found and not font.name.startswith(("Last", "cm", ".")):
            with suppress(OSError, RuntimeError):
                found[font.name] = frozenset(font_manager.get_font(font.fname).get_charmap())
    return list(found.items())


def _width(text: str) -> float:
    return sum(
        1.8 if unicodedata.east_asian_width(x) in "WF" or x in "MWmw@%" else 1 + 0.3 * x.isupper()
        for x in text
    )


def _fitting(letters: list[str], room: float) -> int:
    return sum(width <= room for width in accumulate(map(_width, letters)))
