"""The choice of Temporal-Exp2."""

import math

import numpy as np

from allocgym.policies.numerics.knowledge_gradients import log_local_values
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.jit import kernel


@kernel
def two_step_choice(means: FloatArray, next_means: FloatArray, changes: FloatArray) -> int:
    """The arm whose benefit b most exceeds its cost d, or the best now if none does.

    `changes` are the variances c² of the change in an arm's next mean if it is seen now.
    """
    best = choice = int(means.argmax())
    shape = (1, len(means))
    gain = 0.0
    benefits = log_local_values(next_means.reshape(shape), changes.reshape(shape), np.zeros(shape))
    for arm in range(len(means)):
        net = math.exp(benefits[0, arm]) - (means[best] - means[arm])
        if arm != best and net > gain:
            choice = arm
            gain = net
    return choice
