import numpy as np
import pytest

from allocgym.simmodels import sliced_functions
from allocgym.simmodels.sliced_functions import SlicedFunction
from toolkit import rng


@pytest.mark.parametrize(
    ("name", "point", "best"),
    [
        ("branin", [np.pi, 2.275], -0.397887),
        ("griewank", [0, 0], 0),
        ("hartmann", [0.114614, 0.555649, 0.852547], 3.86278),
        ("cosine8", [0] * 8, 0.8),
    ],
)
def test_each_function_has_its_known_maximum(name, point, best):
    function = getattr(sliced_functions, name)
    assert function(np.array(point)) == pytest.approx(best, abs=1e-5)
    assert function(rng().normal(point, 0.01, (100, len(point)))).max() < best + 1e-5


@pytest.mark.parametrize(
    ("name", "shape"),
    {"Branin": (10, 10), "Griewank": (20, 10), "Hartmann": (20, 20), "Cosine8": (40, 20)}.items(),
)
def test_sizes_and_scales_are_the_papers(name, shape):
    finite, continuous = SlicedFunction(name), SlicedFunction(name, continuous=True)
    contexts = finite.covariates.representative(100)[0]
    assert finite.mean(contexts).shape == shape
    np.testing.assert_array_equal(
        continuous.mean(continuous.covariates.check(contexts)), finite.mean(contexts)
    )
    assert 85 < np.ptp(continuous.mean(continuous.covariates.sample(200, rng()))) < 125
