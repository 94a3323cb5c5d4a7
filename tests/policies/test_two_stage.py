import numpy as np
import pytest
import statsmodels.api as sm

from allocgym.envs import Outcomes
from allocgym.policies import IncompatibleTask, TwoStage, TwoStagePlus
from allocgym.runners import GuaranteeWarning, run_episode, tournament
from toolkit import assert_mean, column, make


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


def test_with_two_arms_in_the_least_favourable_configuration_the_bound_is_tight():
    env = make("Linear", budget=None, arms=2, covariates=1)
    assert_mean(column(tournament({"env": env}, {"ts": TwoStage()}, 1000), "ts", "pgs"), 0.95)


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
    with pytest.raises(IncompatibleTask, match=r"singular design.*2 of 4"):
        run_episode(make("Linear"), TwoStage(design=[[0, 0, 0], [0.5] * 3, [1, 1, 1]]))


def test_an_outcome_away_from_the_design_is_refused():
    agent = TwoStage()
    agent.reset(make("Linear").unwrapped.task)
    with pytest.raises(ValueError, match="not at a point of the design"):
        agent.observe(Outcomes(arms=0, contexts=[0.1, 0, 0], values=1))
