"""What holds for every agent that `counts_pending`. A class joins by setting that."""

import copy
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym import policies
from allocgym.envs import Batch, Outcomes, Task
from allocgym.envs.messages import Sample
from allocgym.policies import (
    EUI,
    FEVI,
    GPCOCBA,
    IKG,
    OCBA,
    RSCC,
    UCB,
    ExploreFirstGreedy,
    KnowledgeGradient,
    Spectral,
    WarmStart,
)
from allocgym.policies.beliefs import TableBelief
from allocgym.runners.catalogue import agent_classes, fits
from toolkit import case, rng

AGENTS = {name: kind() for name, kind in agent_classes().items() if kind().counts_pending} | {
    "correlated KnowledgeGradient": KnowledgeGradient(prior_covariance=100),
    "linear UCB": UCB(model="linear"),
    "RSCC of OCBA": RSCC(agent=OCBA(3)),
    "Spectral of OCBA": Spectral(OCBA(), smoothing=0.1),
}
TASKS = {
    "plain": Task(3, budget=70),
    "known noise": Task(3, budget=40, noise_sd=1),
    "covariates": Task(3, {"x": [0, 1]}, 70),
    "continuous": Task(3, {"x": stats.uniform()}, 44, contexts=[[0.2], [0.8]]),
}
CASES = [
    pytest.param(agent, task, id=f"{name} on {task_name}")
    for name, agent in AGENTS.items()
    for task_name, task in TASKS.items()
    if fits(copy.deepcopy(agent), task)
]
NONE = np.empty(0)


def started(agent, task, seed=0):
    agent = copy.deepcopy(agent)
    agent.reset(task, seed)
    return agent


def ask(agent):
    """The samples of one action."""
    action = agent.act()
    if isinstance(action, Batch):
        return [Sample(arm, x) for arm, x, count in action.rows for _ in range(count)]
    arm, place = action if np.ndim(action) else (action, 0)
    return [Sample(int(arm), agent.task.contexts[place])]


def drive(agent, means, lag, samples=None, seed=0, ids=True, mishaps=0.0):
    """Keep `lag` samples out, with each batch shuffled. Returns the arms that were sampled."""
    generator, queued, out, arms = rng(seed), [], deque(), []
    samples = samples or agent.task.budget
    while out or queued or len(arms) < samples:
        if len(out) < lag and (queued or len(arms) < samples):
            queued = queued or ask(agent)
            taken = planned = queued.pop(generator.integers(len(queued)))
            if generator.random() < mishaps:
                taken = Sample((planned.arm + 1) % len(means), planned.context)
                agent.overrule(len(arms), planned, taken)
            out.append((len(arms), *taken))
            arms.append(taken.arm)
            continue
        decision, arm, context = out.popleft()
        if generator.random() < mishaps:
            agent.observe(Outcomes(dropped=decision))
        else:
            value = generator.normal(means[arm])
            agent.observe(Outcomes(decision if ids else None, arm, context, value))
    return arms


def pipeline_of(agent):
    if isinstance(agent, RSCC):
        return agent._pipeline
    return pipeline_of(agent.agent) if hasattr(agent, "agent") else agent.belief.pipeline


def test_who_counts_pending():
    for name in ("OCBA", "UCB", "EUI", "IKG", "FEVI", "AOAP", "Spectral", "WarmStart"):
        assert name in AGENTS
    for name in ("SequentialHalving", "FixedBudgetTwoStage", "KN", "RSCC", "PolicyAgent"):
        assert name not in AGENTS
    assert not Spectral(policies.SequentialHalving()).counts_pending
    assert WarmStart(OCBA()).counts_pending


@pytest.mark.parametrize(("agent", "task"), CASES)
@pytest.mark.parametrize(
    ("ids", "mishaps"), [case(True, 0, slow=True), case(False, 0, slow=True), (True, 0.1)]
)
def test_with_a_lag_it_spends_the_budget_and_finds_an_obvious_best(agent, task, ids, mishaps):
    agent = started(agent, task)
    assert len(drive(agent, [0, 0, 9], 16, ids=ids, mishaps=mishaps)) == task.budget
    assert set(agent.recommend().select(task.contexts)) == {2}
    pipeline = pipeline_of(agent)
    assert (pipeline.size, pipeline.rows(), pipeline.counts().any()) == (0, [], False)


@pytest.mark.parametrize("agent", AGENTS.values(), ids=AGENTS)
def test_with_no_outcomes_it_spreads_the_budget_and_then_refuses(agent):
    agent, arms = started(agent, Task(3, budget=60)), []
    while len(arms) < 60:
        arms += [sample.arm for sample in ask(agent)]
    assert len(arms) == 60
    assert np.bincount(arms, minlength=3).min() >= 10
    with pytest.raises(RuntimeError, match="budget of 60"):
        agent.act()


@pytest.mark.parametrize("agent", AGENTS.values(), ids=AGENTS)
def test_among_close_arms_pending_asks_do_not_all_go_to_one(agent):
    agent, arms = started(agent, Task(4, budget=100)), []
    while len(arms) < 40:
        for arm, context in ask(agent):  # The arms have equal spreads, and means 0.01 apart.
            agent.observe(Outcomes(None, arm, context, arm / 100 + (-1) ** arms.count(arm)))
            arms.append(arm)
    if len(arms) < 100:  # Else it has asked for everything at once.
        arms = []
        while len(arms) < 20:
            arms += [sample.arm for sample in ask(agent)]
    assert len(set(arms)) > 1


