"""The compiled twin of `BarrettsEsophagus.course`."""

import math

import numpy as np

from allocgym.simmodels.barretts.parameters import Disease, Drug
from allocgym.simmodels.support import FloatArray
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
    drug_fields: tuple,
    disease_fields: tuple,
    died_by: FloatArray,
    numbers: FloatArray,
) -> FloatArray:
    """One patient for each row of `numbers`, whose columns are the fields of `RandomNumbers`."""
    drug = Drug(*drug_fields)
    disease = Disease(*disease_fields)  # Plain tuples pass in faster.
    leaving = lowered + drug.complication
    first = _months_per_log(leaving)
    later = _months_per_log(risk)
    last = _months_per_log(disease.incurable_death)
    outcomes = np.empty(len(numbers))
    for patient in range(len(numbers)):
        row = numbers[patient]
        years = 0
        for chance in died_by:  # Counting has no branch to mispredict, so it beats bisection.
            years += chance <= row[0]
        death = 12.0 * years + 6
        month, total = _move(0.0, np.floor(first * math.log1p(-row[1])) + 1, 1.0, death)

        health = 1.0
        if month < death and row[2] * leaving >= lowered:
            month = month + 1
            total = total + 1
            if row[3] >= drug.survival:
                death = month
            if row[4] < drug.disability:
                health = disease.disabled_quality
            month, earned = _move(month, np.floor(later * math.log1p(-row[5])) + 1, health, death)
            total += earned

        if month < death:
            age_now = age + np.floor(month / 12)
            operated = row[6] < disease.surgery_intercept + disease.surgery_slope * age_now
            cured = not operated or row[7] < disease.surgery_remission
            months = 2.0 if operated else 1.0
            if not cured and row[7] < 1 - disease.surgery_death:
                months += np.floor(last * math.log1p(-row[8])) + 1
            month, earned = _move(month, months, health * disease.cancer_quality, death)
            total += earned
            if cured:
                total += (death - month) * health * disease.remission_quality
        outcomes[patient] = total / 12
    return outcomes
