"""The two array types of the library, and small helpers for them."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
_Array = TypeVar("_Array", bound=np.ndarray)

allowing_underflow = np.errstate(under="ignore")
"""A decorator for code in which a far tail is meant to round to zero, whatever the user has set."""


def read_only(array: _Array) -> _Array:
    """Lock an array that is about to be shared with code that we do not control."""
    array.flags.writeable = False
    return array


def rounding_at_best(means: FloatArray) -> FloatArray:
    """How far below the best along the last axis a mean may lie through rounding alone.

    It goes by the best, so that a huge penalty on another arm or in another context blurs nothing.
    A best mean near zero may be what is left of larger terms, which are taken to be up to 1.
    """
    return 1e-13 * np.maximum(np.abs(means.max(axis=-1)), min(np.abs(means).max(), 1.0))
