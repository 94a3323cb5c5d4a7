"""Private helpers that every layer may import. They know nothing of simulators or agents."""

from allocgym.simmodels.support.arrays import (
    FloatArray,
    IntArray,
    allowing_underflow,
    read_only,
    rounding_at_best,
)
from allocgym.simmodels.support.lazy import LazyModule, pd, stats
from allocgym.simmodels.support.logs import logger
