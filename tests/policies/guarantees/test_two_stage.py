import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from allocgym.envs import Outcomes, SelectionEnv
from allocgym.policies import (
    KN,
    RSCC,
    IncompatibleTask,
    Rinott,
    TooManySamples,
    TwoStage,
    TwoStagePlus,
)
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.simmodels import FunctionSimulator
from toolkit import assert_mean, assert_positive, column, make, rng, tournament


@pytest.mark.parametrize("kind", [TwoStage, TwoStagePlus])
def test_two_steps_with_the_papers_sample_sizes_and_fit(kind):
    env, agent = make("Linear", budget=None, arms=2), kind(n0=10)
    task = env.unwrapped.task
    agent.reset(task)
    env.reset(seed=0)
    stages = []
    while not agent.done:
        stages.append(env.step(agent.act())[4]["outcomes"])
        agent.observe(stages[-1])
    assert len(stages) == 2
    first, both = stages[0], [outcome for stage in stages for outcome in stage]
    for arm in range(2):
        contexts, values = first.contexts[first.arms == arm], first.values[first.arms == arm]
        variances = values.reshape(8, 10).var(axis=1, ddof=1)
        if kind is TwoStage:
            variances[:] = sm.OLS(values, sm.add_constant(contexts)).fit().scale
        cells = [
            [o.value for o in both if o.arm == arm and (o.context == point).all()]
            for point in task.contexts
        ]
        assert list(map(len, cells)) == np.ceil(agent.h**2 * variances).tolist()
        fit = sm.OLS(list(map(np.mean, cells)), sm.add_constant(task.contexts)).fit()
        np.testing.assert_allclose(agent.recommend().coefficients[arm], fit.params)


@pytest.mark.slow
def test_with_two_arms_in_the_least_favourable_configuration_the_bound_is_tight():
    env = make("Linear", budget=None, arms=2, covariates=1)
    assert_mean(column(tournament({"env": env}, {"ts": TwoStage()}, 1000), "ts", "pgs"), 0.95)


@pytest.mark.slow
def test_ts_plus_on_the_cancer_model():
    env, agent = make("Cancer", budget=None, engine="compiled"), TwoStagePlus(n0=100)
    agent.reset(env.unwrapped.task)
    assert agent.h == pytest.approx(1.81, abs=0.005)
    results = tournament({"cancer": env}, {"ts+": agent}, 30)
    assert_mean(column(results, "ts+", "pgs"), 0.995)  # Shen et al., section 8.
    assert_mean(column(results, "ts+", "samples"), 375_000)
    assert results.rules["cancer", "ts+"].select(
        [[61, 0.05, 0.9, 0.2], [61, 0.05, 0.2, 0.9]]
    ).tolist() == [1, 2]


def test_a_budget_scales_the_second_stage_and_voids_the_guarantee():
    whole, cut = TwoStagePlus(), TwoStagePlus()
    assert run_episode(make("Linear", budget=None), whole, seed=0).guarantee.holds
    with pytest.warns(GuaranteeWarning, match="budget of 10000"):
        episode = run_episode(make("Linear", budget=10_000), cut, seed=0)
    assert (episode.samples, episode.guarantee.holds) == (10_000, False)
    wanted = whole.belief.counts - 50
    np.testing.assert_allclose(cut.belief.counts - 50, wanted * 8000 / wanted.sum(), atol=1)


def test_no_guarantee_is_claimed_for_paired_arms():
    with pytest.warns(GuaranteeWarning, match="paired"):
        run_episode(make("Linear", budget=None, paired=True), TwoStage(), seed=0)


def test_a_singular_design_is_refused():
    with pytest.raises(
        IncompatibleTask, match=r"singular design.*2 of 4 coefficients, and not that of x2"
    ):
        run_episode(make("Linear"), TwoStage(design=[[0, 0, 0], [0.5] * 3, [1, 1, 1]]))


def test_an_outcome_away_from_the_design_is_refused():
    agent = TwoStage()
    agent.reset(make("Linear").unwrapped.task)
    with pytest.raises(ValueError, match="not at a point of the design"):
        agent.observe(Outcomes(arms=0, contexts=[0.1, 0, 0], values=1))


@pytest.mark.slow
def test_uneven_noise_defeats_ts_but_not_ts_plus():
    agents = {"ts": TwoStage(), "ts+": TwoStagePlus()}
    results = tournament({"env": make("Linear", problem=6, budget=None)}, agents, 500)
    assert_positive(0.95 - column(results, "ts", "pgs"))
    assert_positive(column(results, "ts+", "pgs") - 0.95)


def test_a_basis_recovers_a_curved_truth(tmp_path):
    def mean(x):
        return np.column_stack([np.log(x[:, 0]) + 3 * (x[:, 1] == 2), x[:, 0] * (x[:, 1] == 1)])

    covariates = {"dose": stats.uniform(1, 4), "site": ["a", "b", "c"]}
    simulator = FunctionSimulator(
        lambda arm, x, _: mean(x[None])[0, arm], 2, covariates, mean, noise_sd=0
    )
    env, contexts = SelectionEnv(simulator, None, delta=1), simulator.covariates.sample(9, rng())
    for basis in (["log(dose)", "site", "dose*site=b"], mean):
        rule = run_episode(env, TwoStage(n0=2, basis=basis), seed=0).rule
        np.testing.assert_allclose(rule.means(contexts), mean(contexts), atol=1e-9)
    with pytest.raises(ValueError, match="Python function cannot be saved"):
        rule.save(tmp_path / "rule.json")


@pytest.mark.parametrize("kind", [TwoStage, TwoStagePlus, Rinott])
def test_a_second_stage_past_the_limit_is_refused_and_can_go_on(kind):
    env, agent = make("Slippage", budget=None), kind(0.1, max_samples=1000)
    needed = run_episode(env, kind(0.1), seed=0).samples
    with pytest.raises(TooManySamples, match=f"take {needed:,} samples.*max_samples = 1,000"):
        run_episode(env, agent, seed=0)
    assert env.unwrapped.samples == 5 * agent.n0
    agent.max_samples = needed
    agent.observe(env.step(agent.act())[4]["outcomes"])
    assert agent.guarantee.holds


@pytest.mark.parametrize("delta", [1e-9, 1e-200])
def test_an_absurd_delta_does_not_overflow(delta):
    with pytest.raises(TooManySamples, match=r"e\+\d+ samples"):
        run_episode(make("Slippage", budget=None), TwoStage(delta), seed=0)
    with pytest.warns(GuaranteeWarning):
        assert run_episode(make("Slippage", budget=2000), TwoStage(delta), seed=0).samples == 2000


@pytest.mark.parametrize("kind", [TwoStage, TwoStagePlus, Rinott, KN, RSCC])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delta": 0}, "delta must be above 0, got 0"),
        ({"delta": -1}, "delta must be above 0, got -1"),
        ({"n0": 1}, "n0 must be a whole number of at least 2, got 1"),
        ({"alpha": 0}, "alpha must be"),
        ({"alpha": 1.5}, "alpha must be.*got 1.5"),
        ({"alpha": 0.95}, "alpha = 0.95.*below 0.8"),
    ],
)
def test_impossible_settings_are_refused_by_name(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        kind(**settings).reset(make("Slippage").unwrapped.task)
