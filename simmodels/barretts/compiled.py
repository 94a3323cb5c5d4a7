"""The compiled twin of `BarrettsEsophagus.course`."""

import math

import numpy as np

from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.jit import kernel


@kernel
def _months_per_log(yearly: float) -> float:
    """What turns log(1 - uniform) into a holding time in months."""
    if yearly <= 0:
        return -1e300
    return 12 / math.log1p(-yearly) if yearly < 1 else 0.0


@kernel
def _move(month: float, months: float, quality: float, death: float) -> tuple[float, float]:
    """Stay in a state for `months` or until death: the month of leaving, and the months earned."""
    end = min(month + months, death)
    return end, (end - month) * quality


@kernel
def qalys(
    age: float,
    risk: float,
    lowered: float,
    complication: float,
    survival: float,
    disability: float,
    surgery_intercept: float,
    surgery_slope: float,
    surgery_remission: float,
    surgery_death: float,
    incurable_death: float,
    cancer_quality: float,
    remission_quality: float,
    disabled_quality: float,
    died_by: FloatArray,
    luck: FloatArray,
) -> FloatArray:
    """One patient for each row of `luck`, whose columns are the fields of `Luck`."""
    leaving = lowered + complication
    first, later = _months_per_log(leaving), _months_per_log(risk)
    last = _months_per_log(incurable_death)
    outcomes = np.empty(len(luck))
    for patient in range(len(luck)):
        row = luck[patient]
        years = 0
        for chance in died_by:  # Counting has no branch to mispredict, so it beats bisection.
            years += chance <= row[0]
        death = 12.0 * years + 6
        month, total = _move(0.0, np.floor(first * math.log1p(-row[1])) + 1, 1.0, death)

        health = 1.0
        if month < death and row[2] * leaving >= lowered:
            month, total = month + 1, total + 1
            if row[3] >= survival:
                death = month
            if row[4] < disability:
                health = disabled_quality
            month, earned = _move(month, np.floor(later * math.log1p(-row[5])) + 1, health, death)
            total += earned

        if month < death:
            operated = row[6] < surgery_intercept + surgery_slope * (age + np.floor(month / 12))
            cured = not operated or row[7] < surgery_remission
            months = 2.0 if operated else 1.0
            if not cured and row[7] < 1 - surgery_death:
                months += np.floor(last * math.log1p(-row[8])) + 1
            month, earned = _move(month, months, health * cancer_quality, death)
            total += earned
            if cured:
                total += (death - month) * health * remission_quality
        outcomes[patient] = total / 12
    return outcomes