@pytest.mark.slow
@pytest.mark.parametrize("agent", [UCB(), OCBA(5)], ids=repr)
def test_a_lag_loses_little(agent):
    means, task = np.array([0, 0.2, 0.4, 0.5, 0.6, 0.9]), Task(6, budget=200)

    def found(lag, seed):
        drive(played := started(agent, task, seed), means, lag, seed=seed)
        return played.recommend().select()[0] == 5

    plain, lagged = (np.mean([found(lag, seed) for seed in range(150)]) for lag in (1, 16))
    assert lagged > max(plain - 0.07, 0.85)


def test_a_first_stage_is_asked_for_once_and_only_its_dropouts_again():
    agent = started(OCBA(4), Task(3, budget=99))
    assert agent.act().size == 12
    agent.observe(Outcomes(dropped=[4, 5]))
    assert [(arm, count) for arm, _, count in agent.act().rows] == [(1, 2)]
    assert sorted(ask(agent)[0].arm for _ in range(6)) == [0, 0, 1, 1, 2, 2]


def test_a_warm_start_clears_nothing():
    agent = started(OCBA(4), Task(2, budget=99))
    agent.act()
    agent.warm_start(Outcomes(arms=[0, 0, 1], values=[1, 2, 3]))
    assert (agent.belief.planned.tolist(), agent.belief.committed) == ([[6, 5]], 8)


@given(
    st.permutations(range(9)), st.permutations(range(12)), st.text("ido", min_size=12, max_size=12)
)
def test_the_counts_stay_right_whatever_becomes_of_the_samples(rows, order, fates):
    belief = TableBelief(Task(3), rng())
    belief.pipeline.add_batch(Batch([0, 1, 2], None, 3))
    arms = [row // 3 for row in rows] + [0, 1, 2]
    for arm in arms[9:]:
        belief.assign(arm, NONE)
    for decision in range(12):
        if fates[decision] == "o":
            planned, arms[decision] = arms[decision], (arms[decision] + 1) % 3
            belief.reassign(decision, Sample(planned, NONE), Sample(arms[decision], NONE))
    for heard, decision in enumerate(order, 1):
        outcome = Outcomes(decision, arms[decision], None, 1.0)
        belief.observe(Outcomes(dropped=decision) if fates[decision] == "d" else outcome)
        counts = belief.pipeline.counts()[0]
        assert (counts.sum(), belief.pipeline.size, counts.min() >= 0) == (12 - heard,) * 2 + (1,)
        if "d" not in fates:
            assert counts.tolist() == [[arms[d] for d in order[heard:]].count(a) for a in range(3)]


def test_in_a_trial_pending_subjects_narrow_a_tables_errors():
    agent = started(UCB(), Task(2, {"x": stats.uniform()}, kind="trial", noise_sd=2))
    arms = [agent.act([0.3]) for _ in range(8)]
    assert np.bincount(arms).tolist() == [4, 4]
    agent.observe(Outcomes([0, 1], arms[:2], [0.3], [1, 2]))
    np.testing.assert_allclose(agent.belief.standard_errors(np.array([0.3])), 1)


def test_a_binned_subjects_outcome_needs_no_id():
    agent = started(FEVI(bin_subjects=True), Task(2, {"x": stats.uniform()}, kind="trial"))
    agent.observe(Outcomes(None, agent.act([0.33]), [0.33], 1))
    assert not agent.belief.pending


@pytest.mark.parametrize(
    ("agent", "scores"),
    [
        (KnowledgeGradient(), KnowledgeGradient.log_indices),
        (KnowledgeGradient(prior_covariance=np.eye(3) + 1), KnowledgeGradient.log_indices),
        (EUI(), EUI.improvements),
    ],
)
def test_a_pending_sample_scores_as_one_that_came_out_as_expected(agent, scores):
    agent = started(agent, Task(3, noise_sd=1))
    agent.observe(Outcomes(arms=[0, 1, 2], values=[0, 0.5, 1]))
    told, prior = copy.deepcopy(agent), getattr(agent, "posterior", None)
    means = prior.estimate(NONE)[0] if prior else agent.belief.means[0]
    arms = [agent.act() for _ in range(5)]
    told.observe(Outcomes(arms=arms, values=means[arms]))
    np.testing.assert_allclose(scores(agent), scores(told))


@pytest.mark.parametrize("kind", [GPCOCBA, IKG])
def test_a_gaussian_process_conditions_on_pending_points_without_their_values(kind):
    agent = started(kind(), Task(2, {"x": [0, 1, 2]}, 99))
    drive(agent, [0, 0.1], 1, 12)
    samples = [ask(agent)[0] for _ in range(5)]
    told = copy.deepcopy(agent.belief.processes)
    for arm, context in samples:
        told[arm].add(context, [7.0])
    for cleared, own, full in zip(
        agent.belief.cleared(), agent.belief.processes, told, strict=True
    ):
        np.testing.assert_allclose(cleared.variances, full.variances, rtol=1e-5)
        np.testing.assert_array_equal(cleared.means, own.means)


def test_the_greedy_agent_spreads_over_the_leaders_by_their_ranks():
    agent = started(ExploreFirstGreedy(0), Task(50, budget=999))
    agent.observe(Outcomes(arms=range(50), values=-np.arange(50)))
    assert np.bincount([agent.act() for _ in range(14)]).tolist() == [6, 3, 2, 1, 1, 1]
    agent.observe(Outcomes(arms=[1, 1, 1], values=[9, 9, 9]))
    assert [agent.act() for _ in range(2)] == [1, 1]
