"""The compiled twin of `MM1Queue.replicate`."""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.jit import kernel


@kernel
def number_in_system(arrival: float, service: float, numbers: FloatArray) -> FloatArray:
    """One replication for each row of random `numbers`, by Lindley's recursion."""
    outcomes = np.zeros(len(numbers))
    if arrival == 0:
        return outcomes
    mean_gap = 1 / arrival
    mean_work = 1 / service
    for replication in range(len(numbers)):
        row = numbers[replication]
        backlog = max(0.0, row[0] + math.log(arrival / service)) / (service - arrival)
        total = stay = backlog + row[1] * mean_work
        for place in range(2, len(row), 2):
            stay = max(0.0, stay - row[place] * mean_gap) + row[place + 1] * mean_work
            total += stay
        outcomes[replication] = arrival * total / (len(row) // 2)
    return outcomes
