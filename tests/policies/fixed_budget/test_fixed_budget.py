import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

from allocgym.envs import Batch, Outcomes, SelectionEnv, Task
from allocgym.policies import (
    COCBA,
    DSCO,
    GPCOCBA,
    IKG,
    KDSK,
    LEVI,
    FixedBudgetTwoStage,
    FixedBudgetTwoStagePlus,
    KrigingModel,
    MaxMSE,
    OptimalAllocation,
    allocation_rate,
    optimal_allocation,
)
from allocgym.policies.numerics.expected_maximum import log_h
from allocgym.policies.numerics.knowledge_gradients import log_integrated_values
from allocgym.runners import run_episode
from allocgym.simmodels import FunctionSimulator, LinearOutcomes, NormalArms
from toolkit import assert_mean, case, column, make, rng, tournament

WEIGHTS = np.array([0.5, 0.1, 0.3, 0.1])
TASK = Task(3, {"x": dict(zip([0, 1, 2, 4], WEIGHTS, strict=True))}, 1000)


def informed(agent, seed):
    """The agent after its first stage and some further random outcomes."""
    generator = rng(seed)
    agent.reset(TASK, 0)
    batch = agent.act()
    arms = np.append(batch.arms.repeat(2), generator.integers(3, size=30))
    contexts = np.vstack([batch.contexts.repeat(2, axis=0), TASK.covariates.sample(30, generator)])
    agent.observe(Outcomes(None, arms, contexts, generator.normal(arms * (contexts[:, 0] - 2) / 3)))
    return agent


def pairs(means, variances):
    """(ζ, context, rival, best) for every rival."""
    return [
        (
            (row.max() - row[k]) ** 2 / (variances[c, row.argmax()] + variances[c, k]),
            c,
            k,
            row.argmax(),
        )
        for c, row in enumerate(means)
        for k in range(len(row))
        if k != row.argmax()
    ]


def algorithm_1(means, variances, counts):
    _, context, rival, best = min(pairs(means, variances))
    psi = counts[context] / variances[context]
    return [best if psi[best] < psi.sum() - psi[best] else rival, context]


@pytest.mark.parametrize("seed", range(12))
def test_each_agent_follows_its_definition(seed):
    agent = informed(COCBA(), seed)
    means, counts = agent.belief.means, agent.belief.counts
    noise = agent.belief.squares / (counts - 1)
    assert agent.act().tolist() == algorithm_1(means, noise / counts, counts)

    raised = [min(pairs(means, noise / (counts + one.reshape(4, 3))))[0] for one in np.eye(12)]
    arm, context = informed(DSCO(), seed).act()
    assert raised[3 * context + arm] == pytest.approx(max(raised))

    agent = informed(GPCOCBA(), seed)
    means, sds = agent.belief.posterior(TASK.contexts)
    assert agent.act().tolist() == algorithm_1(means, sds**2, counts)

    processes = agent.belief.processes
    outcome_sds = np.sqrt(sds**2 + [process.noise(TASK.contexts[0]) for process in processes])
    steps = sds**2 / outcome_sds
    gaps = np.array([[-abs(row[k] - np.delete(row, k).max()) for k in range(3)] for row in means])
    local = gaps * stats.norm.cdf(gaps / steps) + steps * stats.norm.pdf(gaps / steps)
    assert (
        informed(LEVI(), seed).act().tolist()
        == list(divmod((WEIGHTS[:, None] * local).argmax(), 3))[::-1]
    )

    agent = informed(IKG(), seed)
    action, values = agent.act().tolist(), np.zeros((4, 3))
    covariances = np.array([process.covariance for process in agent.belief.processes])
    for c, k, other in np.ndindex(4, 3, 4):
        slopes = np.eye(3)[k] * covariances[k, c, other] / outcome_sds[c, k]
        values[c, k] += WEIGHTS[other] * np.exp(log_h(means[other].copy(), slopes))
    assert action == list(divmod(values.argmax(), 3))[::-1]
    logs = log_integrated_values(means, covariances, outcome_sds, np.log(WEIGHTS))
    np.testing.assert_allclose(np.exp(logs), values, rtol=1e-9)


@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(2, 6))
def test_the_optimal_allocation_meets_the_conditions_of_lemma_6_8(seed, contexts, arms):
    means, variances = (
        rng(seed).normal(size=(contexts, arms)),
        rng(seed + 1).lognormal(size=(contexts, arms)),
    )
    shares, rate = optimal_allocation(means, variances)
    assert shares.sum() == pytest.approx(1)
    np.testing.assert_allclose([pair[0] for pair in pairs(means, variances / shares)], 2 * rate)
    balance = shares**2 / variances
    np.testing.assert_allclose(
        2 * balance[range(contexts), means.argmax(axis=1)], balance.sum(axis=1)
    )
    assert allocation_rate(7 * shares, means, variances) == pytest.approx(rate)


