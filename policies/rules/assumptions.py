"""What guarantees rest on, in the words that users read."""

import math
from typing import NamedTuple

from scipy.special import ndtri

from allocgym.envs.messages import Task
from allocgym.envs.messages.task import noise_free
from allocgym.simmodels.support.checks import figure

NORMAL = "Outcomes are near enough to normal: not too skewed for the number of samples."
VARIANCE_SHOWS = "If an arm's outcomes show no spread, their variance really is zero."
INDEPENDENT = "The arms are sampled independently, without common random numbers."
LEADER = "The best arm leads every other by at least delta."
UNTESTED = "The design has no point to spare, so the run could not test that linearity."
LINEAR = "The differences between the arms' means are linear in the model's terms."
QUADRATIC = "The differences between the arms' means are quadratic in the covariates."
EQUAL_VARIANCES = "An arm's variance is the same in every context."
NOISE_FREE = "Outcomes have no noise, as declared."
SEEN_BINARY = "Every outcome is 0 or 1, as all were in this run."
DESIGN_ONLY = "Only the design points matter: nothing is claimed for the rest of the population."

FALSE_ALARMS = 0.03
"""The share of runs in which one check may find a departure that is not there."""
_REMEDY = "Use Auto(delta), which samples until its data can be trusted"


class Doubt(NamedTuple):
    """An assumption that a run's data contradict, and the `cause` with its remedy."""

    assumption: str
    cause: str


BINARY = Doubt(
    NORMAL,
    "it is proved for normal outcomes, and these are binary. Use Auto(delta), whose test for them "
    "is valid at every sample size",
)
PAIRED = Doubt(
    INDEPENDENT, "it is proved for independent arms, and these are paired (use PairedTwoStage)"
)


def bounded(task: Task) -> str:
    least, most = task.bounds or (0, 1)
    where = "is 0 or 1" if task.binary else f"lies between {least:g} and {most:g}"
    return f"Every outcome {where}, as declared."


def about_noise(task: Task, chosen: int, rivals: int) -> list[str]:
    """What a test for normal outcomes assumes, after so many samples of each side at least."""
    if noise_free(task):
        return [NOISE_FREE]
    if task.noise_sd is None:
        return [NORMAL, VARIANCE_SHOWS, rare_events(chosen, rivals)]
    return [NORMAL, rare_events(chosen, rivals)]


def rare_events(chosen: int, rivals: int) -> str:
    """By the rule of three, n samples miss an event of chance 3 / n once in twenty times."""
    own, other = (max(math.floor(count / 3), 1) for count in (chosen, rivals))
    rival = f", nor one rarer than 1 in {other:,} for a rival" if other < own else ""
    return (
        f"No event rarer than 1 in {own:,} matters for the chosen arm{rival}. The run could have "
        "missed such an event."
    )


def critical_score(tests: int) -> float:
    """The normal score that any of so many two-sided tests passes by chance at `FALSE_ALARMS`."""
    return -float(ndtri(FALSE_ALARMS / (2 * tests)))


def skewed(what: str, skewness: float, size: int) -> Doubt:
    return Doubt(
        NORMAL,
        f"{what} are too skewed for {size:,} samples (skewness {skewness:.2g}). {_REMEDY}, or let "
        "each outcome be the mean of many runs",
    )


def flat(what: str, size: int) -> Doubt:
    return Doubt(
        VARIANCE_SHOWS,
        f"{what} showed no spread in {size:,} samples, which may have missed a rare event. Declare "
        "noise_sd=0 if there is no noise, or else binary=True or bounds for Auto(delta)",
    )


def curved(what: str, size: float) -> Doubt:
    return Doubt(
        LINEAR,
        f"{what} are not linear: the model misses them by about {figure(size, 2)}. Add terms with "
        "basis=, or use Auto(delta), which then moves to a model that can bend",
    )
