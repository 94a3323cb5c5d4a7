import numpy as np
import pytest
from scipy import stats

from allocgym.envs import Outcomes, Task, TrialEnv
from allocgym.policies import (
    FEVI,
    UCB,
    FEVIMonteCarlo,
    LinearModel,
    RandomAllocation,
    StratifiedRandomization,
    TopTwoThompson,
)
from allocgym.runners import run_episode
from allocgym.simmodels import BarrettsEsophagus, LinearOutcomes, TwoProductInventory
from toolkit import assert_mean, assert_positive, column, make, rng, tournament

# Three arms; the coefficients are a shared intercept and slope, then those of arms 1 and 2.
ROOT = rng().normal(size=(6, 6)) / 2
MEAN, COVARIANCE = np.array([1, 0.5, 0.3, -0.2, -0.4, 0.3]), ROOT @ ROOT.T
MODEL = LinearModel(["x"], dict.fromkeys("12", ("1", "x")), MEAN, COVARIANCE, noise_sd=1.5)
LEVELS, SHARES = np.array([0, 1, 3.0]), np.array([0.5, 0.3, 0.2])
TASK = Task(3, {"x": dict(zip(LEVELS, SHARES, strict=True))}, kind="trial")
PENDING = [(1, 3.0), (2, 0.0), (1, 1.0), (0, 3.0)]


def features(arm, x):
    return np.kron([1, arm == 1, arm == 2], [1, x])


def brute_force(subject, pending, n=400_000):
    """Draws of each arm's index: simulate truth and outcomes, and refit with and without."""
    generator = rng(1)
    truths = generator.multivariate_normal(MEAN, COVARIANCE, n)
    noise = generator.normal(0, 1.5, (n, len(pending) + 1))
    table = np.array([[features(arm, x) for arm in range(3)] for x in LEVELS])

    def value(assigned):
        rows = np.reshape([features(*pair) for pair in assigned], (-1, 6))
        surprises = (truths - MEAN) @ rows.T + noise[:, : len(rows)]
        gain = np.linalg.solve(
            rows @ COVARIANCE @ rows.T + 2.25 * np.eye(len(rows)), rows @ COVARIANCE
        )
        return SHARES @ (table @ (MEAN + surprises @ gain).T).max(axis=1)

    return np.column_stack([value([*pending, (arm, subject)]) - value(pending) for arm in range(3)])


def started(agent, seed=0, pending=(), task=TASK):
    agent.reset(task, seed)
    for arm, x in pending:
        agent.belief.assign(arm, np.array([x]))
    return agent


@pytest.mark.parametrize("subject", LEVELS)
def test_the_exact_index_is_the_expected_gain_of_the_rule(subject):
    assert_mean(brute_force(subject, []), started(FEVI(MODEL)).indices([subject]))


@pytest.mark.slow
@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("conditioning", [True, False])
def test_the_monte_carlo_index_converges_to_the_exact_one(conditioning, crn):
    exact, errors = started(FEVI(MODEL)).indices([1]), []
    for n_on in (20, 2000):
        agent = FEVIMonteCarlo(n_on, 2, conditioning, crn, MODEL)
        estimates = np.array([started(agent, seed).indices([1]) for seed in range(40)])
        assert_mean(estimates, exact)
        errors.append(np.sqrt(((estimates - exact) ** 2).mean()))
    assert errors[1] < errors[0] / 5  # A hundred times the draws should give a tenth.


@pytest.mark.slow
@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("conditioning", [True, False])
def test_the_pipelines_effect_agrees_with_brute_force(conditioning, crn):
    agent = FEVIMonteCarlo(5000, 2, conditioning, crn, MODEL)
    estimates = np.array([started(agent, seed, PENDING).indices([3]) for seed in range(40)])
    simulated = brute_force(3, PENDING).reshape(40, -1, 3).mean(axis=1)
    assert_mean(estimates - simulated, 0)
    assert_positive(started(FEVI(MODEL)).indices([3])[1] - simulated[:, 1])


@pytest.mark.parametrize("crn", [True, False])
def test_a_drawn_index_is_zero_when_nothing_is_left_to_learn(crn):
    known = LinearModel(["x"], dict.fromkeys("12", ("1", "x")), MEAN, 1e-12 * COVARIANCE, 1.5)
    agent = started(FEVIMonteCarlo(5, 1, conditioning=False, crn=crn, model=known))
    np.testing.assert_allclose(agent.indices([1]), 0, atol=1e-9)


def test_bins_converge_to_the_continuous_index():
    task = Task(3, {"x": stats.norm(1, 1)}, kind="trial")
    estimates = [
        started(FEVIMonteCarlo(1, 20_000, model=MODEL), s, task=task).indices([1])
        for s in range(20)
    ]
    coarse, fine = (started(FEVI(MODEL, bins), task=task).indices([1]) for bins in (2, 500))
    assert_mean(estimates, fine)
    assert np.abs(coarse / fine - 1).max() > 0.02


def test_binned_subjects_are_seen_at_their_bins_mean():
    task = Task(3, {"x": stats.uniform(0, 4)}, kind="trial")
    binned, plain = (
        started(FEVI(MODEL, 2, bin_subjects=True), task=task),
        started(FEVI(MODEL, 2), task=task),
    )
    binned.observe(Outcomes(0, 1, [3.9], 7))
    plain.observe(Outcomes(0, 1, [3.0], 7))
    np.testing.assert_allclose(binned.indices([0.1]), plain.indices([1.0]))


def test_indices_far_below_the_smallest_float_still_decide():
    agent = started(FEVI(LinearModel([], ["1"], [0, -50, -99], 1, 1)), task=Task(3, kind="trial"))
    assert not agent.indices().any()
    assert np.isfinite(agent.log_indices()).all()
    assert agent.act() in (0, 1)


