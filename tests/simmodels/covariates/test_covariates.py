import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym.simmodels import Categorical, Covariates, Discrete
from allocgym.simmodels.covariates import ContextSet
from toolkit import assert_mean, rng

MIXED = Covariates(
    {
        "age": stats.norm(60, 10),
        "visits": stats.poisson(2),
        "sex": Categorical(["f", "m"], [3, 1]),
        "dose": Discrete([0, 5, 20], [1, 2, 1]),
    }
)
PEOPLE = pd.DataFrame({"age": [30, 50, 30, 70], "sex": ["m", "f", "m", "f"], "n": [1, 2, 3, 4]})


def correlated(n, generator):
    return generator.multivariate_normal([0, 5], [[1, 0.9], [0.9, 1]], n)


@pytest.mark.parametrize(
    ("covariates", "means"),
    [
        (MIXED, [60, 2, 0.25, 7.5]),
        (Covariates({"sex": {"f": 1, "m": 3}, "dose": [1, 2, 6]}), [0.75, 3]),
        (Covariates({"k": stats.rv_discrete(values=([0.5, 4], [0.5, 0.5]))}), [2.25]),
        (Covariates.from_table(PEOPLE, "n"), [50, 0.4]),
        (Covariates.from_sampler(["x", "y"], correlated), [0, 5]),
    ],
)
def test_samples_and_representatives_have_the_populations_mean(covariates, means):
    drawn = covariates.sample(20_000, rng())
    assert_mean(drawn, means)
    points, weights = covariates.representative(4096)
    assert np.all(np.abs(weights @ points - means) < 4 * drawn.std(axis=0) / 64)
    for contexts in (drawn, points, covariates.space_filling(16)):
        np.testing.assert_array_equal(covariates.check(contexts), contexts)


def test_a_finite_population_is_listed_exactly():
    points, weights = Covariates({"a": {0: 1, 1: 3, 2: 0}, "b": ["x", "y"]}).representative(100)
    assert points.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    np.testing.assert_allclose(weights, [1 / 8, 1 / 8, 3 / 8, 3 / 8])


def test_a_table_merges_repeated_rows():
    points, weights = Covariates.from_table(PEOPLE, "n").representative(100)
    assert points.tolist() == [[30, 1], [50, 0], [70, 0]]
    np.testing.assert_allclose(weights, [0.4, 0.2, 0.4])


def test_a_joint_samplers_candidates_keep_its_dependence():
    candidates = Covariates.from_sampler(["x", "y"], correlated).space_filling(16)
    assert np.corrcoef(candidates.T)[0, 1] > 0.5


def test_contexts_are_read_by_name_and_by_label():
    expected = [[61, 2, 1, 5]]
    frame = pd.DataFrame({"dose": [5], "other": [0], "sex": ["m"], "visits": [2], "age": [61]})
    for written in (frame, frame.iloc[0].to_dict(), [61, 2, "m", 5], np.array(expected)):
        assert MIXED.check(written).tolist() == expected


def test_numeric_labels_in_a_named_column_are_labels():
    covariates = Covariates({"group": Categorical([1, 2, 3])})
    assert covariates.check(pd.DataFrame({"group": [1, 3]})).tolist() == [[0], [2]]
    with pytest.raises(ValueError, match="category"):
        covariates.check(pd.DataFrame({"group": [0, 1]}))


@pytest.mark.parametrize(
    ("context", "message"),
    [
        ([60, 1.5, 0, 5], "visits = 1.5 is outside the support"),
        ([60, 1, 2, 5], "'sex' = 2 is outside the support"),
        ([60, 1, "x", 5], "unknown category of covariate 'sex': 'x'"),
        ([60, 1, 0, 6], "dose must be one of 0, 5, 20"),
        ([np.nan, 1, 0, 5], "'age' must be finite"),
        ([60, 1, 0], "4 value"),
        ({"age": 60}, "no column 'visits'"),
    ],
)
def test_a_bad_context_is_refused(context, message):
    with pytest.raises(ValueError, match=message):
        MIXED.check(context)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Covariates({"x": 3}), "'x' must be a frozen"),
        (lambda: Covariates({"x": stats.beta}), "frozen with its parameters"),
        (lambda: Covariates({"x": stats.norm(0, -1)}), "invalid parameters"),
        (lambda: Covariates({"x": {"a": 1, "b": -1}}), "'x': weights must be at least 0"),
        (lambda: Categorical(["a", "a"]), "'a' is there 2 times"),
        (lambda: Covariates.from_table(PEOPLE, "m"), "no column 'm'"),
        (lambda: Covariates.from_table(pd.DataFrame({"x": [1, None]})), "'x' is missing in row 1"),
        (lambda: Covariates.from_sampler(["x"], correlated), "must return shape"),
        (lambda: Covariates.from_sampler(["x", "y"], correlated, {"x": (0, 1)}), "outside"),
    ],
)
def test_a_bad_population_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_the_nearest_context_does_not_depend_on_units(seed, unit):
    points, contexts = rng(seed).random((2, 20, 2))
    expected = ((contexts[:, None] - points) ** 2).sum(axis=2).argmin(axis=1)
    schema = Covariates({"a": stats.uniform(0, 1), "b": stats.uniform(0, unit)}).schema
    found = ContextSet(schema, points * [1, unit]).nearest(contexts * [1, unit])
    np.testing.assert_array_equal(found, expected)


def test_a_series_is_read_by_name():
    person = pd.Series({"dose": 5, "sex": "m", "visits": 2, "age": 61})
    assert MIXED.check(person).tolist() == [[61, 2, 1, 5]]
    assert Covariates({"x": stats.norm()}).check(pd.Series([1, 2])).tolist() == [[1], [2]]


def test_numbers_in_an_object_column_stay_numbers():
    assert Covariates.from_table(PEOPLE.astype(object)).columns[0].levels.tolist() == [30, 50, 70]


def test_a_pair_of_numbers_is_not_guessed_at():
    with pytest.raises(ValueError, match=r"uniform\(2, 3\) or \[2, 5\]"):
        Covariates({"x": (2, 5)})
