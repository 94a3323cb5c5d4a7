"""What counts as an outcome, and what as the labels of arms."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from allocgym.envs import SelectionEnv, Task
from allocgym.simmodels import (
    Categorical,
    Covariates,
    FunctionSimulator,
    MM1Queue,
    NormalArms,
    SimulatorError,
)
from allocgym.simmodels.simulator import as_outcomes
from toolkit import rng

MARKERS = [
    (np.ma.masked, "a masked value"),
    (np.ma.array(3.0, mask=True), "a masked value"),
    (pd.NaT, "NaT"),
    (np.timedelta64("NaT", "s"), "NaT"),
    (np.datetime64("NaT", "s"), "NaT"),
    (pd.NA, "<NA>"),
    (None, "None"),
    (Decimal("NaN"), "Decimal.*NaN.."),
    (np.float32("inf"), "inf"),
    (np.complex128(1 + 2j), r"\(1\+2j\)"),
    (np.datetime64("2020-01-02"), "2020-01-02"),
    (date(2020, 1, 2), "2020-01-02"),
    (timedelta(seconds=5), "0:00:05"),
    ("failed", "'failed'"),
]


def outcomes(returned, n):
    return as_outcomes(returned, "a", np.empty(0), n)


@pytest.mark.parametrize(("marker", "named"), MARKERS)
def test_a_marker_is_named_alone_among_numbers_or_in_place_of_all(marker, named):
    for returned, n in (([marker], 1), ((1.0, marker, 2), 3), (marker, 2)):
        if named == "inf" and n == 2:
            continue
        with pytest.raises(SimulatorError, match=f"returned {named} for arm 'a': it must"):
            outcomes(returned, n)


@pytest.mark.parametrize(
    ("returned", "named"),
    [
        (np.ma.masked_less([4, -1], 0), "a masked value"),
        (pd.Series([np.nan, 1.0], index=[1, 0]), "NaN"),
        (pd.Series([1.0, np.inf], index=["x", "y"]), "inf"),
        (pd.Series([1, None], dtype="Int64"), "<NA>"),
        (pd.array([True, None]), "<NA>"),
        (pd.to_timedelta(pd.Series([1, None]), unit="s"), "NaT"),
        (pd.date_range("2020-01-01", periods=2), "2020-01-01.*"),
        (np.array([1, 1j]), "1j"),
        (np.array(["1", "n/a"]), "'n/a'"),
        ([np.timedelta64(1, "s"), np.timedelta64(1, "m")], r"\[.*timedelta.*"),
        ([1, 10**400], r"\[1, 1000.*"),
    ],
)
def test_a_marker_in_a_column_is_named(returned, named):
    with pytest.raises(SimulatorError, match=f"returned {named} for arm 'a'"):
        outcomes(returned, 2)


@pytest.mark.parametrize(
    "returned",
    [
        np.ma.masked_less([1, 2], 0),
        pd.Series([1, 2], index=[1, 0], dtype="Int64"),
        [True, np.array(2)],
        [Decimal(1), Fraction(2)],
        ["1", "2.0\n"],
        np.array([1, 2], "timedelta64[m]"),
        np.array([1, 2], complex),
        range(1, 3),
    ],
)
def test_numbers_in_any_dress_are_outcomes(returned):
    found = outcomes(returned, 2)
    assert (type(found), found.dtype, found.tolist()) == (np.ndarray, np.float64, [1, 2])


@pytest.mark.parametrize(("marker", "named"), MARKERS[:4])
def test_an_environment_stops_at_a_marker(marker, named):
    class Failing(MM1Queue):
        def replicate(self, arm, context, luck):
            return marker

    for simulator in (FunctionSimulator(lambda *_: marker, 2), Failing()):
        env = SelectionEnv(simulator, 4, scoring=False)
        env.reset(seed=0)
        with pytest.raises(SimulatorError, match=named):
            env.step(env.action_space.sample())


class LazyTable:
    """Like a polars LazyFrame, it has columns and no shape."""

    columns = ("s", "q")


TABLE = pd.DataFrame({"s": [1, 2], "q": [3, 4]})


@pytest.mark.parametrize("table", [TABLE, TABLE.to_numpy(), LazyTable()])
def test_a_table_is_not_taken_for_labels(table):
    for make in (Task, lambda t: FunctionSimulator(max, t), lambda t: NormalArms([0, 1], arms=t)):
        with pytest.raises(ValueError, match=r"got a table.*label for each row.*allocgym\.select"):
            make(table)
    with pytest.raises(ValueError, match=r"label for each row$"):
        Categorical(table)
    with pytest.raises(ValueError, match=r"'x' is a table.*one column"):
        Covariates({"x": table})


def test_one_column_gives_labels():
    simulator = FunctionSimulator(lambda arm, *_: arm, TABLE["q"])
    assert (simulator.arms, simulator.sample(1, [], 1, rng()).tolist()) == (("3", "4"), [1])
