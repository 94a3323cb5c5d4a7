"""Adaptive randomization against quadrature by scipy, and against its rules written out plainly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym.envs import Outcomes, Task, TrialEnv
from allocgym.policies import FEVI, AdaptiveRandomization, FixedArm, Randomized, ThompsonSampling
from allocgym.policies.beliefs import totals_compiled as compiled
from allocgym.runners import run_episode
from allocgym.simmodels import BernoulliArms, LinearOutcomes, NormalArms
from toolkit import assert_mean, rng

EACH = np.arange(3)


def within(posteriors, arm, least, most):
    """The midpoint rule over the arm's own quantiles."""
    x = posteriors[arm].ppf((np.arange(10_000) + 0.5) / 10_000)
    others = [p.cdf(x + most) - p.cdf(x + least) for p in np.delete(posteriors, arm)]
    return np.prod(others, axis=0).mean()


def assert_chances(tables, posteriors, margin, tolerance):
    expected = [within(posteriors, arm, -np.inf, 0) for arm in EACH]
    assert compiled.best(*tables, EACH) == pytest.approx(expected, abs=tolerance)
    expected = sum(within(posteriors, arm, 0, margin) for arm in EACH)
    assert compiled.together(*tables, EACH, margin) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("wins", "losses"),
    [
        ([0, 0, 0], [0, 0, 0]),
        ([0, 1, 3], [40, 60, 50]),
        ([25, 31, 19], [75, 70, 81]),
        ([2, 5000, 4900], [1, 5000, 5100]),
        ([900, 899, 30], [0, 1, 0]),
    ],
)
def test_beta_chances_are_scipys(wins, losses):
    tables = compiled.beta_tables(np.array(wins, float), np.array(losses, float))
    posteriors = [stats.beta(1 + up, 1 + down) for up, down in zip(wins, losses, strict=True)]
    assert_chances(tables, posteriors, 0.05, 2e-4)


@pytest.mark.parametrize("freedoms", [(2, 9, 50), (12, 12, 30), (1e9,) * 3])
def test_student_chances_are_scipys(freedoms):
    means, errors = np.array([0, 0.5, -0.2]), np.array([1, 0.3, 0.04])
    tables = compiled.student_tables(means, errors, np.array(freedoms, float))
    assert_chances(tables, list(map(stats.t, freedoms, means, errors)), 0.6, 2e-4)


@given(st.lists(st.floats(0, 1), min_size=2, max_size=6), st.floats(0, 1))
def test_floored_shares_keep_their_proportions_above_the_floor(weights, part):
    weights, least = np.array(weights), part / len(weights)
    shares = compiled.floored(weights, np.full(len(weights), least))
    free = (shares > least + 1e-9) & (weights > 1e-200)
    assert shares.sum() == pytest.approx(1)
    assert shares.min() >= least
    if free.any():
        assert shares == pytest.approx(
            np.maximum(weights * (shares / weights.clip(1e-200))[free][0], least)
        )


def after(wins, size=100, **settings):
    """An agent whose one look so far saw so many wins in each arm's `size` outcomes."""
    agent = AdaptiveRandomization([size * len(wins), 9999], **settings)
    agent.reset(Task(list("abcd")[: len(wins)], kind="trial", binary=True), 0)
    values = np.arange(size) < np.array(wins)[:, None]
    agent.observe(Outcomes(arms=np.arange(len(wins)).repeat(size), values=values.ravel()))
    if not agent.done:
        agent.act()
    return agent


def test_a_look_drops_arms_and_softens_and_floors_the_chances_of_the_rest():
    agent = after([50, 20, 44, 55], least=0.2, power=0.5)
    posteriors = [stats.beta(1 + wins, 101 - wins) for wins in (50, 44, 55)]
    a, c, d = (within(posteriors, arm, -np.inf, 0) ** 0.5 for arm in EACH)
    assert c / (a + c + d) < 0.2
    expected = [0.8 * a / (a + d), 0, 0.2, 0.8 * d / (a + d)]
    assert (agent.active.tolist(), agent.conclusion) == ([0, 2, 3], None)
    assert agent.probabilities() == pytest.approx(expected, abs=1e-4)
    assert_mean(np.eye(4)[agent.assign(4000)], expected)


@pytest.mark.parametrize(
    ("wins", "settings", "conclusion", "active"),
    [
        ([30, 60, 35], {"inferiority": None}, ("superiority", (1,)), [1]),
        ([30, 60, 35], {"superiority": None}, ("superiority", (1,)), [1]),
        ([30, 60, 35], {"superiority": [1, 0.9], "inferiority": [0, 0.1]}, None, [0, 1, 2]),
        ([50, 10, 51], {"equivalence": (0.2, 0.9)}, ("equivalence", (0, 2)), [0, 2]),
        ([50, 10, 51], {"equivalence": (0.05, 0.9)}, None, [0, 2]),
        ([30, 60, 58], {"control": "a"}, None, [1, 2]),
        ([60, 30, 35], {"control": 0}, ("superiority", (0,)), [0]),
        ([30, 50, 80], {"control": "a"}, ("superiority", (2,)), [2]),
        ([50, 45, 58], {"control": "a", "futility": (0.1, 0.9)}, None, [0, 2]),
        ([50, 45, 20], {"control": "a", "futility": (0.1, 0.9)}, ("futility", (1,)), [0]),
        ([50, 51, 20], {"control": "a", "equivalence": (0.2, 0.9)}, ("equivalence", (1,)), [0]),
    ],
)
def test_each_rule_ends_the_trial_when_it_should(wins, settings, conclusion, active):
    agent = after(wins, **settings)
    assert (agent.conclusion and agent.conclusion[:2], agent.active.tolist()) == (
        conclusion,
        active,
    )
    assert agent.done == bool(conclusion)
    assert agent.recommend().select()[0] == max(active, key=wins.__getitem__)


