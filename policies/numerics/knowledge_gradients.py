"""The log knowledge gradient of every arm, for each kind of belief.

Where a sample moves one arm's mean and no other's, h has two lines, that arm's and the best
other's, and is σ̃ times the normal loss at their gap over σ̃.
"""

import math

import numpy as np

from allocgym.policies.numerics.expected_maximum import log_add, log_h_within, log_normal_loss
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.jit import kernel


@kernel
def _gaps(means: FloatArray) -> FloatArray:
    """Each arm's distance from the best of the others in its context."""
    gaps = np.empty(means.shape)
    for context in range(len(means)):
        first = second = -math.inf
        for mean in means[context]:
            second = max(second, min(first, mean))
            first = max(first, mean)
        for arm, mean in enumerate(means[context]):
            gaps[context, arm] = first - (mean if mean < first else second)
    return gaps


@kernel
def log_local_values(means: FloatArray, variances: FloatArray, noises: FloatArray) -> FloatArray:
    """Each arm's log value to its own context alone: LEVI's, and that of independent arms."""
    logs = _gaps(means)
    for context in range(len(means)):
        for arm, variance in enumerate(variances[context]):
            if variance > 0:
                step = variance / math.sqrt(variance + noises[context, arm])
                logs[context, arm] = math.log(step) + log_normal_loss(logs[context, arm] / step)
            else:
                logs[context, arm] = -math.inf
    return logs


@kernel
def log_integrated_values(
    means: FloatArray, covariances: FloatArray, outcome_sds: FloatArray, log_weights: FloatArray
) -> FloatArray:
    """IKG's log value for each context and arm, given the predictive standard deviations."""
    gaps = _gaps(means)
    logs = np.empty(means.shape)
    for arm in range(len(covariances)):
        for sampled in range(len(means)):
            total = -math.inf
            for context in range(len(means)):
                step = abs(covariances[arm, sampled, context]) / outcome_sds[sampled, arm]
                if step > 0:
                    z = gaps[context, arm] / step
                    size = log_weights[context] + math.log(step)
                    if size - z * z / 2 > total - 40:  # Else it would add nothing.
                        total = log_add(total, size + log_normal_loss(z))
            logs[sampled, arm] = total
    return logs


@kernel
def log_correlated_values(
    means: FloatArray, covariance: FloatArray, noises: FloatArray
) -> FloatArray:
    """Each arm's log value when one sample moves all the means."""
    logs = np.empty(len(means))
    work = np.empty((3, len(means)))
    for arm in range(len(means)):
        slopes = covariance[arm] / math.sqrt(covariance[arm, arm] + noises[arm])
        logs[arm] = log_h_within(means, slopes, work)
    return logs
