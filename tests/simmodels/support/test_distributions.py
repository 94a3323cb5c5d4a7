"""scipy's distributions such as `Normal` do what its frozen ones do."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.policies import EqualAllocation
from allocgym.runners import StoreError
from allocgym.runners.execution.pickling import dumps
from allocgym.runners.store.comparison import differences
from allocgym.runners.store.description import describe
from allocgym.simmodels import Covariates, FunctionSimulator, NormalArms
from allocgym.simmodels.trial import Timing
from toolkit import assert_same_results, rng, tournament

Gamma = stats.make_distribution(stats.gamma)
TWINS = {
    "uniform": (stats.Uniform(a=1, b=5), stats.uniform(1, 4)),
    "made and scaled": (2 * Gamma(a=3) + 1, stats.gamma(3, 1, 2)),
    "truncated": (stats.truncate(stats.Normal(mu=3, sigma=2), 0), stats.truncnorm(-1.5, 99, 3, 2)),
    "transformed": (stats.exp(stats.Normal(mu=0, sigma=0.5)), stats.lognorm(0.5)),
    "mixed": (
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]),
        stats.uniform(0, 2),
    ),
}
discrete = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it needs scipy 1.16")
if hasattr(stats, "Binomial"):
    TWINS["finite"] = stats.Binomial(n=5, p=0.3), stats.binom(5, 0.3)
    TWINS["counts"] = stats.make_distribution(stats.poisson)(mu=2), stats.poisson(2)


@pytest.mark.parametrize("name", TWINS)
def test_a_covariate_is_as_its_frozen_twin(name):
    new, old = (pickle.loads(dumps(Covariates({"x": twin}))) for twin in TWINS[name])
    np.testing.assert_allclose(new.sample(50, rng()), old.sample(50, rng()), 1e-6)
    assert new.size == old.size
    values, levels = np.array([-1, 0, 1, 1.5, 7]), np.array([0, 0.3])
    (new,), (old,) = new.columns, old.columns
    assert new.contains(values).tolist() == old.contains(values).tolist()
    np.testing.assert_allclose(new.quantile(levels), old.quantile(levels), 1e-6)


@pytest.mark.parametrize("name", TWINS)
def test_times_are_as_their_frozen_twins(name):
    new, old = (Timing(twin, twin).draw(50, rng()) for twin in TWINS[name])
    np.testing.assert_allclose(new, old, 1e-6)


@pytest.mark.parametrize(
    "given", [stats.Normal, stats.Uniform(a=[0, 1], b=2), stats.Normal(mu=0, sigma=-1)]
)
def test_what_is_not_one_distribution_is_refused(given):
    with pytest.raises(ValueError, match="covariate 'x'"):
        Covariates({"x": given})
    with pytest.raises(ValueError, match="delay must be"):
        Timing(given)


def test_a_normal_keeps_its_parameters_in_a_copy():
    people = Covariates({"x": 2 * stats.Normal(mu=3, sigma=2)})
    for twin in (copy.deepcopy(people), pickle.loads(pickle.dumps(people))):
        assert twin.quantiles([0.5]).item() == 6


@pytest.mark.slow
def test_workers_and_stores_know_the_parameters(tmp_path):
    def run(mu=3, a=2, **settings):
        noise = stats.Normal(mu=0, sigma=9)
        simulator = FunctionSimulator(
            lambda arm, context, rng: arm * context[0] + noise.sample(rng=rng),
            2,
            {"x": stats.Normal(mu=mu, sigma=4)},
            mean=lambda contexts: contexts * [0, 1],
        )
        envs = {
            "selection": SelectionEnv(simulator, 40),
            "trial": TrialEnv(NormalArms([0, 0.1]), 20, Gamma(a=a), arrivals=TWINS["truncated"][0]),
        }
        return tournament(envs, {"a": EqualAllocation()}, 4, checkpoints=[10], **settings)

    store = tmp_path / "store.sqlite"
    assert_same_results(run(workers=2, store=store), run())
    assert_same_results(run(store=store), run())
    for change, place in (({"mu": 3.001}, "mu was 3"), ({"a": 2.001}, "delay")):
        with pytest.raises(StoreError, match=place):
            run(store=store, **change)


@discrete
def test_a_change_that_moves_no_quantile_is_noticed():
    family = stats.make_distribution(stats.betabinom)
    for make in (
        lambda a: family(n=4, a=a, b=a),
        lambda a: stats.truncate(stats.Normal(), lb=-5 * a),
    ):
        first, same, other = (describe(make(a)) for a in (2, 2, 2.001))
        assert not list(differences(first, same))
        assert list(differences(first, other))
        shorter = {k: v for k, v in first.items() if k not in ("support", "masses", "(defaults)")}
        assert not list(differences(shorter, same))
