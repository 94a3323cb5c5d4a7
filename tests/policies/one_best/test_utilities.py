import math

import numpy as np
import pytest
from scipy import special, stats

from allocgym.envs import (
    Batch,
    MeanLessDeviation,
    Outcomes,
    Prospect,
    Quantile,
    SelectionEnv,
    Staffing,
    Task,
)
from allocgym.policies import (
    EUI,
    KN,
    OCBA,
    UOCBA,
    EqualAllocation,
    FixedRule,
    IncompatibleTask,
    KnowledgeGradient,
    OracleOCBA,
)
from allocgym.policies.one_best.ocba_compiled import optimal_shares
from allocgym.runners import run_episode
from allocgym.simmodels import FunctionSimulator, NormalArms
from toolkit import ERRORS, assert_mean, make, rng

KINK = 0.1**2  # The trapezoid rule's error across a kink is of the order of its step squared.


def told(agent, task, *samples):
    """The agent after these outcomes of each arm."""
    agent.reset(task, 0)
    runs = [(-1, arm, np.empty(0), np.array(v, float)) for arm, v in enumerate(samples) if len(v)]
    agent.observe(Outcomes.from_runs(runs))
    return agent


def gaps(env):
    task = env.unwrapped.task
    return [
        env.unwrapped.score(FixedRule(task, arm)).metrics["opportunity_cost"]
        for arm in range(len(task.arms))
    ]


@pytest.mark.parametrize(
    ("utility", "minimize", "values"),
    [
        (Quantile(0.1), False, stats.norm([0, 1], [1, 3]).ppf(0.1)),
        (Quantile(0.9), True, -stats.norm([0, 1], [1, 3]).ppf(0.9)),
        (MeanLessDeviation(2), False, [-2, -5]),
        (MeanLessDeviation(2), True, [-2, -7]),
        (Staffing(1), False, [math.exp(-10), 1]),
        (Staffing(2), False, [-1, -math.exp(-4) - 1]),
        (math.cos, True, [1, math.cos(1)]),
        (lambda mean: 5 if mean > 0.5 else 2, False, [2, 5]),
        (lambda mean, sd, arm: mean / sd + [4, 0][arm], False, [4, 1 / 3]),
    ],
)
def test_the_environment_scores_by_the_true_utility(utility, minimize, values):
    env = SelectionEnv(NormalArms([0, 1], [1, 3], minimize=minimize), 4000, utility=utility)
    assert gaps(env) == pytest.approx(np.max(values) - np.array(values))


@pytest.mark.parametrize("minimize", [False, True])
def test_agents_and_the_reward_prefer_the_steadier_arm(minimize):
    means = np.array([1, 0, 0.5]) * (-1 if minimize else 1)
    env = SelectionEnv(
        NormalArms(means, [3, 0.5, 3], minimize=minimize), 300, utility=MeanLessDeviation(2)
    )
    for agent in (EqualAllocation(), OCBA(), UOCBA(), EUI()):
        assert run_episode(env, agent, seed=0).rule.select().tolist() == [1]
    env.reset(seed=0)
    assert env.step(Batch(range(3), None, 100))[1] == 0


def test_the_best_lottery_and_service_time():
    chances = np.arange(1, 20) / 20
    worth = (1 / chances - 1) * chances**1.1 - (1 - chances) ** 100
    assert gaps(make("Lottery")) == pytest.approx(worth[1] - worth)
    assert np.argmin(gaps(make("Staffing"))) == 6  # 0.35 is nearest to the peak at log(4) / 4.


def test_an_unknown_standard_deviation_is_estimated_for_the_truth():
    simulator = FunctionSimulator(
        lambda arm, x, n, r: r.normal(0, 1 + arm, n), 2, mean=lambda x: [0, 0], vectorized=True
    )
    env = SelectionEnv(simulator, 5, utility=MeanLessDeviation(1))
    assert gaps(env) == pytest.approx([0, 1], abs=ERRORS * np.sqrt(5 / 40_000))
    assert "truth_error" in env.score(FixedRule(env.task, 0)).metrics


