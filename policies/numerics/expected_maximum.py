"""h(a, b) = E max(a + b Z) − max a, for a standard normal Z, in logs.

This is the knowledge gradient of Frazier, Powell and Dayanik (2009). Its values fall far below the
smallest float as evidence builds up, while their order still decides the next sample.
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.jit import kernel

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_NEGLIGIBLE = 40.0  # A term this many e-folds below a sum does not change it.


@kernel
def log_normal_loss(z: float) -> float:
    """log E max(Z − z, 0), for z ≥ 0."""
    if z < 10:
        density = math.exp(-z * z / 2 - _LOG_ROOT_TWO_PI)
        return math.log(density - z * math.erfc(z / math.sqrt(2)) / 2)
    # The two terms above would cancel. Their difference is φ(z) / z² times 1 − 3/z² + 15/z⁴ − ...
    inverse = 1 / (z * z)
    series = 1.0
    term = 1.0
    odd = 3
    while abs(term) > 1e-16:
        term *= -odd * inverse
        series = series + term
        odd = odd + 2
    return -z * z / 2 - _LOG_ROOT_TWO_PI + math.log(series / z) - math.log(z)


@kernel
def log_add(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    high = max(first, second)
    low = min(first, second)
    return high + math.log1p(math.exp(low - high)) if high - low < _NEGLIGIBLE else high


@kernel
def log_h(intercepts: FloatArray, slopes: FloatArray) -> float:
    """log h(a, b), which is minus infinity if all slopes are equal."""
    return log_h_within(intercepts, slopes, np.empty((3, len(slopes))))


@kernel
def log_h_within(intercepts: FloatArray, slopes: FloatArray, work: FloatArray) -> float:
    """`log_h` with its working space given, at least (3, lines) in size, for use in a loop."""
    a = work[0]
    b = work[1]
    corners = work[2]
    _sort_by_slope(intercepts, slopes, a, b)
    # Keep the lines that are highest somewhere. `corners[i]` is where line i takes over.
    top = 0
    for line in range(1, len(slopes)):
        if b[line] == b[top]:
            if a[line] <= a[top]:
                continue
            top -= 1
        corner = -math.inf
        while top >= 0:
            corner = (a[top] - a[line]) / (b[line] - b[top])
            if top == 0 or corner > corners[top]:
                break
            top -= 1
        top += 1
        a[top] = a[line]
        b[top] = b[line]
        corners[top] = corner
    total = -math.inf
    for line in range(1, top + 1):
        total = log_add(
            total, math.log(b[line] - b[line - 1]) + log_normal_loss(abs(corners[line]))
        )
    return total


@kernel
def keep_contenders(intercepts: FloatArray, slopes: FloatArray, lines: int) -> int:
    """Of the first `lines`, move those that bear on h to the front, and count them.

    The lines are measured from a leader, which is at zero and level, and is left out. Most overtake
    it so much later than the first one to do so that they would add nothing.
    """
    gap = 1.0  # This and `rise` are those of the first to overtake.
    rise = 0.0
    steepest = 0.0
    for line in range(lines):
        own = abs(slopes[line])
        if own > steepest or -intercepts[line] * rise < gap * own:  # Seldom, so one test for both.
            steepest = max(steepest, own)
            if -intercepts[line] * rise < gap * own:
                gap = -intercepts[line]
                rise = own
    if lines == 1 or not rise:
        return int(rise > 0)
    margin = _NEGLIGIBLE + (math.log(steepest / rise) if steepest > rise else 0.0)
    latest = math.sqrt((gap / rise) ** 2 + 2 * margin) * (1 + 1e-15)
    kept = 0
    for line in range(lines):
        if -intercepts[line] <= latest * abs(slopes[line]) and slopes[line]:
            intercepts[kept] = intercepts[line]
            slopes[kept] = slopes[line]
            kept += 1
    return kept


@kernel
def log_add_rival(total: float, log_weight: float, gap: float, rise: float) -> float:
    """Add a weighted h of two lines to a total, in logs. They differ by `gap` and `rise`."""
    z = abs(gap / rise)
    size = math.log(abs(rise))
    if log_weight + size - z * z / 2 < total - _NEGLIGIBLE:
        return total
    return log_add(total, log_weight + (size + log_normal_loss(z)))


@kernel
def _sort_by_slope(
    intercepts: FloatArray, slopes: FloatArray, a: FloatArray, b: FloatArray
) -> None:
    """Shell's sort, which for a few lines is insertion. It allocates nothing and compiles fast."""
    for line in range(len(slopes)):
        a[line] = intercepts[line]
        b[line] = slopes[line]
    stride = 1
    while 9 * stride < len(slopes):
        stride = 3 * stride + 1
    while stride:
        for line in range(stride, len(slopes)):
            intercept = a[line]
            slope = b[line]
            place = line
            while place >= stride and b[place - stride] > slope:
                a[place] = a[place - stride]
                b[place] = b[place - stride]
                place -= stride
            a[place] = intercept
            b[place] = slope
        stride //= 3


@kernel
def log_improvements(leads: FloatArray) -> FloatArray:
    """log E max(lead + Z, 0) for each lead: the expected improvement, in standard deviations."""
    logs = np.empty(len(leads))
    for place, lead in enumerate(leads):
        loss = log_normal_loss(abs(lead))
        logs[place] = log_add(math.log(lead), loss) if lead > 0 else loss
    return logs
