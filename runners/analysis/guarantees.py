"""Whether a guarantee was borne out."""

from typing import Any

import numpy as np
import pandas as pd

from allocgym.runners.analysis.statistics import estimate, proportion

COLUMNS = ["delta", "promised", "worst_case", "claimed", "mean", "low", "high", "verdict"]


def audit(
    guarantee: dict[str, Any], rows: pd.DataFrame, good: Any, confidence: float
) -> tuple[Any, ...]:
    """`rows` are an agent's episodes. `good` counts its good choices at each scoring context."""
    target, claimed = 1 - guarantee["alpha"], float(rows["guarantee_holds"].mean())
    stated = guarantee["delta"], target, guarantee["worst_case"], claimed
    if good is None:
        return *stated, np.nan, np.nan, np.nan, "not scored" if claimed == 1 else "not claimed"
    if guarantee["worst_case"]:
        share = int(good.min()) / len(rows)
        # The lowest of many estimates is low by chance, so the upper end allows for all of them.
        high = proportion(share, len(rows), 1 - (1 - confidence) / len(good)).high
        found = proportion(share, len(rows), confidence)._replace(high=high)
    else:
        found = estimate(rows["guarantee_pgs"].to_numpy(), confidence, share=True)
    verdict = "held" if found.low >= target else "broken" if found.high < target else "unclear"
    if verdict == "broken" and guarantee.get("design_only"):
        verdict = "design only"
    return *stated, *found[:3], verdict if claimed == 1 else "not claimed"
