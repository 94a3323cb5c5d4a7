"""Missing values: how many there are and where, for a refusal or a count."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from allocgym.simmodels.support import checks
from allocgym.simmodels.tables import cells

_ROWS_SHOWN = _COLUMNS_SHOWN = 3


class Gaps:
    """Counts the incomplete rows of the table `source`, which may come in parts."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._first = ""
        self.word = ""
        """What stands for the first missing value."""
        self._columns: dict[Any, tuple[int, list[str]]] = {}
        self.rows = self.incomplete = 0

    def add(
        self, rows: Sequence[Any], columns: dict[Any, tuple[NDArray[np.bool_], Any]]
    ) -> NDArray[np.bool_]:
        """Which rows are whole. Each column comes as where it is empty, and its cells as typed."""
        whole = np.ones(len(rows), dtype=bool)
        for name, (empty, _) in columns.items():
            if len(places := np.flatnonzero(empty)):
                count, shown = self._columns.get(name, (0, []))
                shown += [checks.show(rows[place]) for place in places[:_ROWS_SHOWN]]
                self._columns[name] = count + len(places), shown[:_ROWS_SHOWN]
                whole &= ~empty
        if not self._first and not whole.all():
            place = int(whole.argmin())
            name, typed = next((n, c) for n, (empty, c) in columns.items() if empty[place])
            self._first = cells.where_in(self._source, rows, name)(place)
            self.word = cells.text_of(getattr(typed, "iloc", typed)[place])
        self.rows += len(rows)
        self.incomplete += len(rows) - int(whole.sum())
        return whole

    def refuse(self, remedy: str) -> NoReturn:
        shown = f" ({self.word!r})" if self.word else ""
        raise ValueError(
            f"{self._first}: the value is missing{shown}. That leaves {self.share()} incomplete: "
            f"{self.places()}. Fill them in, or {remedy}"
        )

    def share(self) -> str:
        return f"{self.incomplete:,} of {self.rows:,} rows"

    def places(self, fault: str = "missing") -> str:
        parts = []
        for name, (count, shown) in self._columns.items():
            rows = "rows" if count > 1 else "row"
            more = f" and {count - len(shown):,} more" if count > len(shown) else ""
            parts.append(f"{name!r} is {fault} in {rows} {', '.join(shown)}{more}")
        if len(parts) > _COLUMNS_SHOWN:
            parts[_COLUMNS_SHOWN:] = [f"and so in {len(parts) - _COLUMNS_SHOWN} more"]
        return "; ".join(parts)
