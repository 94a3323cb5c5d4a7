import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from allocgym.envs import Outcomes, SelectionEnv, Task, TrialEnv
from allocgym.policies import OCBA, EarlyStopping, IncompatibleTask, ThompsonSampling
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.simmodels import BernoulliArms, Discrete, LinearOutcomes, NormalArms
from allocgym.simmodels.statistics.sequences import gap_bounds, half_widths, threshold
from toolkit import ERRORS, assert_share_at_least, column, make, rng, tournament

SHIFTS = stats.norm(0, 0.5)  # The mixture, in standard deviations of the noise.


def log_ratio(values, mean, sd=None):
    """By quadrature: the mixture's likelihood over that of `mean`, with 1 / sd as a prior on sd."""

    def mixed(scale):
        z = (values - mean) / scale
        shifts = np.linspace(-6, 6, 2001)
        likelihoods = np.exp(-((z[:, None] - shifts) ** 2).sum(axis=0) / 2)
        return np.array(
            [np.trapezoid(likelihoods * SHIFTS.pdf(shifts), shifts), np.exp(-z @ z / 2)]
        )

    if sd is None:
        both = integrate.quad_vec(lambda s: mixed(s) / s ** (len(values) + 1), 0.01, 500, epsabs=0)[
            0
        ]
    else:
        both = mixed(sd)
    return np.log(both[0] / both[1])


@pytest.mark.parametrize("sd", [None, 1.5])
def test_at_a_radius_the_likelihood_ratio_is_the_one_asked_for(sd):
    values = rng().normal(0, 1.5, 12)
    variance = np.array([values.var() if sd is None else sd**2])
    logs = np.array([0.5, 3.0])
    for log, radius in zip(
        logs, half_widths(np.array([12]), variance, bool(sd), logs)[0], strict=True
    ):
        assert log_ratio(values, values.mean() + radius, sd) == pytest.approx(log, abs=1e-4)


def test_the_threshold_is_the_tail_of_two_exponentials():
    assert stats.gamma(2).sf(threshold(0.05, 7, independent=True)) == pytest.approx(0.05 / 7)
    assert 2 * stats.expon.sf(threshold(0.05, 7, independent=False) / 2) == pytest.approx(0.05 / 7)


@given(st.lists(st.integers(30, 5000), min_size=2, max_size=2), st.floats(0.01, 100), st.booleans())
def test_a_gap_bound_covers_every_split_of_the_evidence(counts, ratio, known):
    counts, variances, level = np.array([counts]), np.array([[1, ratio]]), 6.0
    splits = np.linspace(0, level, 1001)
    reach = half_widths(counts, variances, known, splits)[0]
    widest = (reach[0] + reach[1, ::-1]).max()
    (bound,) = gap_bounds(counts, np.zeros((1, 2)), variances, known, level, np.array([0]))
    assert widest <= bound <= 1.02 * widest


def test_an_adversary_who_looks_after_every_sample_seldom_gets_a_false_bound():
    """It keeps sampling until the worse arm looks better, and moves to whichever helps that."""
    runs, alpha, generator = 1000, 0.2, rng()
    rows, sds = np.arange(runs), np.array([1.0, 3.0])
    counts, sums, squares = np.zeros((3, runs, 2))
    fooled, naively = np.zeros((2, runs), dtype=bool)
    for step in range(300):
        z_scores = sums * [1, -1] / sds / np.sqrt(np.maximum(counts, 1))
        arms = np.full(runs, step % 2) if step < 6 else z_scores.argmin(axis=1)
        values = generator.normal(0, sds[arms])
        for table, value in ((counts, 1), (sums, values), (squares, values**2)):
            table[rows, arms] += value
        if step >= 6:
            means = sums / counts
            variances, level = squares / counts - means**2, threshold(alpha, 1, independent=True)
            reach = half_widths(counts, variances, False, np.linspace(0, level, 9))
            lead = means[:, 0] - means[:, 1]
            fooled |= lead > (reach[:, 0] + reach[:, 1, ::-1]).max(axis=1)
            naively |= lead > stats.norm.isf(alpha) * np.sqrt((variances / counts).sum(axis=1))
    assert fooled.mean() <= alpha
    assert naively.mean() > alpha + ERRORS * np.sqrt(alpha / runs)


@pytest.mark.parametrize(
    ("agent", "simulator", "delta"),
    [
        (OCBA(n0=3), NormalArms([1, 0, 0], [1, 2, 0.5], shuffle=True), 1),
        (ThompsonSampling(), BernoulliArms([0.7, 0.3, 0.3], shuffle=True), 0.4),
    ],
)
def test_it_errs_no_more_than_alpha_under_adaptive_sampling(agent, simulator, delta):
    env = SelectionEnv(simulator, 3000, delta=delta * 0.999)
    results = tournament({"env": env}, {"a": EarlyStopping(agent, alpha=0.2)}, 60)
    certified = column(results, "a", "guarantee_holds") == 1
    assert certified.mean() > 0.5
    assert_share_at_least(np.where(certified, column(results, "a", "pgs"), 1), 0.8)


def test_a_guarantee_on_average_is_earned_sooner_than_one_for_every_context():
    rare = {"x": Discrete([0, 1, 2], [10, 10, 1])}
    simulator = LinearOutcomes([[0, 1], [2, 0]], rare, 2)
    env = SelectionEnv(simulator, None, delta=0.3)
    every, average = (run_episode(env, EarlyStopping(on_average=f), 0) for f in (False, True))
    assert every.guarantee.holds
    assert "on average" in str(average.guarantee)
    assert average.samples < every.samples / 2
    assert average.metrics["opportunity_cost"] < 0.3


def test_it_stops_a_trial_whose_outcomes_are_late():
    env = TrialEnv(NormalArms([0, 2]), 2000, delay=10, delta=0.5)
    episode = run_episode(env, EarlyStopping(), 0)
    assert (episode.guarantee.holds, episode.metrics["pcs"]) == (True, 1)
    assert episode.samples < 200


@pytest.mark.parametrize(("budget", "limit"), [(50, "the budget"), (None, "max_samples")])
def test_a_limit_that_comes_first_voids_the_guarantee(budget, limit):
    with pytest.warns(GuaranteeWarning, match=f"{limit} of 50"):
        run_episode(make("Slippage", budget=budget), EarlyStopping(max_samples=50), 0)


def test_an_infinite_population_is_refused():
    with pytest.raises(IncompatibleTask, match="finitely many"):
        EarlyStopping().reset(make("Linear").unwrapped.task)


def test_a_few_equal_outcomes_certify_nothing():
    agent = EarlyStopping(delta=1, alpha=1e-9)
    agent.reset(Task(2))
    agent.act()
    agent.observe(Outcomes(arms=[0, 0, 1], values=[1, 1, 0]))
    assert agent.gap_bound() == np.inf


def test_failures_that_come_late_do_not_fool_it():
    agent, late = EarlyStopping(delta=0.05), {}
    agent.reset(Task(2, budget=5000, kind="trial", binary=True), 0)
    for decision, chance in enumerate(rng().random(5000)):
        arm = agent.act()
        outcome = Outcomes(decision, arm, None, float(chance < (0.4, 0.6)[arm]))
        late.setdefault(decision + 1000 * (arm == 0 and chance >= 0.4), []).append(outcome)
        for due in late.pop(decision, []):
            agent.observe(due)
        if agent.done:
            break
    rule = agent.recommend()
    assert (rule.guarantee.holds, rule.select()[0]) == (True, 1)