def test_no_allocation_has_a_higher_rate():
    means, variances = np.array([[0, 1, 2.5], [1, 0.2, 0]]), np.array([[1, 4, 2], [3, 1, 1.0]])
    separated = {
        "type": "ineq",
        "fun": lambda n: [p[0] - 1 for p in pairs(means, variances / n.reshape(2, 3))],
    }
    fewest = minimize(np.sum, np.full(6, 20.0), constraints=separated, bounds=[(1e-3, None)] * 6).x
    shares, rate = optimal_allocation(means, variances)
    np.testing.assert_allclose(shares.ravel(), fewest / fewest.sum(), atol=1e-3)
    assert rate == pytest.approx(1 / (2 * fewest.sum()), rel=1e-5)


def test_tied_and_noiseless_arms_have_an_optimal_allocation():
    assert optimal_allocation([1, 1, 0], 1).shares.round(6).tolist() == [[0.5, 0, 0.5]]
    assert optimal_allocation([1, 0], [0, 2]).rate == pytest.approx(1 / 4, rel=1e-4)
    assert optimal_allocation([1, 1], 1).rate == np.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent", [GPCOCBA(model=KrigingModel(fit="map", refit_every=200)), COCBA(20)]
)
def test_the_allocation_tends_to_the_optimal_one(agent):
    simulator = LinearOutcomes([[0, 2], [1, 0], [-1, 1.5]], {"x": [0, 1, 2]}, sd=[1, 2, 1.5])
    oracle, misplaced = OptimalAllocation(), []
    for budget in (300, 10_000):
        env = SelectionEnv(simulator, budget)
        run_episode(env, oracle, seed=0)
        run_episode(env, agent, seed=0)
        counts = agent.counts if isinstance(agent, GPCOCBA) else agent.belief.counts
        misplaced.append(np.abs(counts / budget - oracle.allocation.shares).sum() / 2)
    # Errors in the estimated gaps fall as 1 / √budget, which is by a factor of almost six.
    assert misplaced[1] < misplaced[0] / 3
    assert (
        0
        < oracle.efficiency(counts)
        < 1
        == pytest.approx(oracle.efficiency(oracle.belief.counts), 0.01)
    )


def test_the_oracle_is_told_each_episodes_truth():
    env, oracle = (
        SelectionEnv(NormalArms([0, 5, 6], [1, 2, 3], shuffle=True, minimize=True), 1003),
        OptimalAllocation(),
    )
    for seed in range(3):
        run_episode(env, oracle, seed)
        shares = optimal_allocation(-env.instance.means, [1, 4, 9]).shares
        np.testing.assert_allclose(oracle.belief.counts, 1 + 1000 * shares, atol=1)
    oracle.reset(env.task)
    with pytest.raises(RuntimeError, match="reveal"):
        oracle.act()


def test_an_oracle_gets_estimates_where_the_simulator_has_no_truth():
    simulator = FunctionSimulator(lambda a, x, n, r: r.normal(a, 1 + 2 * a, n), 2, vectorized=True)
    oracle = OptimalAllocation()
    run_episode(SelectionEnv(simulator, 10), oracle, seed=0)
    np.testing.assert_allclose(oracle.allocation.shares, [[0.25, 0.75]], atol=0.01)


@pytest.mark.parametrize("kind", [FixedBudgetTwoStage, FixedBudgetTwoStagePlus])
def test_two_stage_shares_follow_the_first_stages_variances(kind):
    env, agent = make("Branin").unwrapped, kind()
    agent.reset(env.task)
    env.reset(seed=0)
    first = env.step(agent.act())[4]["outcomes"]
    agent.observe(first)
    agent.observe(env.step(agent.act())[4]["outcomes"])
    assert set(first.contexts.ravel()) == {env.task.contexts.min(), env.task.contexts.max()}
    variances = first.values.reshape(2, 10, 10).var(axis=2, ddof=1)
    if kind is FixedBudgetTwoStage:
        variances[:] = variances.mean(axis=0)
    np.testing.assert_allclose(agent.belief.counts, 2200 * variances / variances.sum(), atol=1)


@pytest.mark.slow
def test_branin_after_1000_iterations():
    agents = {"c-ocba": COCBA(), "ts": FixedBudgetTwoStage()}
    results = tournament({"branin": make("Branin", budget=1200)}, agents, 40)
    for agent, published in zip(agents, (0.868, 0.945), strict=True):
        assert_mean(column(results, agent, "pcs"), published)


