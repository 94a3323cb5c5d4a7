"""A quantile is the outcomes' own, in scoring and in choosing, unless they are declared normal."""

import numpy as np
import pytest
from scipy import stats

from allocgym import policies
from allocgym.envs import Batch, Outcomes, Quantile, SelectionEnv, Task
from allocgym.policies import EUI, OCBA, RSCC, UOCBA, Auto, EqualAllocation, FixedRule, Spectral
from allocgym.runners import run_episode
from allocgym.runners.experiment.closing import on_open_arms
from allocgym.simmodels import BernoulliArms, FunctionSimulator, NormalArms, Simulator
from toolkit import ERRORS, case, rng


class Waits(Simulator):
    """The 90th percentiles are 4.66 and 6.64. By normal theory they would be 6.8 and 6.64."""

    arms = ("skewed", "steady")
    vectorized = cheap = True
    laws = stats.lognorm(1.2), stats.norm(6, 0.5)

    def __init__(self, minimize=True):
        self.minimize = minimize

    def sample(self, arm, context, n, rng):
        return rng.normal(6, 0.5, n) if arm else rng.lognormal(0, 1.2, n)

    def mean(self, contexts):
        return np.tile([law.mean() for law in self.laws], (len(contexts), 1))

    def variance(self, contexts):
        return np.tile([law.var() for law in self.laws], (len(contexts), 1))


def simulator(function, arms, covariates=None, minimize=True, **settings):
    return FunctionSimulator(
        function, arms, covariates, None, minimize, True, cheap=True, **settings
    )


def rare_loss(arm, context, n, rng):
    """Arm 0 has the better 90th percentile, and by far the worse mean and variance."""
    return rng.poisson(9, n) if arm else rng.poisson(3, n) + 1000 * (rng.random(n) < 0.02)


def metrics(env, arm):
    env.reset(seed=0)
    return env.score(FixedRule(env.task, arm)).metrics


@pytest.mark.parametrize("minimize", [True, False])
def test_a_mean_and_a_variance_do_not_make_outcomes_normal(minimize):
    env = SelectionEnv(Waits(minimize), 10, utility=Quantile(0.9))
    found = metrics(env, int(minimize))
    gap = Waits.laws[1].ppf(0.9) - Waits.laws[0].ppf(0.9)
    errors = [np.sqrt(0.09 / 20_000) / law.pdf(law.ppf(0.9)) for law in Waits.laws]
    assert found["opportunity_cost"] == pytest.approx(gap, abs=ERRORS * np.hypot(*errors))
    assert found["truth_error"] == pytest.approx(np.hypot(*errors) / np.sqrt(2), rel=0.4)
    declared = SelectionEnv(Waits(), 10, utility=Quantile(0.9, normal=True))
    assert metrics(declared, 1) == {"pcs": 1, "pgs": 1, "opportunity_cost": 0, "all_correct": 1}


def test_binary_noiseless_and_discrete_truths():
    arms = BernoulliArms([0.05, 0.1, 0.11], minimize=True)
    env = SelectionEnv(arms, 10, utility=Quantile(0.9))
    assert env.truth.exact
    assert env.truth.gaps.tolist() == [[0, 0, 1]]
    fixed = FunctionSimulator(lambda arm, x, rng: arm, 2, mean=lambda x: [0, 1], noise_sd=0)
    env = SelectionEnv(fixed, 10, utility=Quantile(0.9))
    assert env.truth.exact
    assert env.truth.gaps.tolist() == [[1, 0]]
    found = metrics(SelectionEnv(simulator(rare_loss, 2), 10, utility=Quantile(0.85)), 1)
    assert found["opportunity_cost"] == 12 - 5
    assert found["truth_error"] < 0.05


def test_a_tail_beyond_the_truth_samples_is_warned_of(caplog):
    env = SelectionEnv(Waits(), 10, utility=Quantile(0.9999), truth_samples=500)
    assert metrics(env, 0)["truth_error"] > 10
    assert "poorly known from truth_samples=500" in caplog.text


