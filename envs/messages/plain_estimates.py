"""How good each arm looks from its own outcomes alone, to an environment and an agent alike."""

import numpy as np

from allocgym.envs.messages.task import Task, noise_free
from allocgym.envs.messages.utilities import Quantile, Utility
from allocgym.simmodels.statistics.moments import Moments
from allocgym.simmodels.statistics.quantiles import Quantiles
from allocgym.simmodels.support import FloatArray


def quantile_level(task: Task, utility: Utility | None) -> float | None:
    """The utility's level, if it is a quantile of outcomes that are not declared normal."""
    if not isinstance(utility, Quantile) or utility.normal or task.normal:
        return None
    return utility.level


def quantiles_for(task: Task, utility: Utility | None, cells: int) -> Quantiles | None:
    """What to keep in place of the moments of outcomes, if those cannot give the utility."""
    level = quantile_level(task, utility)
    if level is None or noise_free(task):
        return None
    return Quantiles(cells, 1 - level if task.minimize else level)


def plain_parameters(task: Task, moments: Moments) -> tuple[FloatArray, FloatArray]:
    """The means in the user's sign and the standard deviations, of shape (contexts, arms)."""
    shape = -1, len(task.arms)
    means = task.sign * moments.means.reshape(shape)
    if task.binary:
        means = means.clip(0, 1)  # A running mean can round to just outside.
        return means, np.sqrt(means * (1 - means))
    if task.noise_sd is not None:
        return means, task.noise_sd + np.zeros(means.shape)
    return means, np.sqrt(moments.squares / np.maximum(moments.counts - 1, 1)).reshape(shape)


def plain_scores(task: Task, moments: Moments, utility: Utility | None) -> FloatArray:
    """The sample means or their utilities, and minus infinity where there are too few samples."""
    shape = -1, len(task.arms)
    counts = moments.counts.reshape(shape)
    scores = moments.means.reshape(shape)
    if isinstance(moments, Quantiles):  # One outcome shows no tail, so it counts only if all do.
        return np.where(counts >= counts.max(axis=1, keepdims=True).clip(1, 2), scores, -np.inf)
    if utility is None:
        return np.where(counts > 0, scores, -np.inf)
    enough = counts > (utility.uses_sd and task.noise_sd is None and not task.binary)
    scores = utility(
        *plain_parameters(task, moments), np.arange(len(task.arms)), task.minimize, enough
    )
    return np.where(enough, scores, -np.inf)
