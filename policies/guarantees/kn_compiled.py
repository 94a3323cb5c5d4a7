"""The screening step of KN."""

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel


@kernel
def screen(
    counts: IntArray, means: FloatArray, arms: IntArray, reach: FloatArray, due: int, delta: float
) -> tuple[int, int, bool, bool]:
    """Screen the surviving `arms` if all have `due` samples, moving those that stay to the front.

    After r rounds an arm may trail another by max(0, reach / r − delta / 2). Returns how many stay,
    the count at which the next screening is due, whether all are short of that, and whether any of
    them may still trail another and yet stay.
    """
    rounds = counts[arms[0]]
    most = 0
    for arm in arms:
        rounds = min(rounds, counts[arm])
        most = max(most, counts[arm])
    if rounds < due:
        return len(arms), due, most < due, True
    rivals = arms.copy()
    staying = 0
    for arm in rivals:
        for rival in rivals:
            lead = means[rival] - means[arm]
            if lead > 0 and lead > reach[arm, rival] / rounds - delta / 2:
                break
        else:
            arms[staying] = arm
            staying += 1
    widest = -np.inf
    for arm in arms[:staying]:
        for rival in arms[:staying]:
            widest = max(widest, reach[arm, rival])
    return staying, rounds + 1, most <= rounds, widest / rounds > delta / 2
