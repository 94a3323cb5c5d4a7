"""How a file writes its numbers."""

from collections.abc import Callable, Iterator
from functools import cached_property

from allocgym.simmodels.support import checks
from allocgym.simmodels.tables.cells import number


class Notation:
    """Worked out when first needed, from `scan()`, which goes through the file's numeric cells.

    `usual` is the decimal mark if no cell shows one. `given` is the user's word on it.
    """

    def __init__(self, scan: Callable[[], Iterator[str]], usual: str, given: str | None) -> None:
        self._scan, self._usual = scan, usual
        self._given = None if given is None else checks.one_of("decimal mark", given, ".,")

    @cached_property
    def mark(self) -> str:
        """The first number that can be read in only one way decides. 1,234 and 1.234 cannot."""
        return self._given or next((mark for _, mark in self._clear_cells()), self._usual)

    @cached_property
    def groups_thousands(self) -> bool:
        """Whether the other mark is known to part thousands, as in 1.234,5, and is not a slip."""
        return bool(self._given) or any(
            mark == self.mark and {".", ","} - {mark} <= set(cell)
            for cell, mark in self._clear_cells()
        )

    def _clear_cells(self) -> Iterator[tuple[str, str]]:
        for cell in self._scan():
            if "." in cell or "," in cell:
                fits = [mark for mark in ".," if number(cell, mark) is not None]
                if len(fits) == 1:
                    yield cell, fits[0]
