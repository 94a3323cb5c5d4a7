import numpy as np
import pytest
from scipy import stats

from allocgym.envs import SelectionEnv, Task
from allocgym.policies import PairedTwoStage
from allocgym.runners import run_episode
from allocgym.simmodels import FunctionSimulator
from toolkit import assert_mean, assert_share_at_least, case, column, make, tournament


def least_favourable(sds, correlation):
    """Parallel lines, the first higher by delta, with noise that differs by arm and context."""
    arms = len(sds)

    def mean(contexts):
        return 3 * contexts + (np.arange(arms) == 0)

    def sample(arm, context, n, rng):
        normals = rng.standard_normal((n, arms + 1))
        noise = correlation**0.5 * normals[:, -1] + (1 - correlation) ** 0.5 * normals[:, arm]
        return mean(context)[arm] + sds[arm] * (1 + context[0]) * noise

    simulator = FunctionSimulator(
        sample, arms, {"x": stats.uniform()}, mean, vectorized=True, aligned=True
    )
    return SelectionEnv(simulator, None, [[0.1], [0.9]], delta=1, paired=True)


@pytest.mark.parametrize(("arms", "n0", "alpha"), [(2, 2, 0.1), (5, 10, 0.05), (40, 100, 0.01)])
def test_in_one_context_h_is_bonferronis_t_quantile(arms, n0, alpha):
    agent = PairedTwoStage(1, alpha, n0)
    agent.reset(Task(arms, paired=True))
    assert agent.h == pytest.approx(stats.t.isf(alpha / (arms - 1), n0 - 1), rel=1e-4)


def test_all_arms_get_what_the_noisiest_difference_asks():
    env, agent = least_favourable([4, 6, 9], 0.8), PairedTwoStage(n0=10)
    agent.reset(env.task)
    env.reset(seed=0)
    first = env.step(agent.act())[4]["outcomes"]
    agent.observe(first)
    agent.observe(env.step(agent.act())[4]["outcomes"])
    assert agent.done
    for counts, values in zip(agent.belief.counts, first.values.reshape(2, 3, 10), strict=True):
        largest = max(np.var(a - b, ddof=1) for a in values for b in values)
        assert counts.tolist() == [np.ceil(agent.h**2 * largest)] * 3


@pytest.mark.parametrize("correlation", [case(c, slow=c != 0.8) for c in (0, 0.5, 0.8, 0.95)])
@pytest.mark.parametrize("sds", [(9, 3, 4, 6), case((3, 9, 9, 8), slow=True)])
def test_the_guarantee_holds_in_the_least_favourable_configuration(sds, correlation):
    envs, agents = {"env": least_favourable(sds, correlation)}, {"a": PairedTwoStage(None, 0.2, 5)}
    results = tournament(envs, agents, 150)
    assert_share_at_least(column(results, "a", "pgs"), 0.8)
    assert column(results, "a", "guarantee_holds").all()


@pytest.mark.slow
def test_with_two_arms_in_one_context_the_bound_is_tight():
    def sample(arm, context, n, rng):
        return rng.standard_normal((n, 2)) @ [20, 8 * arm] + (arm == 0)

    simulator = FunctionSimulator(
        sample, 2, mean=lambda contexts: [[1, 0]], vectorized=True, aligned=True
    )
    env = SelectionEnv(simulator, None, delta=1, paired=True)
    assert_mean(
        column(tournament({"e": env}, {"a": PairedTwoStage(1, 0.2, 5)}, 800), "a", "pgs"), 0.8
    )


def test_the_cancer_problem_takes_a_tenth_of_the_unpaired_samples():
    env = make("Cancer", budget=None, engine="compiled", paired=True)
    episodes = [run_episode(env, PairedTwoStage(), seed) for seed in range(20)]
    assert np.mean([episode.metrics["pgs"] for episode in episodes]) >= 0.95
    assert max(episode.samples for episode in episodes) <= 37_500