@pytest.mark.parametrize("agent", [FEVI(), FEVIMonteCarlo()])
def test_identical_arms_tie_and_are_chosen_at_random(agent):
    env, counts = make("Trial", delay=3).unwrapped, np.zeros(8)
    agent.reset(env.task, 0)
    observation, _ = env.reset(seed=0)
    for _ in range(600):
        arm = agent.act(observation)
        counts[arm] += 1
        observation, *_, info = env.step(arm)
        agent.observe(info["outcomes"])
    logs = agent.log_indices({"group": "2", "severity": 1})
    assert logs[0] == logs[1] == logs[2] != logs[3]
    assert stats.chisquare(counts[:3]).pvalue > 1e-4


@pytest.mark.parametrize("agent", [FEVI(MODEL), FEVIMonteCarlo(model=MODEL)])
def test_looking_at_the_indices_changes_nothing(agent):
    started(agent)
    plain, looked = [agent.act([x]) for x in np.tile(LEVELS, 9)], []
    started(agent)
    for x in np.tile(LEVELS, 9):
        agent.indices([x])
        looked.append(agent.act([x]))
    assert looked == plain
    assert len(agent.belief.pending) == 27


@pytest.mark.parametrize("agent", [FEVI(), FEVIMonteCarlo(), TopTwoThompson(model="linear")])
def test_default_choices_do_not_depend_on_units(agent):
    def choices(shift, scale, unit):
        generator, made = rng(), []
        agent.reset(Task(3, {"x": stats.uniform(0, unit)}, kind="trial"), 0)
        for decision in range(60):
            x = generator.random()
            made.append(arm := agent.act([unit * x]))
            value = shift + scale * (arm * (x - 0.5) + generator.normal())
            agent.observe(Outcomes(decision, arm, [unit * x], value))
        return made

    assert choices(0, 1, 1) == choices(1e6, 1, 1) == choices(0, 1e-6, 1e4)


@pytest.mark.parametrize("agent", [FEVI(), FEVIMonteCarlo()])
def test_it_learns_the_inventory_with_unknown_noise_late_outcomes_and_drop_outs(agent):
    env = TrialEnv(
        TwoProductInventory("compiled"), 300, stats.expon(scale=20), dropout=0.2, delta=363
    )
    assert run_episode(env, agent, seed=0).metrics["pgs"] > 0.95
    assert not agent.belief.pending
    assert stats.binomtest(agent.belief.samples, 300, 0.8).pvalue > 1e-4


def test_it_estimates_the_noise_of_the_cancer_model():
    agent = FEVIMonteCarlo()
    run_episode(TrialEnv(BarrettsEsophagus("compiled"), 500, 20), agent, seed=0)
    assert 6 < agent.belief.noise_sd[0] < 10  # The true value runs from 5 to 11 by context.


@pytest.mark.slow
def test_fevi_spends_its_subjects_on_the_contenders():
    means = [[0, 0.4], [0.2, 0], *[[-3, 0]] * 10]
    env = TrialEnv(LinearOutcomes(means, {"x": [0, 1]}), 200)
    results = tournament({"env": env}, {"fevi": FEVI(), "random": RandomAllocation("linear")}, 200)
    costs = [column(results, agent, "opportunity_cost") for agent in ("random", "fevi")]
    assert_positive(costs[0] - costs[1])


def test_top_two_plays_each_arm_as_often_as_its_definition_says():
    means = np.array([1.0, 0.5, 0])
    best = np.bincount(rng().normal(means, 1, (10**6, 3)).argmax(axis=1)) / 10**6
    odds = best / (1 - best)
    expected = best * (0.3 + 0.7 * (odds.sum() - odds))
    agent = started(TopTwoThompson(0.3, LinearModel([], ["1"], means, 1, 1)), task=Task(3))
    assert_mean(np.equal.outer([agent.act() for _ in range(10_000)], range(3)), expected)


def test_top_two_finds_a_challenger_when_the_leader_is_certain():
    model = LinearModel([], {"2": ["1"], "3": ["1"]}, [0, -30, -50], [1, 1, 9], 1)
    agent = started(TopTwoThompson(0, model), task=Task(4))
    assert {agent.act() for _ in range(20)} == {3}  # Arms 0 and 1 are identical, and 3 is closest.


def test_linear_ucb_follows_its_definition():
    rows = np.array([features(arm, 3) for arm in range(3)])
    for width in (0, 0.3, 5):
        bounds = rows @ MEAN + width * np.sqrt(np.diag(rows @ COVARIANCE @ rows.T))
        assert started(UCB(width, MODEL)).act([3]) == bounds.argmax()
    agent = started(UCB(50, MODEL))
    assert len({agent.act([3]) for _ in range(6)}) == 3  # Pending outcomes narrow an arm's bound.


def test_stratified_randomization_is_balanced_in_every_stratum():
    task = Task(3, {"x": stats.uniform(), "g": ["a", "b"], "other": stats.norm()}, kind="trial")
    agent, counts = (
        started(StratifiedRandomization(["x", "g"], bins=2), task=task),
        np.zeros((2, 2, 3)),
    )
    for x, g, other in task.covariates.sample(500, rng()):
        counts[int(x > 0.5), int(g), agent.act([x, g, other])] += 1
        assert np.ptp(counts, axis=2).max() <= 1
    firsts = [started(agent, seed, task=task).act([0, 0, 0]) for seed in range(90)]
    assert stats.chisquare(np.bincount(firsts)).pvalue > 1e-4
    with pytest.raises(ValueError, match="unknown covariate 'y'"):
        started(StratifiedRandomization("y"), task=task)
