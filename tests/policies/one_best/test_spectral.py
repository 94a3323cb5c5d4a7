import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import minimize

from allocgym.envs import Outcomes, Quantile, SelectionEnv, Task
from allocgym.policies import (
    FEVI,
    KN,
    OCBA,
    UOCBA,
    EpsilonGraph,
    EqualAllocation,
    ExponentialGraph,
    GaussianGraph,
    OracleOCBA,
    Spectral,
)
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms
from toolkit import assert_mean, assert_positive, column, make, rng, tournament

TOY = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]


def index_of(means, **settings):
    agent = Spectral(**settings)
    agent.reset(Task(len(means)))
    sampled = np.flatnonzero(np.isfinite(means))
    agent.observe(Outcomes(arms=sampled, values=np.array(means)[sampled]))
    return agent.index()[0]


@pytest.mark.slow
def test_the_toy_problems_pcs_rises_from_0_362_to_0_472():
    def exact(weights):
        leads = weights[0] - weights[1:]
        return stats.multivariate_normal(-leads[:, 0], 100 * leads @ leads.T).cdf([0, 0], rng=0)

    smoothing = np.transpose([index_of(unit, graph=TOY) for unit in np.eye(3)])
    assert [exact(np.eye(3)), exact(smoothing)] == pytest.approx([0.362, 0.472], abs=1e-3)
    env = SelectionEnv(NormalArms([1, 0, 0], 10), 3)
    assert_mean(
        column(tournament({"toy": env}, {"z": Spectral(graph=TOY)}, 1500), "z", "pcs"), 0.472
    )


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@given(seed=st.integers(0, 999), smoothing=st.floats(0, 20), shift=st.sampled_from([0, -1e9]))
def test_the_index_minimises_equation_2_5(solver, seed, smoothing, shift):
    means, similar = rng(seed).normal(size=5), rng(seed).random((5, 5))
    similar += similar.T

    def objective(z):
        return ((z - means) ** 2).sum() + smoothing / 2 * (similar * (z[:, None] - z) ** 2).sum()

    found = index_of(means + shift, graph=similar, smoothing=smoothing, solver=solver) - shift
    np.testing.assert_allclose(found, minimize(objective, means).x, atol=1e-4)


def test_the_graphs_follow_their_equations():
    features, rate = rng().random((30, 2)), np.array([3, 40])
    gaps, off = np.abs(features[:, None] - features), 1 - np.eye(30)
    for graph, expected in (
        (EpsilonGraph(0.3, features, 0.4), 0.4 * (np.linalg.norm(gaps, axis=2) <= 0.3)),
        (GaussianGraph(rate, features), np.exp(-(gaps**2) @ rate)),
        (ExponentialGraph(rate, features), np.exp(-gaps @ rate)),
    ):
        np.testing.assert_allclose(graph.similarities(30).toarray(), expected * off, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph",
    [EpsilonGraph(3), GaussianGraph(0.1), sparse.eye(10_000, k=1) + sparse.eye(10_000, k=-1)],
)
def test_ten_thousand_arms_stay_sparse(graph):
    means = -(np.linspace(-1, 1, 10_000) ** 2)
    agent = Spectral(graph=graph, smoothing=100)
    episode = run_episode(SelectionEnv(NormalArms(means, 0.1), 10_000), agent, seed=0)
    assert agent._penalty.nnz < 50 * 10_000
    assert episode.metrics["opportunity_cost"] < 0.02
    np.testing.assert_allclose(
        agent.index()[0],
        index_of(agent.belief.means[0], graph=graph, smoothing=100, solver="direct"),
        atol=1e-8,
    )


def test_an_arm_without_samples_takes_its_neighbours_values():
    index = index_of(
        [0, np.nan, 4, np.nan], graph=sparse.block_diag([np.eye(3, k=1) + np.eye(3, k=-1), [[0]]])
    )
    np.testing.assert_allclose(index, [1, 2, 3, 0], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("allocation", [EqualAllocation(), OracleOCBA()])
def test_the_index_beats_sample_means_on_an_aligned_graph(allocation):
    graph = np.outer(np.arange(5) > 0, np.arange(5) > 0)
    agents = {
        str(smoothing): Spectral(allocation, graph, smoothing) for smoothing in (0.1, 0.5, 1, 2)
    }
    results = tournament({"env": make("Slippage", budget=100)}, agents | {"plain": allocation}, 300)
    for name in agents:
        assert_positive(column(results, name, "pcs") - column(results, "plain", "pcs"))


@pytest.mark.parametrize("inner", [OCBA(), KN(1)])
def test_it_leaves_the_allocation_to_its_agent(inner):
    env = make("Slippage", budget=3000, sd=2)
    run_episode(env, inner, seed=0)
    alone, wrapped = inner.belief.counts.copy(), Spectral(inner)
    assert run_episode(env, wrapped, seed=0).guarantee is None
    np.testing.assert_array_equal(wrapped.belief.counts, alone)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"graph": [[0, 1], [2, 0]]}, r"asymmetric: \[0, 1\] is 1 but \[1, 0\] is 2"),
        ({"graph": sparse.csr_array([[0, -1], [-1, 0]])}, r"arms 0 and 1 is negative \(-1\)"),
        ({"graph": [[0, np.nan], [np.nan, 0]]}, "similarity matrix must be finite"),
        ({"graph": [[0, 1]]}, "square"),
        ({"graph": TOY}, "graph of 3 arms, but the task has 2"),
        ({"graph": GaussianGraph(features=[1, 2, 3])}, "each of 2 arms"),
        ({"smoothing": -1}, "smoothing must be at least 0"),
        ({"agent": OCBA}, "agent must be an Agent"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        index_of([0, 1], **settings)


def test_a_graph_too_dense_to_hold_is_refused():
    with pytest.raises(ValueError, match="49,995,000 edges"):
        EpsilonGraph(1e6).similarities(10_000)


@pytest.mark.parametrize(
    ("env", "inner"),
    [
        (SelectionEnv(NormalArms([10, 9, 8], [4, 1, 1]), 300), UOCBA(Quantile(0.05))),
        (make("Trial", budget=100), FEVI()),
    ],
)
def test_without_smoothing_it_keeps_its_agents_utility_and_model(env, inner):
    plain, wrapped = (
        run_episode(env, agent, 0).score for agent in (inner, Spectral(inner, None, 0))
    )
    assert wrapped.metrics == pytest.approx(plain.metrics)


def test_a_wrapper_sees_what_its_agent_needs():
    assert Spectral(OCBA()).needs_budget
    assert Spectral(OracleOCBA()).oracle
