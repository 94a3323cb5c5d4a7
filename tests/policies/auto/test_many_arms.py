"""What `Auto` runs among thousands of arms: narrowing on a budget, screening for a guarantee."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.envs import SelectionEnv, Task
from allocgym.envs.messages.outcomes import Block
from allocgym.policies import Auto, SequentialHalving, TooManySamples
from allocgym.policies.auto.narrowing import Narrowing
from allocgym.policies.auto.screened import ScreenedTest
from allocgym.runners import run_episode
from allocgym.simmodels import BernoulliArms, NormalArms
from toolkit import assert_positive, assert_share_at_least, make, rng

GRID = np.indices((15, 14, 13)).reshape(3, -1).T
FACTORS = dict(zip("xyz", GRID.T, strict=True))
BOWL = -(((GRID - [4, 9, 7]) / 5.0) ** 2).sum(axis=1)


def play(agent, task, draw, seed=0, steps=None):
    """`draw(arms, generator)` gives an outcome for each of the arms. Returns the chosen arm."""
    agent.reset(task, seed)
    generator, spent = rng(seed), 0
    while not agent.done and spent < (task.budget or steps or np.inf):
        batch = agent.act()
        agent.observe(Block(batch, spent, draw(batch.arms.repeat(batch.replications), generator)))
        spent += batch.size
    assert spent == task.budget or agent.done or steps
    return agent.recommend().select()[0]


def losses(agent, means, budget, runs=6, sd=1.0, **settings):
    task = Task(len(means), budget=budget, **{"factors": FACTORS} | settings)
    chosen = [play(agent, task, lambda a, r: r.normal(means[a], sd), s) for s in range(runs)]
    return means.max() - means[chosen]


def test_factors_find_a_good_arm_from_fewer_samples_than_arms():
    assert_positive(losses(SequentialHalving(), BOWL, 1500) - losses(Auto(), BOWL, 1500))


def test_factors_that_mean_nothing_are_dropped():
    agent, means = Auto(), rng().normal(size=len(GRID))
    assert losses(agent, means, 20_000, runs=2, sd=0.2).max() == 0
    assert "say little" in agent.explain()


def test_a_budget_that_reaches_every_arm_finds_one_that_defies_the_surface():
    means = BOWL + 15 * (np.arange(len(BOWL)) == BOWL.argmin())
    assert losses(Auto(), means, 12_000, runs=3, sd=0.3).max() == 0


def test_neither_units_nor_the_depth_of_a_penalty_matter():
    def chosen(penalty, scale=1.0, shift=0.0):
        means = np.where(GRID[:, 0] > 10, -penalty, BOWL)
        task = Task(len(GRID), budget=1500, factors=FACTORS)
        with np.errstate(all="raise"):
            return play(Auto(), task, lambda arms, r: shift + scale * r.normal(means[arms]))

    assert chosen(1e3) == chosen(1e12) == chosen(1e3, 1e-9, 1e-6)
    assert BOWL[chosen(1e3)] > -0.2


def test_paired_arms_are_compared_on_the_same_replications():
    shared = rng().normal(0, 1000, 5000)

    def draw(arms, generator):
        numbers = [counts.__setitem__(arm, counts[arm] + 1) or counts[arm] for arm in arms]
        return means[arms] + shared[numbers]

    for means in (BOWL, rng().permutation(BOWL)):
        counts = np.zeros(len(GRID), dtype=int)
        task = Task(len(GRID), budget=15_000, paired=True, factors=FACTORS)
        assert play(Auto(), task, draw) == means.argmax()


@given(st.integers(1, 300), st.booleans(), st.booleans())
def test_any_budget_is_spent_exactly(budget, paired, smooth):
    task = Task(len(GRID), budget=budget, paired=paired, factors=FACTORS if smooth else None)
    agent = Narrowing()
    chosen = play(agent, task, lambda arms, r: r.normal(BOWL[arms]).round())
    assert agent.belief.counts[0, chosen]


@pytest.mark.slow
def test_with_no_budget_it_goes_on_getting_better():
    task = Task(len(GRID), factors=FACTORS)
    chosen = play(Auto(), task, lambda arms, r: r.normal(BOWL[arms], 0.5), steps=40_000)
    assert abs(GRID[chosen] - GRID[BOWL.argmax()]).sum() <= 1  # The best, or a neighbour.


@pytest.mark.slow
def test_the_flow_line_is_solved_from_half_a_sample_an_arm_and_certified_from_fifty():
    assert run_episode(make("FlowLine", size=30, budget=6000), Auto(), 0).metrics["pgs"] == 1
    episode = run_episode(make("FlowLine", budget=None), Auto(), 0)
    assert episode.guarantee.holds
    assert episode.metrics["pgs"] == 1
    assert episode.samples < 52 * 3249


# The best arm leads by just over delta, which is 1. Each has the noise that is worst for it.
NOISES = {
    "normal": lambda best, r: r.normal(0, 1.5, len(best)),
    "a loud best": lambda best, r: r.normal(0, np.where(best, 4, 0.7)),
    "skewed": lambda best, r: 0.7 * (r.lognormal(size=len(best)) - np.exp(0.5)),
    "rare gains": lambda best, r: 20 * (r.random(len(best)) < 0.02 + 0.05 * best) - 0.4 - best,
}


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_screening_drops_the_best_arm_no_more_often_than_it_may(noise, monkeypatch):
    def stop(agent, arms):
        agent.survivors, agent._final, agent._finished = arms, True, True

    monkeypatch.setattr(ScreenedTest, "_begin_final", stop)
    kept = []
    for seed in range(100):
        agent, generator = ScreenedTest(1, 0.2, 0.02), rng(seed)
        agent.reset(Task(200), seed)
        while not agent.done:
            batch = agent.act()
            best = batch.arms.repeat(batch.replications) == 0
            agent.observe(Block(batch, 0, 1.001 * best + NOISES[noise](best, generator)))
        kept.append(0 in agent.survivors)
    assert_share_at_least(kept, 0.9)


def test_screening_costs_no_more_for_each_arm_among_ten_times_as_many():
    def samples(arms):
        agent = Auto(1)
        play(agent, Task(arms), lambda arms, r: r.normal(0, 1.5, len(arms)))
        return agent.choice.belief.samples / arms

    assert samples(20_000) < samples(2000)


def test_bounded_and_noiseless_outcomes_get_their_own_tests():
    chances = np.r_[0.9, np.full(1500, 0.3)]
    episode = run_episode(SelectionEnv(BernoulliArms(chances), None, delta=0.3), Auto(), 0)
    assert (episode.metrics["pcs"], episode.guarantee.holds) == (1, True)
    assert episode.guarantee.assumes == ("Every outcome is 0 or 1, as declared.",)
    episode = run_episode(
        SelectionEnv(NormalArms(BOWL, 0, known_sd=True), None, delta=0.01), Auto(), 0
    )
    assert (episode.metrics["pcs"], episode.guarantee.holds) == (1, True)
    assert episode.samples <= len(BOWL) + 8


def test_outcomes_that_never_vary_are_not_certified():
    agent = Auto(0.1)
    play(agent, Task(1500), lambda arms, r: np.full(len(arms), 0.5))
    assert "showed no spread" in str(agent.recommend().guarantee)


def test_a_plan_past_the_limit_is_refused_and_can_go_on():
    agent = Auto(0.01)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ScreenedTest, "max_samples", 50_000)
        with pytest.raises(TooManySamples, match="max_samples = 50,000"):
            play(agent, Task(1500), lambda arms, r: r.normal(size=len(arms)))
    assert agent.act().size


def test_the_final_goes_on_past_checkpoints():
    task = Task(len(GRID), budget=900, factors=FACTORS, checkpoints=range(50, 900, 70))
    agent = Narrowing()
    assert BOWL[play(agent, task, lambda arms, r: r.normal(BOWL[arms], 0.2))] > -0.2
    assert "for PooledAllocation" in agent.findings()
