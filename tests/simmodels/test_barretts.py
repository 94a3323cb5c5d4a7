from itertools import pairwise

import numpy as np
import pytest

from allocgym.simmodels import BarrettsEsophagus
from allocgym.simmodels.barretts.parameters import MORTALITY
from toolkit import assert_mean, rng

MODEL = BarrettsEsophagus("compiled")
MOVES = {
    "barretts": {"diagnosed"},
    "barretts on drug": {"diagnosed", "complication"},
    "complication": {"barretts"},
    "diagnosed": {"surgery", "remission"},
    "surgery": {"remission", "incurable"},
    "remission": set(),
    "incurable": set(),
}


def test_means_agree_with_independently_computed_values():
    contexts = [[55, 0, 0, 0], [61, 0.025, 0.25, 0.75], [74, 0.075, 0.75, 0.25]]
    expected = [
        [25.4827, 25.4260, 25.4819],
        [19.7138, 19.9051, 20.4664],
        [10.7559, 11.3481, 10.9238],
    ]
    np.testing.assert_allclose(MODEL.mean(contexts), expected, atol=5e-5)


@pytest.mark.parametrize("age", [55, 80, 100])
def test_without_risk_the_mean_is_life_expectancy(age):
    expectancy = 0.5 + np.cumprod(1 - np.array(MORTALITY[age - 55 :])).sum()
    assert MODEL.mean([age, 0, 0, 0])[0, 0] == pytest.approx(expectancy)


@pytest.mark.parametrize("context", [[55, 0, 0, 0], [80, 0.1, 1, 1], [70, 1, 0, 1]])
def test_the_edges_of_the_support(context):
    for arm, mean in enumerate(MODEL.mean(context)[0]):
        values = MODEL.sample(arm, context, 100_000, rng())
        assert_mean(values, mean)
        np.testing.assert_allclose(
            BarrettsEsophagus().sample(arm, context, 200, rng()), values[:200]
        )


def test_the_population_is_the_papers():
    points, weights = MODEL.covariates.representative(8192)
    np.testing.assert_allclose(weights @ points, [64.78, 0.05, 0.53, 0.54], rtol=1e-3)


def test_a_trace_follows_the_diagram_and_sums_to_the_outcome():
    model, context, seen = BarrettsEsophagus(aspirin_complication=0.1), [60, 0.1, 0.2, 0.2], set()
    for seed in range(400):
        life = model.trace(1, context, rng(seed))
        assert (life[0].month, life[-1].state) == (0, "dead")
        for visit, following in pairwise(life):
            assert following.month > visit.month
            assert following.state in MOVES[visit.state] | {"dead"}
            seen.add(visit.state)
        months = sum((b.month - a.month) * a.quality for a, b in pairwise(life))
        assert months / 12 == pytest.approx(model.sample(1, context, 1, rng(seed))[0])
    assert seen == set(MOVES)


def test_pairing_removes_most_of_the_variance_of_a_difference():
    aspirin, statin = (MODEL.sample(arm, [61, 0.025, 0.25, 0.75], 100_000, rng()) for arm in (1, 2))
    assert (aspirin - statin).var() < (aspirin.var() + statin.var()) / 10


def test_a_changed_course_is_not_mistaken_for_the_original():
    class Fatal(BarrettsEsophagus):
        def cancer(self, sim, enter, age, health, luck):
            enter("dead", 0.0)
            yield sim.timeout(0)

    context = [55, 0.1, 0, 0]
    assert Fatal().sample(0, context, 300, rng()).mean() < MODEL.mean(context)[0, 0] - 5
    assert MODEL.has_mean
    assert not Fatal().has_mean
    with pytest.raises(ValueError, match=r"overrides cancer\(\).*engine='simpy'"):
        Fatal("compiled")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.mean([54, 0, 0, 0]), "age must be a whole number from 55 to 100, got 54"),
        (lambda: MODEL.sample(0, [60.5, 0, 0, 0], 1, rng()), "60.5"),
        (lambda: MODEL.sample(0, [60, 0, 2, 0], 1, rng()), "aspirin_effect must be from 0 to 1"),
        (lambda: BarrettsEsophagus(statin_survival=1.2), "statin_survival"),
        (lambda: BarrettsEsophagus(covariates=dict.fromkeys("abcd", (1,))), "in that order"),
        (lambda: BarrettsEsophagus(mortality=[0.1]), "end in 1"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
