import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.neighbors import KNeighborsClassifier

from allocgym.envs import Task
from allocgym.policies import FixedRule, LinearRule, NearestRule, load_rule
from allocgym.policies.numerics.basis import Basis
from toolkit import rng

TASK = Task(["a", "b"], {"age": stats.uniform(20, 60), "group": ["x", "y", "z"]})
SCHEMA = TASK.covariates.schema
RULE = LinearRule(TASK, [[50, 0, 0, 0], [0, 1, 30, 0]])

# One document of each kind in format version 1, with its choices for ages 30 and 70 in group x.
VERSION_1 = {
    "fixed": ({"arm": 1}, [1, 1]),
    "nearest": ({"contexts": [[20, 0], [60, 0]], "choices": [1, 0], "neighbours": 1}, [1, 0]),
    "linear": ({"terms": [[], [[0, "power", 1]]], "coefficients": [[50, 0], [0, 1]]}, [0, 1]),
    "kriging": (
        {
            "terms": [[]],
            "surfaces": [
                {
                    "kernel": "matern52",
                    "lengths": [1] * 4,
                    "points": [],
                    "weights": [],
                    "trend": [1],
                },
                {
                    "kernel": "gaussian",
                    "lengths": [1] * 4,
                    "points": [[2, 1, 0, 0]],
                    "weights": [2],
                    "trend": [0],
                },
            ],
        },
        [0, 1],
    ),
}


def document(kind):
    number = {"name": "age", "labels": None, "centre": 50, "scale": 10, "lower": 20, "upper": None}
    category = number | {"name": "group", "labels": ["x", "y", "z"], "centre": 1, "lower": 0}
    return {
        "format": "allocgym rule",
        "version": 1,
        "kind": kind,
        "arms": ["a", "b"],
        "covariates": [number, category],
        "minimize": False,
        "guarantee": {"delta": 1, "alpha": 0.05, "holds": True, "statement": "It holds."},
        "parameters": VERSION_1[kind][0],
    }


@pytest.mark.parametrize("kind", VERSION_1)
def test_format_version_1_opens(kind, tmp_path):
    (tmp_path / "rule.json").write_text(json.dumps(document(kind)), "utf-16")
    rule = load_rule(tmp_path / "rule.json")
    assert rule.select([[30, "x"], [70, "x"]]).tolist() == VERSION_1[kind][1]
    assert rule.guarantee.holds


JUNK = st.sampled_from([None, -1, 1e308, 99, "x", [], [[]], [1, "x"], {}, {"a": 1}, True])


@given(kind=st.sampled_from(list(VERSION_1)), junk=JUNK, data=st.data())
def test_a_damaged_file_is_refused_or_still_a_rule(tmp_path_factory, kind, junk, data):
    damaged = place = json.loads(json.dumps(document(kind)))
    while True:
        key = data.draw(
            st.sampled_from(list(place if isinstance(place, dict) else range(len(place))))
        )
        if not (isinstance(place[key], dict | list) and place[key] and data.draw(st.booleans())):
            break
        place = place[key]
    place[key] = junk
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(damaged))
    try:
        rule = load_rule(path)
    except ValueError as error:
        message = str(error)
    else:
        with np.errstate(all="ignore"):
            assert rule.select(np.zeros((1, len(rule.schema.names))))[0] < len(rule.arms)
        return
    assert "damaged.json" in message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a saved rule"),
        (json.dumps(document("fixed") | {"version": 4}), "version 4.*upgrade"),
        (json.dumps(document("fixed") | {"parameters": {}}), "'arm' is missing"),
    ],
)
def test_the_cause_of_a_refusal_is_named(text, message, tmp_path):
    (tmp_path / "rule.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_rule(tmp_path / "rule.json")


def test_a_rule_reads_frames_by_name():
    people = pd.DataFrame({"name": ["p", "q", "r"], "group": ["x", "y", "z"], "age": [30, 30, 70]})
    assert RULE.select(people).tolist() == [0, 1, 1]
    assert RULE.select(people[:0]).tolist() == []
    with pytest.raises(ValueError, match="give contexts"):
        RULE.select()
    assert FixedRule(TASK, 1).select().tolist() == [1]


@pytest.mark.parametrize("neighbours", [1, 5])
def test_nearest_neighbours_agree_with_scikit_learn(neighbours):
    task = Task(2, {"a": stats.uniform(0, 1), "b": stats.uniform(0, 1000)})
    points, others = rng().random((2, 60, 2))
    choices = rng(1).integers(2, size=60)
    expected = KNeighborsClassifier(neighbours).fit(points, choices).predict(others)
    rule = NearestRule(task, points * [1, 1000], choices, neighbours)
    np.testing.assert_array_equal(rule.select(others * [1, 1000]), expected)


@pytest.mark.parametrize(
    ("terms", "names", "row"),
    [
        ("linear", ["age", "group=y", "group=z"], [4, 0, 1]),
        (
            "quadratic",
            ["age", "group=y", "group=z", "age*group=y", "age*group=z", "age^2"],
            [4, 0, 1, 0, 4, 16],
        ),
        (["sqrt(age)", "group = z * age**3", "1"], ["sqrt(age)", "age^3*group=z"], [2, 64]),
    ],
)
def test_terms_of_a_basis(terms, names, row):
    basis = Basis(SCHEMA, terms)
    assert basis.names == ["1", *names]
    for version in (basis, Basis.from_json(SCHEMA, json.loads(json.dumps(basis.to_json())))):
        assert version(np.array([[4.0, 2]])).tolist() == [[1, *row]]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (["aeg"], "did you mean 'age'"),
        (["group^2"], "it is a category"),
        (["age=3"], "it is a number"),
        (["group=w"], "unknown category of 'group': 'w'"),
        (["tanh(age)"], "unknown function"),
        (["log(age)"], r"log\(age\) is not finite"),
        ("cubic", "unknown basis"),
    ],
)
def test_a_bad_term_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        Basis(SCHEMA, terms)(np.zeros((1, 2)))
