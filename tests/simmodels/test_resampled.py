import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsRegressor

from allocgym.simmodels import ResampledExperiment
from toolkit import assert_mean, rng


@pytest.fixture(scope="module")
def data():
    r, n = rng(), 600
    columns = {
        "Arm": r.choice([10, 2], n),
        "sex": r.choice(["f", "m"], n),
        "age": r.normal(50, 9, n),
    }
    return pd.DataFrame(columns).assign(outcome=lambda d: r.normal(d["age"] * d["Arm"]))


def test_a_common_context_draws_on_its_own_subjects(data, tmp_path):
    data.to_csv(path := tmp_path / "data.csv", sep=";", decimal=",", index=False)
    expected = data.pivot_table("outcome", "sex", "Arm").to_numpy()
    for source in (data, path):
        simulator = ResampledExperiment(source, covariates=["sex"])
        assert simulator.arms == ("2", "10")
        assert simulator.mean(["f", "m"]) == pytest.approx(expected)
    drawn = simulator.sample(1, ["m"], 5000, rng())
    assert set(drawn) == set(data.query("Arm == 10 and sex == 'm'")["outcome"])
    assert_mean(drawn, expected[1, 1])


def test_a_rare_context_draws_on_its_neighbours(data):
    simulator, ages = ResampledExperiment(data, covariates="age", neighbours=7), [[30.0], [52.5]]
    own = data.query("Arm == 2")
    expected = KNeighborsRegressor(7).fit(own[["age"]].to_numpy(), own["outcome"]).predict(ages)
    assert simulator.mean(ages)[:, 0] == pytest.approx(expected)


def test_without_covariates_it_is_each_arms_outcomes(data):
    simulator = ResampledExperiment(data.assign(outcome=data["age"] > 50))
    assert simulator.binary
    assert simulator.mean()[0] == pytest.approx(
        (data["age"] > 50).groupby(data["Arm"]).mean().tolist()
    )


def test_bad_data_are_named(data):
    with pytest.raises(ValueError, match="no column 'result'"):
        ResampledExperiment(data, outcome="result")
    with pytest.raises(ValueError, match="'outcome' is missing in row 3"):
        ResampledExperiment(data.assign(outcome=np.where(data.index == 3, np.nan, 1)))
    with pytest.raises(ValueError, match=r"row 0, column 'sex'.*not a number"):
        ResampledExperiment(data, outcome="sex")


@pytest.mark.parametrize(
    "labels",
    [
        [-10, -2, 0.5, 2.5, 10],
        [1e-5, 0.001, 1e20],
        ["placebo", "0,5 mg", "2.25 mg", "2.5 mg", "10 mg", "500 mg", "1,000 mg"],
        ["arm-2", "arm-10"],
        pd.Categorical(["low", "mid", "high"], ["none", "low", "mid", "high"], ordered=True),
    ],
)
def test_arms_are_listed_as_doses_are(labels):
    data = pd.DataFrame({"arm": labels, "outcome": range(len(labels))})
    simulator = ResampledExperiment(data.iloc[::-1])
    assert simulator.mean()[0].tolist() == list(range(len(labels)))
