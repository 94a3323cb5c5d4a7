"""A pooled belief's fit, in words."""

import numpy as np

from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.simmodels.support.checks import figure


def findings(belief: PooledBelief) -> str:
    """How the arms' estimated differences vary, and what the noise is like."""
    kinds = 3 if belief.task.covariates.names else 1
    neighbouring, own = belief.posterior().components.variances[1:, :kinds].sum(axis=1)
    alike = "Arms next to each other in the list are alike." if neighbouring > own else ""
    return " ".join(filter(None, [_shape(belief), alike, _noise(belief)]))


def _shape(belief: PooledBelief) -> str:
    contexts, weights = belief.targets
    grid, root = belief.grid(contexts), np.sqrt(weights)[:, None]
    means = belief.posterior().at(grid)[0]
    differences = root * (means - means.mean(axis=1, keepdims=True))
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


def _noise(belief: PooledBelief) -> str:
    posterior, task = belief.posterior(), belief.task
    if belief.quantiles:
        return "Arms are compared by their sample quantiles."
    if task.noise_sd is None and not belief.moments.squares.any():
        return "No noise has shown yet."
    low, high = np.sqrt(np.quantile(posterior.variances, [0, 1]))
    spread = (
        f"about {figure(high)}" if high < 1.25 * low else f"from {figure(low)} to {figure(high)}"
    )
    pairing = f", and pairing removes {posterior.correlation:.0%} of its variance" * task.paired
    return f"The noise's standard deviation is {spread}{pairing}."
