import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.envs import Batch, SelectionEnv
from allocgym.policies import KN, OCBA, EqualAllocation, IncompatibleTask
from allocgym.policies.one_best.ocba_compiled import optimal_shares
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.simmodels import BernoulliArms, FunctionSimulator, NormalArms
from toolkit import assert_positive, assert_share_at_least, column, make, rng, tournament


def textbook_kn(table, delta, alpha, n0):
    """The selected arm and the samples used, from a table of outcomes with a row for each arm."""
    alive, rounds, used = list(range(len(table))), n0, n0 * len(table)
    eta = ((2 * alpha / (len(table) - 1)) ** (-2 / (n0 - 1)) - 1) / 2

    def stays(i, j):
        variance = np.var(table[i, :n0] - table[j, :n0], ddof=1)
        width = delta / (2 * rounds) * (2 * eta * (n0 - 1) * variance / delta**2 - rounds)
        return table[i, :rounds].mean() >= table[j, :rounds].mean() - max(0, width)

    while len(alive := [i for i in alive if all(stays(i, j) for j in alive)]) > 1:
        rounds, used = rounds + 1, used + len(alive)
    return alive[0], used


@pytest.mark.parametrize("seed", range(8))
def test_kn_follows_its_definition(seed):
    env = SelectionEnv(NormalArms([0, 1, 0.5, 0], [3, 2, 1, 4]), None)
    episode = run_episode(env, KN(1, 0.1, 8), seed)
    env.reset(seed=episode.seed)
    table = env.step(Batch(range(4), None, 2000))[4]["outcomes"].values.reshape(4, -1)
    assert (episode.rule.select()[0], episode.samples) == textbook_kn(table, 1, 0.1, 8)
    assert episode.guarantee.holds


def correlated(arm, context, n, generator):
    noise = generator.normal(size=(n, 5))
    return (arm == 2) + (1 + arm / 2) * (0.8**0.5 * noise[:, 4] + 0.2**0.5 * noise[:, arm])


def test_kn_keeps_its_guarantee_and_gains_from_pairing():
    simulator = FunctionSimulator(
        correlated, 4, mean=lambda x: [[0, 0, 1, 0]], vectorized=True, aligned=True, cheap=True
    )
    envs = {str(paired): SelectionEnv(simulator, None, paired=paired) for paired in (False, True)}
    table = tournament(envs, {"kn": KN(1, n0=10)}, 400).table().set_index("env")
    for name in envs:
        assert_share_at_least(table.loc[name, "pcs"], 0.95)
    assert table.loc["True", "samples"].mean() < table.loc["False", "samples"].mean() / 2


@pytest.mark.parametrize(
    ("simulator", "paired"),
    [
        (NormalArms([1, 1, 0], 0), False),
        (NormalArms([1, 1, 0]), True),
        (NormalArms([1, 1, -9]), False),
    ],
)
def test_kn_ends_when_arms_tie(simulator, paired):
    episode = run_episode(SelectionEnv(simulator, 10_000, paired=paired), KN(0.5), seed=0)
    assert episode.guarantee.holds
    assert episode.metrics["pcs"] == 1


def test_no_guarantee_is_claimed_for_binary_outcomes():
    with pytest.warns(GuaranteeWarning, match="binary"):
        episode = run_episode(SelectionEnv(BernoulliArms([1, 1, 0]), None), KN(0.5), seed=0)
    assert episode.metrics["pcs"] == 1


def test_kn_cut_short_says_so():
    with pytest.warns(GuaranteeWarning, match="does not hold: the budget of 103 samples ended"):
        episode = run_episode(make("Slippage", budget=103), KN(), seed=0)
    assert (episode.samples, episode.guarantee.holds) == (103, False)


@pytest.mark.parametrize("agent", [KN(), OCBA()])
def test_several_contexts_are_refused_and_one_is_not(agent):
    with pytest.raises(IncompatibleTask, match="8 contexts"):
        run_episode(make("Linear"), agent)
    env = make("Linear", contexts=[[0, 0, 0]], sd=0.1, budget=200)
    assert run_episode(env, agent, seed=0).metrics["pcs"] == 1


def test_a_procedure_needs_an_indifference_zone():
    with pytest.raises(IncompatibleTask, match="delta"):
        run_episode(SelectionEnv(NormalArms([0, 1]), 100), KN())


@given(st.integers(0, 10_000), st.integers(2, 12))
def test_ocba_shares_solve_the_optimality_conditions(seed, arms):
    means, variances = rng(seed).normal(size=arms), rng(seed + 1).lognormal(size=arms)
    shares, rivals = optimal_shares(means, variances), means < means.max()
    assert shares.sum() == pytest.approx(1)
    signal = (shares * (means.max() - means) ** 2 / variances)[rivals]
    np.testing.assert_allclose(signal, signal[0])
    balance = shares**2 / variances
    assert balance[~rivals][0] == pytest.approx(balance[rivals].sum())


def test_ocbas_counts_tend_to_the_optimal_shares():
    means, sds, agent = np.array([0, 1, 2, 3.0]), np.array([2, 1, 1.5, 1]), OCBA(50)
    run_episode(SelectionEnv(NormalArms(means, sds), 20_000), agent, seed=0)
    # The smallest count is near 700, so its variance is known to about 5%.
    np.testing.assert_allclose(agent.belief.counts[0] / 20_000, optimal_shares(means, sds**2), 0.2)


@pytest.mark.slow
def test_ocba_beats_equal_allocation_where_most_arms_are_poor():
    env = SelectionEnv(NormalArms(np.arange(10), 6), 500)
    results = tournament({"env": env}, {"ocba": OCBA(), "equal": EqualAllocation()}, 400)
    costs = [column(results, agent, "opportunity_cost") for agent in ("equal", "ocba")]
    assert_positive(costs[0] - costs[1])


def test_ocba_returns_to_an_arm_that_has_shown_no_variance():
    agent = OCBA(2)
    run_episode(SelectionEnv(NormalArms([0, 0.1, 0.2], [0, 1, 1]), 500), agent, seed=0)
    assert 2 < agent.belief.counts[0, 0] < 100