def test_a_new_sample_method_must_declare_normality_again():
    class Skewing:
        def sample(self, arm, context, n, rng):
            return rng.exponential(size=n)

    class Rewritten(NormalArms):
        sample = Skewing.sample

    class Mixed(Skewing, NormalArms): ...

    class Renamed(NormalArms): ...

    class Declared(Rewritten):
        normal = True

    kinds = Rewritten, Mixed, Renamed, Declared
    assert [SelectionEnv(kind([0, 1]), 9).task.normal for kind in kinds] == [0, 0, 1, 1]


@pytest.mark.parametrize("reward", ["terminal", "dense"])
def test_the_reward_is_by_sample_quantiles(reward):
    env = SelectionEnv(simulator(rare_loss, 2), 400, utility=Quantile(0.9), reward=reward)
    for action in (Batch([0, 1], None, 200), Batch([0, 1])):
        env.reset(seed=0)
        assert sum(env.step(action)[1] for _ in range(400 // action.size)) == 0


@pytest.mark.parametrize("sign", [case(1, slow=True), -1])
@pytest.mark.parametrize(
    "agent",
    [
        *(Auto(), UOCBA(), EUI(), OCBA(), EqualAllocation(), policies.RandomAllocation()),
        *(policies.ThompsonSampling(), policies.TopTwoIDS(), policies.UCB()),
        *(Spectral(smoothing=0.1), RSCC(agent=UOCBA())),
    ],
    ids=lambda agent: type(agent).__name__,
)
def test_agents_choose_by_real_quantiles(agent, sign):
    model = simulator(lambda *given: sign * rare_loss(*given), 2, minimize=sign > 0, noise_sd=140)
    env = SelectionEnv(model, 500, utility=Quantile(0.5 + 0.4 * sign), paired=sign > 0)
    episode = run_episode(env, agent, 0)
    assert (episode.rule.select()[0], episode.metrics["pcs"], episode.samples) == (0, 1, 500)


@pytest.mark.parametrize(
    "agent",
    [Auto(), EqualAllocation("table"), RSCC(agent=UOCBA())],
    ids=lambda agent: type(agent).__name__,
)
def test_quantiles_with_covariates(agent):
    model = simulator(lambda arm, x, n, rng: rare_loss(arm != x[0], x, n, rng), 2, {"x": [0, 1]})
    rule = run_episode(SelectionEnv(model, 1000, utility=Quantile(0.9)), agent, 0).rule
    assert rule.select([[0], [1]]).tolist() == [0, 1]


@pytest.mark.parametrize(
    "agent", [Auto(), UOCBA(), EUI(), policies.UCB()], ids=lambda agent: type(agent).__name__
)
@pytest.mark.parametrize("budget", [1, 4, 7, 60])
def test_small_budgets_and_flat_outcomes(agent, budget):
    for model in (BernoulliArms([0, 0.5, 1]), simulator(lambda a, x, n, rng: np.ones(n), 3)):
        env = SelectionEnv(model, budget, utility=Quantile(0.01))
        assert run_episode(env, agent, 0).samples == budget


@pytest.mark.slow
@pytest.mark.parametrize("agent", [Auto(), UOCBA()], ids=lambda agent: type(agent).__name__)
def test_samples_go_where_the_answer_is_in_doubt(agent):
    model = simulator(lambda a, x, n, rng: rng.exponential([4, 1, 6, 1.1][a], n), 4)
    env = SelectionEnv(model, 2000, utility=Quantile(0.9))
    counts = [run_episode(env, agent, seed).allocation[0, [1, 3]].sum() for seed in range(5)]
    assert np.mean(counts) > 1500


@pytest.mark.parametrize("own", [False, True])
def test_an_agents_own_quantile_and_closed_arms(own):
    utility = Quantile(0.9)
    task = Task(3, budget=999, minimize=True, utility=None if own else utility)
    values = -np.concatenate([rare_loss(arm, None, 300, rng()) for arm in (0, 1)])
    for agent in (kind(utility if own else None) for kind in (UOCBA, EUI)):
        agent, narrow = on_open_arms(Spectral(agent, smoothing=0), task, [0, 2])
        agent.reset(narrow, 0)
        agent.observe(Outcomes(arms=np.repeat([0, 1], 300), values=values))
        assert agent.recommend().select()[0] == agent.agent.recommend().select()[0] == 0
