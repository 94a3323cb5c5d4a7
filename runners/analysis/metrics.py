"""What the metrics are called, and which way is better."""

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
METRICS_OF = {
    "selection": ("pgs", "pcs", "opportunity_cost", "all_correct"),
    "trial": ("opportunity_cost", "regret", "pcs", "pgs", "all_correct"),
    "restless": ("reward", "regret"),
    "metamodel": ("imse",),
}
