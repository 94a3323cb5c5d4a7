"""`analyze`: each arm's mean and effect, with intervals that hold after an adaptive trial."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from allocgym.runners.episodes.episode import Episode
from allocgym.runners.episodes.trial_log import PROBABILITY, TrialLog
from allocgym.runners.live.experiment import LiveExperiment
from allocgym.runners.trials.effects import effects_of, gappy
from allocgym.runners.trials.reading import read_log
from allocgym.simmodels.support import checks

_WEIGHTED = "Outcomes are weighted by their assignment probabilities, which allows for adaptive \
allocation and for drift."
_METHODS = {
    "fixed size": "The intervals are for a trial whose size was fixed beforehand.",
    "group sequential": "The intervals allow for stopping at any of {looks} looks.",
    "open-ended": "The intervals hold wherever the trial stopped. If the sizes at which it could "
    "stop were settled beforehand, give them as looks for shorter ones.",
}
_ASSUMES = "Dropout is taken not to depend on the outcome, and means to be nearly normal."


def analyze(
    trial: Any,
    control: str | int | None = None,
    alpha: float = 0.05,
    *,
    simultaneous: bool = True,
    looks: Iterable[int] | int | None = None,
    arm: str = "arm",
    outcome: str = "outcome",
    success: Any = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Estimate each arm's mean and its effect against the control, after an adaptive trial.

    The intervals stay valid after adaptive allocation, delay, dropout and early stopping. Those for
    the effects also do if outcomes drift over time alike in all arms, as posterior intervals do
    not. They rest on the chance that each subject had of each arm, so the log must hold that.

    Args:
        trial: An `Episode` of a trial, a `LiveExperiment`, or a log as any table that `read_table`
            takes. A log has a row for each subject in the order of arrival, with their arm, their
            outcome (empty for a dropout), and for each arm a column such as "probability placebo".
        control: The label or index of the arm to compare with. By default it is the design's
            control, or else the first arm.
        alpha: The chance of error allowed.
        simultaneous: Whether the effects' intervals and p-values allow for there being several, so
            that `alpha` bounds the chance of any error among them.
        looks: All the sizes at which the trial could have stopped, as settled beforehand: just one
            if its size was fixed. An episode and a finished live experiment know theirs. Without
            them the intervals hold wherever it stopped, and are longer.
        arm: The name of a log's column of arms.
        outcome: The name of its column of outcomes.
        success: For an outcome with two values, such as "alive" and "dead", the one that counts
            as 1. The other counts as 0.
        sheet: The name of a workbook's sheet.

    Returns:
        A row for each `arm`: its `subjects` and how many of them have `outcomes`; its `mean` with
        `low` and `high`; its `effect`, which is its mean less the control's, with `effect_low`,
        `effect_high` and the two-sided `p_value` of no effect; and the `method`, which is "fixed
        size", "group sequential" or "open-ended". `attrs["explanation"]` says that in words. An
        effect uses only the time in which both arms were open, so it need not be the difference of
        the two means.

    Raises:
        ValueError: If the log has no probabilities, or gave some kinds of subject no chance of an
            arm. No interval is valid then. Run such an agent within `Randomized`.

    Warns:
        UserWarning: If outcomes are pending. Only the subjects before the first of those are used.

    Example:
        >>> from allocgym.envs import TrialEnv
        >>> from allocgym.policies import Randomized, ThompsonSampling
        >>> from allocgym.runners import analyze, run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = TrialEnv(NormalArms([0, 1], arms=["placebo", "drug"]), budget=200)
        >>> found = analyze(run_episode(env, Randomized(ThompsonSampling()), seed=0))
        >>> bool(0 < found["effect_low"][1] < 1 < found["effect_high"][1]), found["method"][1]
        (True, 'fixed size')
    """
    alpha = checks.number("alpha", alpha, least=1e-9, most=0.5)
    log = _with_looks(_log_of(trial, arm, outcome, success, sheet), looks)
    _require_chances(log)
    control = log.control if control is None else control
    labels = log.labels
    if isinstance(control, str):
        control = labels.index(checks.one_of("control", control, labels))
    place = checks.index("control", control or 0, len(labels))
    method, means, effects = effects_of(
        log, place, alpha, checks.flag("simultaneous", simultaneous)
    )
    table = pd.DataFrame(
        {
            "arm": labels,
            "subjects": np.bincount(log.arms, minlength=len(labels)),
            "outcomes": np.bincount(log.arms[~np.isnan(log.outcomes)], minlength=len(labels)),
            **dict(zip(("mean", "low", "high"), means, strict=False)),
            **dict(zip(("effect", "effect_low", "effect_high", "p_value"), effects, strict=True)),
            "method": method,
        }
    )
    together = ", all at once" if simultaneous and len(labels) > 2 else ""
    level = f"Effects are against {labels[place]}, at {100 * (1 - alpha):.10g}%{together}."
    sentences = level, _WEIGHTED, _METHODS[method].format(looks=len(log.looks or ())), _ASSUMES
    table.attrs["explanation"] = " ".join(sentences)
    return table


