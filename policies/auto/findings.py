"""A pooled belief's fit, in words."""

import numpy as np

from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.simmodels.support.checks import figure


def findings(belief: PooledBelief) -> str:
    """How the arms' estimated differences vary, and what the noise is like."""
    sentences = _shape(belief), _likeness(belief), _outliers(belief), _noise(belief)
    return " ".join(filter(None, sentences))


def _shape(belief: PooledBelief) -> str:
    """The shares of the differences' sum of squares that a constant and a plane explain."""
    contexts, shares = belief.targets
    grid = belief.grid(contexts)
    weights = np.sqrt(shares)[:, None]
    ordinary = (belief.posterior().outliers_at(grid) < 0).all(axis=0)
    means = belief.posterior().at(grid)[0][:, ordinary]
    differences = weights * (means - means.sum(axis=1, keepdims=True) / max(means.shape[1], 1))
    total = (differences**2).sum()
    if len(contexts) == 1 or not total:
        return ""
    constant, planar = (
        ((terms @ np.linalg.lstsq(terms, differences)[0]) ** 2).sum() / total
        for terms in (weights, np.hstack([weights, weights * grid.terms]))
    )
    return (
        f"Over the contexts, the arms' differences are {constant:.0%} constant, "
        f"{abs(planar - constant):.0%} linear and {abs(1 - planar):.0%} curved."
    )


def _likeness(belief: PooledBelief) -> str:
    """Whether an arm shares more of its variance with its neighbours than it has of its own."""
    kinds = 3 if belief.task.covariates.names else 1  # Constant, linear and curved.
    shared, own = belief.posterior().components.variances[1:, :kinds].sum(axis=1)
    if not belief.layout:
        return "Arms next to each other in the list are alike." if shared > own else ""
    if shared > own:
        return "The means follow a smooth surface over the factors."
    return "The factors say little about the means."


def _outliers(belief: PooledBelief) -> str:
    arms = np.unique(belief.posterior().evidence.outlying % belief.shape[1])
    if not len(arms):
        return ""
    where = " in some contexts" if len(belief.knots) > 1 else ""
    subject = f"Arm {belief.task.arms[arms[0]]!r} is" if len(arms) == 1 else f"{len(arms)} arms are"
    return f"{subject} far worse than the rest{where}, and judged apart."


def _noise(belief: PooledBelief) -> str:
    if belief.quantiles:
        return "Arms are compared by their sample quantiles."
    if belief.task.noise_sd is None and not belief.moments.squares.any():
        return "No noise has shown yet."
    evidence = belief.posterior().evidence
    low, high = np.sqrt(np.quantile(evidence.variances, [0, 1]))
    alike = high < 1.25 * low
    size = f"about {figure(high)}" if alike else f"from {figure(low)} to {figure(high)}"
    if pairing := belief.posterior().pairing:
        arms = "near arms" if np.isfinite(pairing.length) else "arms"
        share = "nearly all" if pairing.own < 0.02 else f"about {1 - pairing.own:.0%}"
        size += f", and pairing lets {arms} share {share} of its variance"
    elif belief.paired:
        size += ", and pairing has not been seen to help"
    return f"The noise's standard deviation is {size}."
