"""`Moments.add` for many cells at once."""

from allocgym.simmodels.statistics import moments
from allocgym.simmodels.support.arrays import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel

_pool = kernel(moments.pool)


@kernel
def add_each(
    counts: IntArray, means: FloatArray, squares: FloatArray, cells: IntArray, values: FloatArray
) -> None:
    for place, cell in enumerate(cells):
        summary = _pool(counts[cell], means[cell], squares[cell], 1, values[place])
        counts[cell], means[cell], squares[cell] = summary
