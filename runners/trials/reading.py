"""A trial's log from a user's table."""

from typing import Any

import numpy as np
import pandas as pd

from allocgym.runners.episodes.trial_log import PROBABILITY, TrialLog
from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.tables import cells, frames, sources, values

_OURS = {"id", "status", "corrected from"}
_ROUNDING = 0.005  # For each arm, as if probabilities were written to two places.


def read_log(
    given: Any, arm: str, outcome: str, success: Any = None, sheet: str | None = None
) -> tuple[TrialLog, int]:
    """The log up to its first pending outcome, and how many subjects come from there on."""
    if not (sources.is_path(given) or sources.columns_of(given) is not None):
        raise ValueError(
            "trial must be an Episode, a LiveExperiment, a DataFrame or a file's name, got "
            + checks.show(given)
        )
    table = frames.read_table(given, categories=[arm], sheet=sheet, missing="keep")
    said = getattr(given, "attrs", {})
    keys = {cells.header_key(name): name for name in table}
    chances = [name for key, name in keys.items() if key.startswith(PROBABILITY)]
    known = {*_OURS, *map(cells.header_key, [arm, outcome, *chances])}
    if "id" in keys and pd.api.types.is_numeric_dtype(table[keys["id"]]):
        table = table.sort_values(keys["id"], kind="stable")
    pending = (table[keys["status"]] == "pending").to_numpy() if "status" in keys else np.zeros(0)
    waiting = len(table) - int(pending.argmax()) if pending.any() else 0
    table = table.iloc[: len(table) - waiting]

    given_arms = table.iloc[:, cells.position_of(arm, list(table), "the log")]
    labels = _labels(chances, given_arms)
    frames.refuse_identifier(arm, len(labels), len(table), "name the column of the arms")
    arms = frames.column_of(table, arm, labels).astype(np.int64)
    log = TrialLog(
        labels,
        arms,
        frames.outcomes_of(table, outcome, success, gaps=True),
        _probabilities(table, chances, arms, labels) if chances else None,
        tailored=bool(keys.keys() - known),
        looks=said.get("looks") if len(table) == said.get("size") else None,
        control=said.get("control"),
    )
    return log, waiting


def _labels(chances: list[str], given: pd.Series) -> tuple[str, ...]:
    """The arms that the columns of probabilities name, as the column of arms spells them."""
    seen = tuple(dict.fromkeys(filter(None, map(cells.text_of, given))))
    named = [str(name).strip()[len(PROBABILITY) :].strip() for name in chances]
    spelled = {cells.header_key(label): label for label in seen}
    return tuple(x if x in seen else spelled.get(cells.header_key(x), x) for x in named) or seen


def _probabilities(
    table: pd.DataFrame, names: list[str], arms: Any, labels: tuple[str, ...]
) -> FloatArray:
    found = np.column_stack(
        [frames.read_with(values.numbers, table, name, gaps=True) for name in names]
    )
    totals = found.sum(axis=1)
    own = found[np.arange(len(found)), arms]
    for wrong, fault in (
        (np.isnan(totals), "lacks a probability, so nothing shows how that subject was assigned"),
        ((found < 0).any(axis=1), "has a probability below zero"),
        (
            np.abs(totals - 1) > _ROUNDING * len(labels),
            "has probabilities that add up to {total:g}",
        ),
        (own == 0, "has the arm {label!r}, whose probability was zero"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"row {checks.show(table.index[row])} of the log "
                + fault.format(total=totals[row], label=labels[arms[row]])
                + ": each row needs every arm's chance for that subject, from 0 to 1"
            )
    return found