@pytest.mark.parametrize(
    ("settings", "shares"),
    [
        ({"power": 0}, [1, 1, 1, 1]),
        ({"ratios": {"b": 2}}, [1, 2, 1, 1]),
        ({"power": 0, "control": "c", "control_share": 0.4}, [1, 1, 2, 1]),
        ({"power": 0, "control": "a", "control_share": "sqrt"}, [3**0.5, 1, 1, 1]),
        ({"ratios": [9, 1, 1, 1], "least": {"d": 0.45}}, [9, 1, 1, 9]),
    ],
)
def test_shares_can_be_fixed(settings, shares):
    assert after([50, 48, 55, 52], **settings).probabilities() == pytest.approx(
        shares / np.sum(shares)
    )


LINES = LinearOutcomes([[0, 1], [0.3, 1]], {"x": stats.norm()}, minimize=True)
ENVS = {
    "counted delay": TrialEnv(BernoulliArms([0.3, 0.4, 0.5], minimize=True), 600, delay=70),
    "at once": TrialEnv(NormalArms([0, 0.2, 0.3], [1, 2, 1]), 300, dropout=0.2, drift=1),
    "random delay": TrialEnv(BernoulliArms([0.3, 0.4]), 400, stats.expon(0, 30), drift=-0.2),
    "covariates": TrialEnv(LINES, 280, delay=5, dropout=0.1, drift=np.sin),
    "few contexts": TrialEnv(LinearOutcomes([[0, 1], [0.4, 1]], {"x": [0, 1]}), 100, delay=9),
}


class OneByOne(AdaptiveRandomization):
    def act(self, observation=None):
        return super().act(observation)


@pytest.mark.parametrize("name", ENVS)
def test_blocks_give_what_single_steps_do(name):
    for seed in range(4):
        settings = {"looks": [20, 21, 60, 150, 250, 400], "least": 0.1, "equivalence": (0.15, 0.8)}
        agents = AdaptiveRandomization(**settings), OneByOne(**settings)
        fast = run_episode(ENVS[name], agents[0], seed, checkpoints=[77])
        assert ENVS[name]._blocks
        slow = run_episode(ENVS[name], agents[1], seed, checkpoints=[77])
        assert not ENVS[name]._blocks
        assert agents[0].conclusion == agents[1].conclusion
        for first, second in (fast, slow), (fast.checkpoints[77], slow.checkpoints[77]):
            assert first.score.metrics == pytest.approx(second.score.metrics)
            assert first.allocation.tolist() == second.allocation.tolist()
        logs = [episode.log().astype({"arm": int}) for episode in (fast, slow)]
        np.testing.assert_allclose(*logs, atol=1e-9)


def test_a_look_that_dropouts_put_out_of_reach_is_taken_at_the_end():
    agent = AdaptiveRandomization([100])
    run_episode(TrialEnv(NormalArms([0, 9]), 100, dropout=0.3), agent, 0)
    assert agent.conclusion.kind == "superiority"
    assert run_episode(TrialEnv(NormalArms([0, 0]), None, delay=5), agent, 0).samples == 105


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"looks": [200, 100]}, "looks must rise"),
        ({"looks": [9, 99], "superiority": [0.99] * 3}, "superiority must be one number or 2"),
        ({"superiority": 98}, "superiority must be at least 0.5 and at most 1, got 98"),
        ({"equivalence": 0.05}, r"equivalence must be \(margin, probability\)"),
        ({"futility": (0.1, 0.9)}, "futility needs a control"),
        ({"control": "placebo"}, "names the arm 'placebo'"),
        ({"control": 0, "control_share": "root"}, "unknown control_share 'root'"),
        ({"least": 0.4}, "least shares that add up to 1.2"),
        ({"ratios": [1, 2]}, "ratios must be one number or 3"),
    ],
)
def test_bad_designs_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        AdaptiveRandomization(**settings).reset(Task(3, kind="trial", budget=99))


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent", [ThompsonSampling(), ThompsonSampling("linear"), Randomized(), Randomized(FEVI(), 0.1)]
)
def test_recorded_probabilities_are_those_of_the_assignments(agent):
    """A chance that was wrong would leave the assignment a pull to one side of it."""
    env = TrialEnv(NormalArms([0, 0.3, 0.4]), 150, delay=3)
    logs = [run_episode(env, agent, seed).log() for seed in range(12)]
    given = np.concatenate([np.eye(3)[log["arm"].astype(int)] for log in logs])
    chances = np.concatenate([log.filter(like="probability") for log in logs])
    assert chances.sum(axis=1) == pytest.approx(1)
    assert chances[given > 0].min() > 0
    assert_mean(np.c_[given - chances, (given - chances) * chances], 0)


def test_the_floor_tells_its_agent_what_was_given_and_asking_changes_nothing():
    agent, task = Randomized(FEVI(), 0.3), Task(3, {"x": stats.norm()}, 50, kind="trial")
    agent.reset(task, 0)
    arms = [agent.act([x]) for x in rng().normal(size=30)]
    assert [arm for arm, _ in agent.agent.belief.pending.values()] == arms
    with pytest.raises(ValueError, match=r"floor of 0.4, but 3 arms allow at most 0.3333"):
        Randomized(FixedArm(), 0.4).reset(task)
