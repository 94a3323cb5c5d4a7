"""A pooled belief's fit, in words."""

import numpy as np

from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.simmodels.support.checks import figure


def findings(belief: PooledBelief) -> str:
    """How the arms' estimated differences vary, and what the noise is like."""
    kinds = 3 if belief.task.covariates.names else 1
    neighbouring, own = belief.posterior().components.variances[1:, :kinds].sum(axis=1)
    alike = "Arms next to each other in the list are alike." if neighbouring > own else ""
    if belief.layout:
        alike = "The means follow a smooth surface over the factors."
        alike = alike if neighbouring > own else "The factors say little about the means."
    return " ".join(filter(None, [_shape(belief), alike, _outliers(belief), _noise(belief)]))


def _shape(belief: PooledBelief) -> str:
    contexts, weights = belief.targets
    grid, root = belief.grid(contexts), np.sqrt(weights)[:, None]
    means = belief.posterior().at(grid)[0]
    means = means[:, (belief.posterior().outliers_at(grid) < 0).all(axis=0)]
    differences = root * (means - means.sum(axis=1, keepdims=True) / max(means.shape[1], 1))
    total = (differences**2).sum()
    if len(contexts) == 1 or not total:
        return ""
    planes = root * np.column_stack([np.ones(len(root)), grid.terms])
    constant, planar = (
        ((terms @ np.linalg.lstsq(terms, differences)[0]) ** 2).sum() / total
        for terms in (root, planes)
    )
    return (
        f"Over the contexts, the arms' differences are {constant:.0%} constant, "
        f"{abs(planar - constant):.0%} linear and {abs(1 - planar):.0%} curved."
    )


def _outliers(belief: PooledBelief) -> str:
    arms = np.unique(belief.posterior().evidence.outlying % belief.shape[1])
    where = " in some contexts" * (belief.shape[0] > 1)
    subject = f"Arm {belief.task.arms[arms[0]]!r} is" if len(arms) == 1 else f"{len(arms)} arms are"
    return f"{subject} far worse than the rest{where}, and judged apart." * bool(len(arms))


def _noise(belief: PooledBelief) -> str:
    found, task = belief.posterior().evidence, belief.task
    if belief.quantiles:
        return "Arms are compared by their sample quantiles."
    if task.noise_sd is None and not belief.moments.squares.any():
        return "No noise has shown yet."
    low, high = np.sqrt(np.quantile(found.variances, [0, 1]))
    spread = (
        f"about {figure(high)}" if high < 1.25 * low else f"from {figure(low)} to {figure(high)}"
    )
    pairing = f", and pairing removes {found.correlation:.0%} of its variance" * task.paired
    pairing = ", and some paired arms share more of it than others" if found.patterned else pairing
    return f"The noise's standard deviation is {spread}{pairing}."
