"""Event traces: what happened in one replication, as a table."""

import math
from typing import Any

from allocgym.simmodels.support import pd


class Traced:
    """A model with a `trace` method, which runs a copy of the model that keeps its events."""

    _trace_rows: list[tuple[float, str, Any, float]] | None = None

    def log_event(self, time: float, event: str, entity: Any = 0, value: float = math.nan) -> None:
        """Add a row to the event trace. Outside a call of `trace` it does nothing.

        Args:
            time: When it happened, on the model's clock.
            event: What happened, such as "arrival".
            entity: The number of the customer, product, subject or arm to which it happened.
            value: An amount that goes with the event. By default there is none.
        """
        if self._trace_rows is not None:
            self._trace_rows.append((time, event, entity, value))

    def _trace_table(self) -> "pd.DataFrame":
        table = pd.DataFrame(self._trace_rows, columns=["time", "event", "entity", "value"])
        table = table.astype({"time": float, "value": float})
        return table.sort_values("time", kind="stable", ignore_index=True)
