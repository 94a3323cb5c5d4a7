"""`Tally.add` for many cells at once, with the same clipping."""

from allocgym.envs.sampling import tally
from allocgym.simmodels.statistics import moments_compiled
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel

_add_each = moments_compiled.add_each
_show = kernel(tally.show)


@kernel
def add_each(
    counts: IntArray,
    means: FloatArray,
    squares: FloatArray,
    cells: IntArray,
    values: FloatArray,
    vector: tally.Observation,
    layout: tally.Layout,
) -> None:
    _add_each(counts, means, squares, cells, values)
    for cell in cells:
        _show(vector, cell, (counts[cell], means[cell], squares[cell]), layout)