@pytest.mark.parametrize("kind", [GPCOCBA, LEVI, IKG])
def test_rules_answer_for_contexts_never_sampled(kind):
    simulator = LinearOutcomes([[0, 10], [5, 0]], {"x": stats.uniform(0, 1)}, sd=0.5)
    env = SelectionEnv(simulator, 100, contexts=[0, 0.3, 0.9, 1], delta=0.5)
    agent = kind() if kind is IKG else kind(continuous=False)
    assert run_episode(env, agent, seed=0).rule.select([0.4, 0.58]).tolist() == [1, 0]


@pytest.mark.parametrize("agent", [GPCOCBA(), GPCOCBA(random_contexts=None), LEVI()])
def test_the_continuous_form_samples_around_the_boundary(agent):
    simulator = LinearOutcomes([[0, 10], [3, 0]], {"x": stats.uniform(0, 1)}, sd=0.3)
    assert run_episode(SelectionEnv(simulator, 100), agent, seed=0).metrics["pcs"] > 0.97
    for process in agent.belief.processes:
        later = process.table()[0][4:]
        assert len(later) > 15
        # Contexts drawn at random would have a median distance of 0.25.
        assert np.median(np.abs(later - 0.3)) < 0.1


def test_a_continuous_step_takes_the_least_separated_of_its_random_contexts():
    task, agent = Task(3, {"x": stats.uniform(0, 4)}, 100), GPCOCBA(n0=1, random_contexts=5)
    agent.reset(task, 0)
    batch = agent.act()
    agent.observe(Outcomes(None, batch.arms, batch.contexts, rng().normal(size=batch.size)))
    drawn = task.covariates.sample(5, copy.deepcopy(agent.rng))
    means, sds = agent.belief.posterior(drawn)
    _, context, rival, best = min(pairs(means, sds**2))
    step = agent.act()
    assert step.contexts.tolist() == [drawn[context].tolist()]
    assert step.arms.item() in (rival, best)


def test_only_the_printed_continuous_rule_gives_up_on_an_arm():
    simulator = LinearOutcomes([[0, 1], [0.5, 0], [-50, 0]], {"x": stats.uniform(0, 1)}, sd=0.3)
    for agent, samples in ((GPCOCBA(n0=1), 8), (GPCOCBA(n0=1, random_contexts=None), 4)):
        run_episode(SelectionEnv(simulator, 81, scoring=False), agent, seed=0)
        assert agent.belief.counts[2] == samples  # √81 − 3 / 2, or the first stage's.


def choices(agent, kind, shift, scale, unit, continuous):
    """What an agent samples when the same random numbers are shown to it in other units."""
    x = stats.uniform(unit, 3 * unit) if continuous else unit * np.array([1, 1.4, 2.5, 3, 4])
    agent.reset(Task(1 if kind == "metamodel" else 3, {"x": x}, 80, kind=kind), 0)
    generator, made = rng(), []
    while len(made) < (25 if kind == "metamodel" else 80):
        action = agent.act()
        if not isinstance(action, Batch):
            action = Batch(action[0], agent.task.contexts[action[1]])
        arms, contexts = (
            part.repeat(action.replications, 0) for part in (action.arms, action.contexts)
        )
        values = generator.normal(np.sin((1 + arms) * contexts[:, 0] / unit), 0.3)
        agent.observe(Outcomes(None, arms, contexts, shift + scale * values))
        made += np.column_stack([arms, contexts / unit]).tolist()
    return made


@pytest.mark.parametrize(
    ("agent", "kind", "continuous"),
    [
        (kind(), "selection", False)
        for kind in (GPCOCBA, IKG, LEVI, COCBA, DSCO, FixedBudgetTwoStagePlus)
    ]
    + [case(kind(), "selection", True, slow=True) for kind in (GPCOCBA, LEVI)]
    + [case(agent, "metamodel", True, slow=True) for agent in (KDSK(), KDSK("pi"), MaxMSE())],
)
def test_choices_do_not_depend_on_units(agent, kind, continuous):
    expected = choices(agent, kind, 0, 1, 1, continuous)
    for change in ((1e6, 1, 1), (0, 1e-6, 1), (0, 1, 1e5)):
        np.testing.assert_allclose(choices(agent, kind, *change, continuous), expected, atol=1e-9)


@pytest.mark.parametrize("kind", [GPCOCBA, IKG, LEVI, COCBA, DSCO])
@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("known", [False, True])
def test_zero_noise_and_constant_outcomes(kind, slope, known):
    simulator = LinearOutcomes([[0, slope], [0.5, 0]], {"x": [0, 1, 2]}, sd=0, known_sd=known)
    assert run_episode(SelectionEnv(simulator, 60), kind(), seed=0).metrics["pcs"] == 1


@pytest.mark.parametrize("agent", [KDSK(), KDSK("pi", plain=True), MaxMSE()])
def test_a_constant_metamodel(agent):
    assert len(choices(agent, "metamodel", 7, 0, 1, True)) == 25
    assert agent.recommend().predict([2.2]).tolist() == [7]
