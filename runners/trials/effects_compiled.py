"""The weighted means behind `effects`."""

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel

_MEMORY = 20  # The subjects over whom a tailored allocation's chances are averaged.


@kernel
def contrast(
    arms: IntArray,
    outcomes: FloatArray,
    chances: FloatArray,
    tailored: bool,
    binary: bool,
    arm: int,
    control: int,
) -> tuple[float, float, float, float]:
    """An arm's mean less the control's, or alone if that is −1.

    Also returns the variance, its degrees of freedom, and how many subjects could have had either.
    """
    factors = np.zeros(len(arms))
    usual = chances.shape[1] * (2.0 if control >= 0 else 1.0)
    for subject in range(len(arms)):
        inverse = 1 / chances[subject, arm] + (1 / chances[subject, control] if control >= 0 else 0)
        if inverse < np.inf:
            # A factor that heeded this subject's own chances would favour some kinds of subject.
            factors[subject] = 1 / np.sqrt(usual if tailored else inverse)
            usual += (inverse - usual) / _MEMORY
    mean, variance, freedom = _weighted(arms, outcomes, chances, factors, binary, arm)
    if control >= 0:
        other, its_variance, its_freedom = _weighted(
            arms, outcomes, chances, factors, binary, control
        )
        share = variance / (variance + its_variance)
        freedom = 1 / (share**2 / freedom + (1 - share) ** 2 / its_freedom)  # Welch's.
        mean = mean - other
        variance = variance + its_variance
    return mean, variance, freedom, float(np.count_nonzero(factors))


@kernel
def _weighted(
    arms: IntArray,
    outcomes: FloatArray,
    chances: FloatArray,
    factors: FloatArray,
    binary: bool,
    arm: int,
) -> tuple[float, float, float]:
    """The mean, its variance, and the degrees of freedom.

    A few heavy weights can fall on middling outcomes by luck, so the variance is never taken for
    less than the plain one implies. A share gets one more event and non-event for that.
    """
    own = np.flatnonzero((arms == arm) & (factors > 0) & ~np.isnan(outcomes))
    if not len(own):
        return np.nan, np.nan, np.nan
    values = outcomes[own]
    weights = factors[own] / chances[own, arm]
    weights /= weights.sum()
    mean = (weights * values).sum()
    worth = 1 / (weights**2).sum()
    sandwich = ((weights * (values - mean)) ** 2).sum() * worth / (worth - 1)
    if binary:
        share = (mean * worth + 1) / (worth + 2)
        return mean, max(share * (1 - share) / worth, sandwich if worth > 1 else 0.0), 1e9
    plain = values.var() * len(own) / (len(own) - 1) / worth
    return mean, max(sandwich, plain) if len(own) > 1 else np.nan, worth - 1