def _log_of(trial: Any, *reading: Any) -> TrialLog:
    if isinstance(trial, Episode | LiveExperiment):
        if isinstance(trial, Episode) and trial.trial:
            return trial.trial.log
        if isinstance(trial, Episode) or trial.task.kind != "trial":
            raise ValueError(
                "only a trial can be analysed: use a TrialEnv, or a Task of kind='trial'"
            )
        subjects = trial.table()
        named = subjects.drop(columns=subjects.columns[2 : 2 + len(trial.task.covariates)])
        log, waiting = read_log(named.astype({"arm": "category"}), "arm", "outcome")
        log = replace(log, tailored=bool(trial.task.covariates.names))
    else:
        log, waiting = read_log(trial, *reading)
    if waiting:  # Those that are in may be the quick ones, such as the failures.
        warnings.warn(
            f"outcomes are pending, so the last {waiting:,} subjects are left out. Report one that "
            "will never come as a dropout",
            stacklevel=3,
        )
    return log


def _with_looks(log: TrialLog, looks: Iterable[int] | int | None) -> TrialLog:
    if np.isnan(log.outcomes).all():
        raise ValueError("the log has no outcome yet, so there is nothing to analyse")
    if looks is None:
        return log
    sizes = checks.wholes("looks", looks if isinstance(looks, Iterable) else [looks])
    known = np.count_nonzero(~np.isnan(log.outcomes))
    if not sizes or len(log.arms) < sizes[0] or known > sizes[-1]:
        raise ValueError(
            f"the log has {len(log.arms):,} subjects, so it did not stop at one of the looks "
            f"{checks.show(list(sizes))}: leave looks out"
        )
    return replace(log, looks=sizes)


def _require_chances(log: TrialLog) -> None:
    remedy = "Run the trial with AdaptiveRandomization, or with its agent as Randomized(agent)"
    if len(log.labels) < 2 and log.probabilities is not None:
        raise ValueError("the log has one arm, so there is nothing to compare")
    if log.probabilities is None:
        raise ValueError(
            "the log has no assignment probabilities, and without them no interval is valid after "
            f"adaptive allocation. {remedy}. If a table's subjects were randomised, add each arm's "
            f"chance in a column such as {PROBABILITY + log.labels[0]!r}"
        )
    if log.tailored and gappy(log.probabilities):
        raise ValueError(
            "some subjects had no chance of an arm that later ones had, perhaps because of their "
            f"covariates, so nothing shows how they would have fared on it. {remedy}. If a table's "
            "probabilities do not depend on the subject, leave its other columns out"
        )
    if not (log.probabilities.max(axis=1) < 1).any():
        raise ValueError(f"no subject's arm was left to chance, so no interval is valid. {remedy}")