def test_uocbas_variances_tend_to_the_delta_methods():
    n, chances = 10**6, np.array([0.05, 0.4])
    task = Task(2, binary=True, utility=Prospect(1 / chances))
    _, found = told(UOCBA(), task, *(np.arange(n) < n * p for p in chances)).estimates()
    slopes = 1.1 * (1 / chances - 1) * chances**0.1 + 100 * (1 - chances) ** 99
    np.testing.assert_allclose(found, slopes**2 * chances * (1 - chances), rtol=1e-3)

    samples = [mean + sd * np.resize([-1, 1], n) for mean, sd in ((0.2, 1), (0.9, 2))]
    _, found = told(UOCBA(Staffing(2)), Task(2), *samples).estimates()
    np.testing.assert_allclose(found, (4 * np.exp([-0.8, -3.6]) - 1) ** 2 * [1, 4], rtol=1e-3)
    _, found = told(UOCBA(Quantile(0.05)), Task(2, normal=True), *samples).estimates()
    np.testing.assert_allclose(
        found, np.array([1, 4]) * (1 + stats.norm.ppf(0.05) ** 2 / 2), rtol=1e-3
    )


def test_ocba_is_uocba_with_the_mean():
    env, counts = SelectionEnv(NormalArms([0, 1, 1.5, 2], [3, 1, 2, 2]), 500), []
    for agent in (OCBA(), UOCBA(), UOCBA(lambda mean: mean), UOCBA(lambda mean: 3 * mean - 7)):
        run_episode(env, agent, seed=0)
        counts.append(agent.belief.counts.tolist())
    assert counts == counts[:1] * 4


@pytest.mark.parametrize(("shift", "scale"), [(-1000, 1), (1e9, 1), (0, 1e-9), (0, 1e100)])
def test_ocba_does_not_depend_on_units(shift, scale):
    def counts(shift, scale):
        agent = OCBA()
        run_episode(
            SelectionEnv(NormalArms(shift + scale * np.arange(5), 3 * scale), 400), agent, 0
        )
        return agent.belief.counts.tolist()

    assert counts(shift, scale) == counts(0, 1)


def test_ocba_with_tied_means_and_no_variance():
    tied = told(OCBA(2), Task(3), [0, 2], [0, 2], [-9, -7])
    shares = optimal_shares(*tied.estimates())
    np.testing.assert_allclose(shares, np.array([2**0.5, 1, 1]) / (2 + 2**0.5))
    for sds in ([0, 0, 0], [0, 0, 1], [1, 1, 0]):
        agent = OCBA(2)
        assert (
            run_episode(SelectionEnv(NormalArms([1, 1, -5], sds), 90), agent, 0).metrics["pcs"] == 1
        )
        assert agent.belief.counts.min() >= 2
        assert agent.belief.counts[0, :2].min() > 5


def test_a_share_of_zero_does_not_starve_an_arm():
    agent = told(UOCBA(n0=3), Task(2, binary=True, utility=Prospect([10, 2])), [0, 0, 0], [1, 0, 1])
    for _ in range(200):
        arm = agent.act()
        agent.observe(Outcomes(arms=arm, values=arm and agent.belief.samples % 2))
    assert agent.belief.counts[0, 0] > 10


def test_the_oracle_ocba_allocates_by_the_true_parameters():
    agent = OracleOCBA()
    run_episode(make("Slippage", budget=605), agent, seed=0)
    assert agent.belief.counts.tolist() == [[201, 101, 101, 101, 101]]  # √4 to 1 for each rival.


@pytest.mark.parametrize(("wins", "losses"), [(0, 0), (0, 30), (3, 40), (400, 3000), (9, 0)])
def test_eui_with_a_beta_posterior(wins, losses):
    task = Task(2, binary=True, utility=Prospect([10, 5]))
    agent, a, b = (
        told(EUI(), task, [1] * wins + [0] * losses, [1, 0, 0, 0, 0, 0]),
        wins + 1,
        losses + 1,
    )
    moments = np.exp(special.betaln([a + 1.1, a], [b, b + 100]) - special.betaln(a, b))
    expected = agent.expected_utilities()
    assert expected[0] == pytest.approx(9 * moments[0] - moments[1], abs=1e-5)
    chances = stats.beta(a, b).ppf((np.arange(200_000) + 0.5) / 200_000)
    gain = np.maximum(9 * chances**1.1 - (1 - chances) ** 100 - 0.7, 0).mean()
    assert agent.improvements(best=0.7)[0] == pytest.approx(gain, rel=KINK, abs=1e-5)


def test_eui_with_a_normal_posterior():
    task, samples = Task(2, noise_sd=1), ([0.1, 0.5, 0.9, 0.1], [0.8] * 9)
    variances = 1 / (np.array([4, 9]) + 1 / 4)
    means = variances * (np.array([1.6, 7.2]) + 0.5 / 4)
    agent = told(EUI(Staffing(1), 0.5, 2), task, *samples)
    np.testing.assert_allclose(agent.expected_utilities(), np.exp(10 * means + 50 * variances - 10))
    agent = told(EUI(Staffing(2), 0.5, 2), task, *samples)
    np.testing.assert_allclose(
        agent.expected_utilities(), -np.exp(8 * variances - 4 * means) - means
    )
    z = (means - means.max()) / np.sqrt(variances)
    usual = np.sqrt(variances) * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    np.testing.assert_allclose(
        told(EUI(None, 0.5, 2), task, *samples).improvements(), usual, rtol=KINK
    )


