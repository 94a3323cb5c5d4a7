"""The compiled twin of `FlowLine.replicate`, and the line's Markov chain.

A system is a row of three service rates and two buffers.
"""

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel


@kernel
def run(systems: IntArray, numbers: FloatArray, timed: int) -> FloatArray:
    """The outcome of each system on each row of random `numbers`, from the times that jobs leave.

    A job starts at a station once it has left the last one and the job ahead has left this one. It
    leaves once it is finished and the job that is a buffer's length ahead has left the next.
    """
    jobs = numbers.shape[1] // 3
    room = systems[:, 3:].max() if len(systems) else 0
    outcomes = np.empty((len(systems), len(numbers)))
    left_2 = np.zeros(room + jobs)  # Both begin with `room` zeros.
    left_3 = np.zeros(room + jobs)
    for place in range(len(systems)):
        mean_1 = 1 / systems[place, 0]
        mean_2 = 1 / systems[place, 1]
        mean_3 = 1 / systems[place, 2]
        ahead_2 = left_2[room - systems[place, 3] :]
        ahead_3 = left_3[room - systems[place, 4] :]
        own_2 = left_2[room:]
        own_3 = left_3[room:]
        for replication in range(len(numbers)):
            work = numbers[replication].reshape(jobs, 3)
            first = second = third = 0.0
            for job in range(jobs):
                first = max(first + work[job, 0] * mean_1, ahead_2[job])
                second = max(max(first, second) + work[job, 1] * mean_2, ahead_3[job])
                third = max(second, third) + work[job, 2] * mean_3
                own_2[job] = second
                own_3[job] = third
            outcomes[place, replication] = timed / (third - own_3[jobs - 1 - timed])
    return outcomes


@kernel
def throughputs(systems: IntArray) -> FloatArray:
    """In steady state. A line is mirrored if that gives its chain the narrower band."""
    found = np.empty(len(systems))
    for place in range(len(systems)):
        rate_1, rate_2, rate_3, buffer_2, buffer_3 = systems[place]
        if buffer_3 > buffer_2:
            rate_1, rate_3 = rate_3, rate_1
            buffer_2, buffer_3 = buffer_3, buffer_2
        shares = _stationary(_transitions(rate_1, rate_2, rate_3, buffer_2, buffer_3))
        found[place] = rate_3 * (1 - shares[:: buffer_3 + 2].sum())
    return found


@kernel
def _transitions(rate_1: int, rate_2: int, rate_3: int, buffer_2: int, buffer_3: int) -> FloatArray:
    """The rate from each state to those within `width` of it. The middle column is its own.

    A state counts the jobs that are finished at station 1 but not at 2, and at 2 but not at 3. The
    second count changes fastest. If it is above the buffer, station 2 is blocked.
    """
    width = buffer_3 + 2
    band = np.zeros(((buffer_2 + 2) * width, 2 * width + 1))
    for state in range(len(band)):
        second, third = divmod(state, width)
        blocked = third > buffer_3
        if second + blocked <= buffer_2:
            band[state, 2 * width] = rate_1
        if second and not blocked:
            band[state, 1] = rate_2
        if third:
            band[state, width - 1] = rate_3
    return band


@kernel
def _stationary(band: FloatArray) -> FloatArray:
    """By removing states from the last, with no subtraction (Grassmann, Taksar and Heyman 1985)."""
    width = band.shape[1] // 2
    for state in range(len(band) - 1, 0, -1):
        down = band[state, :width].copy()
        total = down.sum()
        for back in range(1, min(width, state) + 1):
            row = band[state - back, back : width + back + 1]
            row[width] = share = row[width] / total
            for column in range(width):
                row[column] += share * down[column]
    shares = np.zeros(len(band))
    shares[0] = 1
    for state in range(1, len(band)):
        for back in range(1, min(width, state) + 1):
            shares[state] += shares[state - back] * band[state - back, width + back]
        if shares[state] > 1e100:
            shares[: state + 1] /= shares[state]
    return shares / shares.sum()
