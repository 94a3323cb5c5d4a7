"""`Auto` with a delta. The `honesty` study measures the same things more closely."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.policies import Auto, FixedRule, TooManySamples
from allocgym.policies.auto import audit
from allocgym.policies.rules import assumptions
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.runners.studies.honesty import problems
from allocgym.runners.studies.honesty.problems import arms, normal, surface
from allocgym.simmodels import BernoulliArms, FunctionSimulator, NormalArms
from toolkit import assert_share_at_least, case, make

LINE = {"x": stats.uniform()}
MESSY = {name: env for name, env in problems.messy() if name != "a step"}


def spent(env, agent=None, seed=0):
    episode = run_episode(env, agent or Auto(alpha=0.05), seed)
    assert episode.guarantee.holds
    assert episode.metrics.get("pgs", 1) > 0.95
    return episode.allocation.sum(axis=0).tolist()


@pytest.mark.parametrize("name", [case(name, slow="lognormal" not in name) for name in MESSY])
def test_it_certifies_and_is_right_on_messy_outcomes(name):
    episodes = [run_episode(MESSY[name], Auto(), seed) for seed in range(30)]
    assert all(episode.guarantee.holds for episode in episodes)
    assert_share_at_least([episode.metrics["pgs"] for episode in episodes], 0.95)


@pytest.mark.parametrize("alpha", [1e-4, 0.01, 0.05, 0.3])
def test_all_audits_together_stay_within_alpha(alpha):
    shares, contexts = np.linspace(0.6 * alpha, min(9 * alpha, 1), 999), audit.CONTEXTS_TIMES_ALPHA
    passing = stats.binom.cdf(
        audit.MOST_BEATEN, np.ceil(contexts / alpha), (1 - audit.SLIPS) * shares
    )
    assert 0.6 * alpha + audit.ATTEMPTS * ((shares - 0.6 * alpha) * passing).max() <= alpha


@pytest.mark.parametrize(("arm", "passes"), [(0, False), (1, True)])
def test_an_audit_fails_a_rule_that_is_wrong_for_a_fifth(arm, passes):
    env = surface(lambda x: 1.0 * (x > 0.6), 1, 0.5)
    run_episode(env, agent := audit.RuleAudit(FixedRule(env.task, arm), 0.5, 0.05, 0.1), 0)
    assert agent.passed == passes


@pytest.mark.parametrize(
    ("gain", "paired", "said", "assumed"),
    [
        (lambda x: 2 * x - 1, False, "CheckedRegression", assumptions.LINEAR),
        (lambda x: 2 * x - 1, True, "CheckedRegression", assumptions.LINEAR),
        (lambda x: 30 * (x - 0.2) * (x - 0.7), False, "quadratic", assumptions.QUADRATIC),
        (lambda x: 3 * np.sin(19 * x), False, "AuditedKriging", assumptions.NORMAL),
        (lambda x: 3 * np.sin(19 * x), True, "AuditedKriging", assumptions.NORMAL),
    ],
)
def test_the_model_is_as_rich_as_the_differences_need(gain, paired, said, assumed):
    def mean(x):  # What the arms share is never linear, and never matters.
        return 50 * np.sin(9 * x) + [0, 1] * gain(x)

    def sample(arm, x, n, rng):
        return mean(x)[arm] + (1 + arm) * rng.standard_normal(n)

    simulator = FunctionSimulator(sample, 2, LINE, mean, vectorized=True, aligned=True, cheap=True)
    env, agent = SelectionEnv(simulator, None, delta=0.8, paired=paired), Auto(rarest=0.1)
    episode = run_episode(env, agent, 0)
    assert said in agent.explain()
    assert episode.guarantee.assumes[0] == assumed
    assert (episode.guarantee.holds, episode.guarantee.design_only) == (True, False)
    assert episode.metrics["pgs"] > 0.95
    stopped = run_episode(env, agent, 0, checkpoints=[7, 700, episode.samples - 50])
    assert (stopped.samples, stopped.score.metrics) == (episode.samples, episode.score.metrics)


@pytest.mark.parametrize("budget", [100, 640, 700, 4000])
def test_a_budget_can_end_it_at_any_stage(budget):
    env, agent = surface(lambda x: 3 * np.sin(9 * x), 1, 0.8), Auto(0.8)
    with pytest.warns(GuaranteeWarning, match="budget"):
        assert run_episode(env, agent, 0, budget=budget).samples == budget
    assert pickle.loads(pickle.dumps(copy.copy(agent.recommend()))).guarantee.holds is False


def test_only_the_chosen_arm_gets_the_floor_for_a_rare_loss():
    env = arms([normal(0, 1), normal(9, 1), normal(1, 1)], [0, 9, 1], 1)
    assert spent(env) == [20, 150, 20]
    assert spent(env, Auto(rarest=0.001)) == [20, 2996, 20]
    assert spent(env, Auto(rarest=1)) == [20, 20, 20]


def test_a_simulator_declared_free_of_noise_is_sampled_once():
    assert spent(arms([normal(0, 0), normal(1, 0)], [0, 1], 0.01, noise_sd=0)) == [1, 1]
    lines = FunctionSimulator(lambda arm, x, rng: arm * (x[0] - 0.5), 2, LINE, noise_sd=0)
    assert spent(SelectionEnv(lines, None, delta=1e-6, scoring=False)) == [16, 16]


@pytest.mark.parametrize("covariates", [None, LINE])
def test_outcomes_that_never_vary_end_the_run_with_the_remedy(covariates):
    constant = FunctionSimulator(
        lambda arm, x, n, rng: [2.0 + arm] * n, 2, covariates, vectorized=True
    )
    with pytest.warns(GuaranteeWarning, match="no spread.*noise_sd=0"):
        episode = run_episode(SelectionEnv(constant, None, delta=0.1, scoring=False), Auto(), 0)
    assert episode.samples < 4000
    assert episode.rule.select([[0.5]] if covariates else None).tolist() == [1]


@pytest.mark.parametrize("hopeless", [normal(-1e9, 0), normal(-1e5, 1e4), normal(-100, 1)])
@pytest.mark.parametrize("kind", [SelectionEnv, TrialEnv])
def test_a_hopeless_arm_does_not_block_stopping(hopeless, kind):
    simulator = arms([hopeless, normal(0, 1), normal(1, 1)], [-100, 0, 1], 0.5).simulator
    assert spent(kind(simulator, 20_000, delta=0.5))[0] <= 40


def test_a_constant_leader_does_not_take_the_samples_that_its_rival_needs():
    assert spent(arms([normal(1, 0), normal(0, 3)], [1, 0], 0.1))[0] < 1000


def test_a_hopeless_noisy_arm_does_not_block_a_regression():
    def sample(arm, x, n, rng):
        return rng.normal([-1e5, 0, x[0]][arm], [1e3, 1, 1][arm], n)

    simulator = FunctionSimulator(sample, 3, LINE, vectorized=True)
    assert spent(SelectionEnv(simulator, None, delta=0.2, scoring=False))[0] == 16 * 20


def test_bounded_outcomes_need_no_other_assumption():
    def score(mean):
        return lambda rng, n: 10 * rng.beta(mean, 10 - mean, n) - 5

    declared = arms([score(1), score(2)], [-4, -3], 0.5, bounds=(-5, 5), minimize=True)
    for env in (declared, SelectionEnv(BernoulliArms([0.1, 0.3]), None, delta=0.1)):
        (assumed,) = run_episode(env, Auto(), 0).guarantee.assumes
        assert assumed.endswith("as declared.")
        spent(env)


def test_bools_are_recognised_even_if_none_is_true():
    never = FunctionSimulator(lambda arm, x, rng: bool(rng.random() > 1), 2)
    guarantee = run_episode(
        SelectionEnv(never, None, delta=0.05, scoring=False), Auto(), 0
    ).guarantee
    assert (guarantee.holds, guarantee.assumes[0]) == (True, assumptions.SEEN_BINARY)


def test_binary_outcomes_with_covariates_get_a_guarantee_for_the_population():
    def chance(x):
        return 0.5 + [0, 1] * (0.8 * x - 0.4)

    def sample(arm, x, n, rng):
        return rng.random(n) < chance(x)[arm]

    simulator = FunctionSimulator(sample, 2, LINE, chance, vectorized=True, binary=True)
    episode = run_episode(SelectionEnv(simulator, None, delta=0.25), Auto(), 0)
    assert (episode.guarantee.holds, episode.guarantee.design_only) == (True, False)
    assert episode.metrics["pgs"] > 0.95


def test_a_trial_with_late_and_lost_outcomes_is_certified_in_every_context():
    def sample(arm, x, rng):
        return rng.normal(arm == x[0])

    simulator = FunctionSimulator(sample, 2, {"site": ["a", "b"]}, lambda x: x == [0, 1])
    env = TrialEnv(simulator, 5000, stats.expon(scale=20), dropout=0.2, delta=0.5)
    assert sum(spent(env)) < 1000
    assert run_episode(env, Auto(0.5), 0).guarantee.worst_case


def test_a_paired_loss_that_shows_only_in_the_floor_is_not_missed():
    def sample(arm, x, n, rng):
        noise, chance = rng.random((n, 2)).T
        return (100, 110)[arm] + (5, 6)[arm] * noise + 1000 * (chance < 0.02) * (arm == 0)

    simulator = FunctionSimulator(
        sample, 2, mean=lambda _: [[122.5, 113]], minimize=True, vectorized=True, aligned=True
    )
    env = SelectionEnv(simulator, None, delta=5, paired=True)
    assert_share_at_least([run_episode(env, Auto(), s).metrics["pgs"] for s in range(40)], 0.95)


def test_an_absurd_delta_is_refused_before_the_samples_are_taken():
    env = make("Linear", budget=None)
    with pytest.raises(TooManySamples, match="Raise delta"):
        run_episode(env, Auto(1e-200), 0)
    assert env.unwrapped.samples < 5000


def test_units_do_not_matter():
    plain, odd = (NormalArms(np.array([0, 0.5, 1]) * s + c, s) for s, c in ((1, 0), (1e-7, 1e-2)))
    assert spent(SelectionEnv(plain, None, delta=0.3)) == spent(SelectionEnv(odd, None, delta=3e-8))