def test_eui_allows_for_an_unknown_standard_deviation():
    samples, generator = rng().normal([[0], [3]], [[1], [2]], (2, 8)), rng(1)
    sds = samples.std(axis=1, ddof=1) * np.sqrt(7 / generator.chisquare(7, (100_000, 2)))
    drawn = generator.normal(samples.mean(axis=1), sds / 8**0.5) - 2 * sds
    agent = told(EUI(MeanLessDeviation(2)), Task(2), *samples)
    assert_mean(drawn, agent.expected_utilities())
    assert_mean(np.maximum(drawn - agent.expected_utilities().max(), 0), agent.improvements())


@pytest.mark.slow
def test_on_the_lottery_only_the_utility_agents_sample_the_contenders():
    for agent in (UOCBA(), EUI(), OCBA()):
        run_episode(make("Lottery", budget=2000), agent, seed=0)
        best_seven = agent.belief.counts[0, :7].sum() / 2000  # Equal allocation gives them 7 / 19.
        assert best_seven < 7 / 19 if isinstance(agent, OCBA) else best_seven > 2 * 7 / 19


@pytest.mark.parametrize("agent", [UOCBA, EUI])
@pytest.mark.parametrize("function", [np.log, math.log, lambda mean: mean * np.nan])
def test_a_utility_that_returns_nan_is_refused_by_name(agent, function):
    with pytest.raises(
        ValueError, match=rf"utility {function.__name__} returned NaN for arm \d at mean"
    ):
        run_episode(SelectionEnv(NormalArms([5, -5]), 50), agent(function), seed=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: UOCBA(3), ValueError, "utility must be a function"),
        (lambda: UOCBA(Quantile), ValueError, r"write Quantile\(...\)"),
        (lambda: UOCBA(lambda: 0), ValueError, "takes 0 arguments"),
        (lambda: Quantile(1), ValueError, "level"),
        (lambda: Task(3, utility=Prospect([1, 2])), ValueError, "prizes must be one number or 3"),
        (lambda: run_episode(make("Lottery"), KN(1)), IncompatibleTask, "the utility Prospect"),
        (
            lambda: run_episode(make("Lottery"), EqualAllocation("linear")),
            IncompatibleTask,
            "table",
        ),
        (lambda: run_episode(make("Lottery"), EUI(prior_sd=1)), IncompatibleTask, "binary"),
        (lambda: KnowledgeGradient(prior_mean=1), ValueError, "give prior_covariance"),
    ],
)
def test_bad_settings_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("correlated", [False, True])
def test_the_knowledge_gradient_is_the_expected_rise_of_the_best_mean(correlated):
    samples, noise = ([1, 2], [0.5, 1.5, 1], [0]), np.array([1, 2, 3.0])
    counts, sums = np.array([2, 3, 1]), np.array([3, 3, 0])
    prior = 4 * np.exp(-(np.subtract.outer(range(3), range(3)) ** 2) / 4)
    precision = np.linalg.inv(prior) * correlated
    covariance = np.linalg.inv(precision + np.diag(counts / noise**2))
    means = covariance @ (precision @ [1, 1, 1] + sums / noise**2)
    agent = KnowledgeGradient(1, prior) if correlated else KnowledgeGradient()
    found = np.exp(told(agent, Task(3, noise_sd=noise), *samples).log_indices())
    steps = covariance / np.sqrt(covariance.diagonal() + noise**2)[:, None]
    assert_mean((means + rng().normal(size=(10**6, 1, 1)) * steps).max(axis=2) - means.max(), found)
    assert (agent.act(), agent.recommend().select()[0]) == (found.argmax(), means.argmax())


def test_a_correlated_prior_finds_the_peak_with_fewer_samples_than_arms():
    places = np.linspace(0, 1, 60)
    env = SelectionEnv(NormalArms(np.cos(7 * (places - 0.3)) - places, 0.1, minimize=True), 25)
    agent = KnowledgeGradient(0, np.exp(-20 * (places[:, None] - places) ** 2))
    assert run_episode(env, agent, seed=0).metrics["opportunity_cost"] < 0.1
