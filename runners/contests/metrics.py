"""What the metrics are called, which way is better, and what range their intervals keep to."""

import math
from typing import NamedTuple

from allocgym.simmodels.statistics import intervals
from allocgym.simmodels.statistics.intervals import Estimate
from allocgym.simmodels.support import FloatArray

TITLES = {
    "pgs": "probability of good selection",
    "pcs": "probability of correct selection",
    "opportunity_cost": "opportunity cost",
    "all_correct": "probability that every context is right",
    "regret": "total regret",
    "reward": "total reward",
    "imse": "integrated mean squared error",
}
COSTS = {"samples": "samples spent", "seconds": "seconds taken"}
LARGER_IS_BETTER = {"pgs", "pcs", "all_correct", "reward"}
SHARES = {"pcs", "pgs", "all_correct", "guarantee_holds", "guarantee_pgs", "believed_pgs"}
_LOSSES = {"opportunity_cost", "regret", "imse", "believed_opportunity_cost"}
_NEVER_NEGATIVE = {*COSTS, "truth_error"}
METRICS_OF = {
    "selection": ("pgs", "pcs", "opportunity_cost", "all_correct"),
    "trial": ("opportunity_cost", "regret", "pcs", "pgs", "all_correct"),
    "restless": ("reward", "regret"),
    "metamodel": ("imse",),
}


class Ranges(NamedTuple):
    """The largest mean losses that are possible in one environment, where they are known."""

    opportunity_cost: float = math.inf
    regret: float = math.inf

    def estimate(self, metric: str, values: FloatArray, confidence: float) -> Estimate:
        found = intervals.estimate(values, confidence, metric in SHARES, self._largest(metric))
        return found._replace(low=0.0) if metric in _NEVER_NEGATIVE and found.low < 0 else found

    def paired(
        self, metric: str, first: FloatArray, second: FloatArray, confidence: float
    ) -> tuple[Estimate, float]:
        return intervals.paired(first, second, confidence, metric in SHARES, self._largest(metric))

    def _largest(self, metric: str) -> float | None:
        return getattr(self, metric, math.inf) if metric in _LOSSES else None
