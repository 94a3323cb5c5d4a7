"""How good each arm looks from its sample moments alone, to an environment and an agent alike."""

import numpy as np

from allocgym.envs.messages.task import Task
from allocgym.envs.messages.utilities import Utility
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.moments import Moments


def plain_parameters(task: Task, moments: Moments) -> tuple[FloatArray, FloatArray]:
    """The means in the user's sign and the standard deviations, of shape (contexts, arms)."""
    shape = -1, len(task.arms)
    means = (-moments.means if task.minimize else moments.means).reshape(shape)
    if task.binary:
        means = means.clip(0, 1)  # A running mean can round to just outside.
        return means, np.sqrt(means * (1 - means))
    if task.noise_sd is not None:
        return means, task.noise_sd + np.zeros(means.shape)
    return means, np.sqrt(moments.squares / np.maximum(moments.counts - 1, 1)).reshape(shape)


def plain_scores(task: Task, moments: Moments, utility: Utility | None) -> FloatArray:
    """The sample means or their utilities, and minus infinity where there are too few samples."""
    shape = -1, len(task.arms)
    counts, scores = moments.counts.reshape(shape), moments.means.reshape(shape)
    if utility is None:
        return np.where(counts > 0, scores, -np.inf)
    enough = counts > (utility.uses_sd and task.noise_sd is None and not task.binary)
    scores = utility(
        *plain_parameters(task, moments), np.arange(len(task.arms)), task.minimize, enough
    )
    return np.where(enough, scores, -np.inf)
