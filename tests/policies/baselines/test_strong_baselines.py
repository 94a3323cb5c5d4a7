"""Each agent against its definition, written out plainly."""

import numpy as np
import pytest
from scipy import optimize, stats

from allocgym.envs import Batch, Outcomes, SelectionEnv, Task
from allocgym.policies import AOAP, ExploreFirstGreedy, SequentialHalving, TopTwoIDS
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms
from toolkit import rng

MEANS, SDS = np.array([1, 0.6, 0.3, 0]), np.array([1, 2, 0.7, 1.5])


def steps(env, agent, seed=0):
    """Each action, with every arm's outcomes before it and those that it brought."""
    agent.reset(env.task, seed)
    env.reset(seed=seed)
    seen = [[] for _ in env.task.arms]
    while env.samples < env.task.budget:
        action = agent.act()
        outcomes = env.step(action)[4]["outcomes"]
        yield action, seen, outcomes
        agent.observe(outcomes)
        for outcome in outcomes:
            seen[outcome.arm].append(outcome.value)


def best_rate_shares():
    """The shares that make the smallest separation largest, by a general optimiser."""

    def slack(x):
        return (1 - MEANS[1:]) ** 2 / (SDS[0] ** 2 / x[0] + SDS[1:] ** 2 / x[1:4]) - x[4]

    constraints = [{"type": "ineq", "fun": slack}, {"type": "eq", "fun": lambda x: sum(x[:4]) - 1}]
    start, bounds = [0.25] * 4 + [0], [(1e-4, 1)] * 5
    return optimize.minimize(
        lambda x: -100 * x[4], start, bounds=bounds, constraints=constraints, tol=1e-12
    ).x[:4]


@pytest.mark.slow
def test_ids_picks_each_arm_with_the_probability_that_its_definition_gives():
    counts, means = np.array([8, 2, 4]), np.array([0.5, 0.3, 0])
    agent = TopTwoIDS()
    agent.reset(Task(3, noise_sd=SDS[:3]), 0)
    agent.observe(Outcomes(arms=np.arange(3).repeat(counts), values=means.repeat(counts)))
    variances = SDS[:3] ** 2 / counts
    best = np.bincount(rng().normal(means, variances**0.5, (10**6, 3)).argmax(axis=1)) / 10**6
    pairs = best[:, None] * best / (1 - best[:, None]) * (1 - np.eye(3))  # Leader, challenger.
    keeps = variances[:, None] / (variances[:, None] + variances)
    expected = (pairs * keeps).sum(axis=1) + (pairs * (1 - keeps)).sum(axis=0)
    picks = np.zeros(3)
    for decision in range(6000):
        picks[agent.act()] += 1
        agent.observe(Outcomes(dropped=decision))  # Left pending, it would count.
    assert stats.chisquare(picks, 6000 * expected / expected.sum()).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("kind", [TopTwoIDS, AOAP])
def test_with_exact_means_the_allocation_tends_to_the_best_rates(kind):
    agent = kind()
    agent.reset(Task(4, noise_sd=SDS), 0)
    while agent.belief.samples < 6000:
        action = agent.act()
        arms = action.arms.repeat(action.replications) if isinstance(action, Batch) else [action]
        agent.observe(Outcomes(arms=arms, values=MEANS[arms]))
    np.testing.assert_allclose(agent.belief.counts[0] / 6000, best_rate_shares(), atol=0.03)


def test_aoap_looks_one_sample_ahead():
    for action, seen, _ in steps(SelectionEnv(NormalArms(MEANS, SDS), 200), AOAP(n0=4)):
        if isinstance(action, Batch):
            continue
        means, counts = np.array([np.mean(v) for v in seen]), np.array([len(v) for v in seen])
        variances, best = np.array([np.var(v, ddof=1) for v in seen]), means.argmax()
        after = variances / (counts + np.eye(4))
        separations = (means[best] - means) ** 2 / (after[:, [best]] + after)
        values = np.delete(separations, best, axis=1).min(axis=1)
        assert values[action] == pytest.approx(values.max(), rel=1e-5)


@pytest.mark.parametrize("plain", [False, True])
def test_sequential_halving_keeps_the_better_half_of_each_equal_round(plain):
    agent, survivors = SequentialHalving(plain), set(range(16))
    env = SelectionEnv(NormalArms(np.linspace(0, 1, 16), 3), 4 * 64)
    for _, seen, outcomes in steps(env, agent):
        each = 64 // len(survivors)
        assert sorted(outcomes.arms) == sorted([*survivors] * each)
        values = {
            a: [*seen[a] * (not plain), *outcomes.values[outcomes.arms == a]] for a in survivors
        }
        survivors = set(sorted(survivors, key=lambda a: -np.mean(values[a]))[: len(survivors) // 2])
    assert set(agent.recommend().select()) == survivors


@pytest.mark.parametrize(("arms", "budget"), [(5, 101), (7, 9), (100, 60), (2, 3), (1, 4)])
def test_sequential_halving_spends_exactly_an_awkward_budget(arms, budget):
    episode = run_episode(
        SelectionEnv(NormalArms(np.arange(arms), 0), budget), SequentialHalving(), 0
    )
    assert episode.samples == budget
    assert episode.rule.select()[0] == np.flatnonzero(episode.allocation[0]).max()


def test_explore_first_greedy_explores_and_is_then_greedy():
    env = SelectionEnv(NormalArms(np.zeros(30), prior_sd=1), 300)
    first, *_ = next(steps(env, ExploreFirstGreedy(0.7)))
    assert first.replications.tolist() == [7] * 30
    for action, seen, _ in steps(env, ExploreFirstGreedy(0.7)):
        assert isinstance(action, Batch) or action == np.argmax([np.mean(v) for v in seen])


def test_explore_first_greedy_finds_the_best_of_thousands():
    env = SelectionEnv(NormalArms([0] * 1999 + [3]), 2000 * 5)
    assert run_episode(env, ExploreFirstGreedy(), 0).metrics["pcs"] == 1
