"""`calibrate`: the thresholds at which a design makes false claims as often as is allowed."""

import copy
import math
import warnings
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from allocgym.envs import TrialEnv
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import AdaptiveRandomization
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.tournaments.tournament import tournament
from allocgym.simmodels.statistics.intervals import proportion
from allocgym.simmodels.support import checks

_MOST_STEPS = 12
# Of a threshold's distance from certainty.
_SMALLEST = 1e-7
_LARGEST = 0.49


@dataclass(frozen=True)
class Calibration:
    """How often a calibrated design claimed superiority under the null, on fresh seeds.

    Attributes:
        alpha: The chance that was asked for.
        error: The share of the fresh trials that did.
        low: The lower end of its 95% interval.
        high: The upper end.
        replications: The number of those trials.
    """

    alpha: float
    error: float
    low: float
    high: float
    replications: int

    def __str__(self) -> str:
        return (
            f"{self.error:.1%} of {self.replications:,} fresh trials claimed a false winner (95% "
            f"interval {self.low:.1%} to {self.high:.1%}), where {self.alpha:.1%} is allowed."
        )


def calibrate(
    agent: AdaptiveRandomization,
    null: gymnasium.Env,
    alpha: float = 0.05,
    replications: int = 5000,
    seed: int = 0,
    workers: int | None = None,
    *,
    scheduler: Any = None,
    progress: bool | None = None,
) -> AdaptiveRandomization:
    """Find the thresholds at which a design declares a false winner with the chance `alpha`.

    It multiplies 1 − `superiority` and `inferiority` by one factor, at every look, so a design that
    is stricter at early looks stays so. It then checks the result on seeds that the search did not
    use. The error is controlled for this null only: with other event rates, or with one arm worse
    than the rest, it can be larger.

    Args:
        agent: The design. It is left as it is.
        null: A `TrialEnv` in which no arm is better than all the others.
        alpha: The chance allowed that a trial ends by claiming superiority.
        replications: The number of trials at each step of the search, and in the check.
        seed: Fixes all of those trials.
        workers: The number of processes, by default one on each core.
        scheduler: The address of a Dask cluster, or a `distributed.Client`, to use in their place.
        progress: Whether to show progress bars. By default they are shown in a terminal.

    Returns:
        A copy with the new `superiority` and `inferiority`. Its `calibration` has the check's
        `error`, with `low` and `high`.

    Raises:
        ValueError: If `null` has a best arm, or no thresholds give that error.

    Warns:
        UserWarning: If the check is clearly above `alpha`.

    Example:
        >>> from allocgym.envs import TrialEnv
        >>> from allocgym.policies import AdaptiveRandomization
        >>> from allocgym.runners import calibrate
        >>> from allocgym.simmodels import BernoulliArms
        >>> null = TrialEnv(BernoulliArms([0.3, 0.3]), budget=300)
        >>> design = AdaptiveRandomization([100, 200, 300], superiority=0.9, inferiority=0.1)
        >>> design = calibrate(design, null, alpha=0.1, replications=400, workers=1)
        >>> design.superiority > 0.95, design.calibration.low < 0.1 < design.calibration.high
        (True, True)
    """
    alpha = checks.number("alpha", alpha, above=0, below=0.5)
    replications = checks.whole("replications", replications, math.ceil(10 / alpha))
    tails = _tails(agent, null)

    def error(factor: float, trials: int, seed: int) -> float:
        settings = {"workers": workers, "scheduler": scheduler, "progress": progress}
        results = tournament(
            {"null": null}, {"design": _scaled(agent, factor)}, trials, seed, **settings
        )
        if len(failures := results.failures()):
            raise ValueError(f"a trial of the null failed: {failures['message'].iloc[0]}")
        return float(results.operating_characteristics()["superiority"].iloc[0])

    # The error is nearly in proportion to the factor. So steps are long until it is bracketed.
    least = math.log(_SMALLEST / tails.max())
    most = math.log(_LARGEST / tails.max())
    close = math.sqrt(alpha * (1 - alpha) / replications) / 3
    search = child_seed(checks.whole("seed", seed), "search")
    tried = {}
    log_factor = 0.0
    for trials in [max(replications // 5, math.ceil(10 / alpha))] + [replications] * _MOST_STEPS:
        found = error(math.exp(log_factor), trials, search)
        if trials == replications:
            tried[log_factor] = found
            if abs(found - alpha) <= close:
                break
        step = _next(tried, log_factor, max(found, 0.5 / trials), alpha)
        if (log_factor := min(max(step, least), most)) in tried:
            break
    allowed = [key for key, found in tried.items() if found <= alpha + close]
    if not allowed:
        raise ValueError(
            f"the strictest thresholds tried give an error of {min(tried.values()):.3g}, above "
            f"alpha = {alpha:g}: look less often, or later"
        )
    factor = math.exp(max(allowed, key=lambda key: (tried[key], key)))
    fresh = proportion(error(factor, replications, child_seed(seed, "check")), replications, 0.95)
    calibrated = _scaled(agent, factor)
    calibrated.calibration = Calibration(alpha, *fresh[:3], replications)
    if fresh.mean > alpha + 3 * math.sqrt(2 * alpha * (1 - alpha) / replications):
        warnings.warn(f"{calibrated.calibration} Use more replications.", stacklevel=2)
    return calibrated


def _tails(agent: Any, null: gymnasium.Env) -> np.ndarray:
    """The thresholds' distances from certainty, once the design and the null are seen to fit."""
    if not isinstance(agent, AdaptiveRandomization):
        raise ValueError(f"only AdaptiveRandomization has thresholds, got {checks.show(agent)}")
    if not isinstance(core := unwrap(null), TrialEnv):
        raise ValueError(f"null must be a TrialEnv, got a {type(core).__name__}")
    if core.truth is not None and core.truth.exact:
        core.reset(seed=0)
        means = core.truth.weights @ core.truth.means
        if np.count_nonzero(means >= means.max() - 1e-12 * np.abs(means).max()) == 1:
            raise ValueError(
                f"the arm {core.task.arms[means.argmax()]!r} is the best in null, so a claim of "
                "superiority need not be false there: make the best arms equal"
            )
    superiority = agent.superiority
    inferiority = agent.inferiority
    tails = np.r_[
        1 - np.ravel(1 if superiority is None else superiority),
        np.ravel(0 if inferiority is None else inferiority),
    ]
    if not tails.any():
        raise ValueError("the design never stops for superiority: give it a threshold below 1")
    return tails


def _next(tried: dict[float, float], last: float, found: float, alpha: float) -> float:
    below = [key for key, error in tried.items() if error < alpha]
    above = [key for key, error in tried.items() if error > alpha]
    if not (below and above):
        return last + 1.15 * math.log(alpha / found)
    low = max(below)
    high = min(above)
    share = (alpha - tried[low]) / (tried[high] - tried[low])
    return low + (high - low) * min(max(share, 0.1), 0.9)


def _scaled(agent: AdaptiveRandomization, factor: float) -> AdaptiveRandomization:
    scaled = copy.deepcopy(agent)
    if agent.superiority is not None:
        scaled.superiority = (1 - factor * (1 - np.asarray(agent.superiority))).round(10).tolist()
    if agent.inferiority is not None:
        scaled.inferiority = (factor * np.asarray(agent.inferiority)).round(10).tolist()
    return scaled
