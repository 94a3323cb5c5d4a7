"""The exact mean of the cancer model, by pushing the distribution of states forward."""

import numpy as np

from allocgym.simmodels.barretts.parameters import FIRST_AGE, Disease, Drug
from allocgym.simmodels.support import FloatArray


def expected_qalys(
    age: FloatArray,
    risk: FloatArray,
    lowered: FloatArray,
    drug: Drug,
    disease: Disease,
    mortality: FloatArray,
) -> FloatArray:
    """Expected QALYs on one arm, which has `lowered` the yearly `risk` of each patient.

    Disability scales every later month, so it is carried as a loss of mass, with no state of its
    own. Other causes of death strike all states alike, so they are one factor, `alive`.
    """
    leaving = lowered + drug.complication
    leaves = _monthly(leaving)
    onset = _monthly(risk)
    to_cancer = leaves * np.divide(lowered, leaving, out=np.zeros_like(risk), where=leaving > 0)
    recovers = drug.survival * (1 - drug.disability * (1 - disease.disabled_quality))
    to_incurable = 1 - disease.surgery_remission - disease.surgery_death
    stays_incurable = 1 - _monthly(np.array([disease.incurable_death]))

    treated, alive = np.ones((2, len(age)))
    complication, untreated, diagnosed, surgery, remission, incurable, months = np.zeros(
        (7, len(age))
    )
    start = age.astype(np.int64) - FIRST_AGE
    for year in range(len(mortality) - start.min(initial=len(mortality))):
        operable = np.clip(disease.surgery_intercept + disease.surgery_slope * (age + year), 0, 1)
        for month in range(12):
            ill = disease.cancer_quality * (diagnosed + surgery + incurable)
            well = treated + complication + untreated + disease.remission_quality * remission
            months = months + alive * (ill + well)
            # Each state moves before the states that feed it.
            remission = remission + disease.surgery_remission * surgery + (1 - operable) * diagnosed
            incurable = stays_incurable * incurable + to_incurable * surgery
            surgery = operable * diagnosed
            diagnosed = to_cancer * treated + onset * untreated
            untreated = (1 - onset) * untreated + recovers * complication
            complication = (leaves - to_cancer) * treated
            treated = (1 - leaves) * treated
            if month == 5:
                alive = alive * (1 - mortality.take(start + year, mode="clip"))
    return months / 12


def _monthly(yearly: FloatArray) -> FloatArray:
    return 1 - (1 - np.minimum(yearly, 1)) ** (1 / 12)
