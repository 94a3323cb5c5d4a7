"""The knockout tournaments against their definitions, played out one match at a time."""

import itertools

import numpy as np
import pytest

from allocgym.envs import Outcomes, SelectionEnv, Task
from allocgym.policies import KN, FixedBudgetKnockout, IncompatibleTask, Knockout
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms
from toolkit import assert_share_at_least, rng


def play(agent, task, bank, seed=0):
    """Arm a's n-th outcome is bank[a, n]. Yields the counts after each step."""
    agent.reset(task, seed)
    counts = np.zeros(len(bank), dtype=int)
    while not agent.done and counts.sum() != task.budget:
        runs = []
        for arm, context, n in agent.act().rows:
            runs.append((-1, arm, context, bank[arm, counts[arm] : counts[arm] + n]))
            counts[arm] += n
        agent.observe(Outcomes.from_runs(runs))
        yield counts.copy()


def kn_match(rows, delta, alpha, n0):
    """Kim and Nelson's (2001) procedure: the winning row, and each row's samples."""
    h2 = (n0 - 1) * ((2 * alpha / (len(rows) - 1)) ** (-2 / (n0 - 1)) - 1)
    left, used = list(range(len(rows))), [0] * len(rows)
    for n in itertools.count(n0):

        def trails(i, j, n=n):
            reach = h2 * np.var(rows[i][:n0] - rows[j][:n0], ddof=1) / (2 * delta * n) - delta / 2
            return rows[j][:n].mean() - rows[i][:n].mean() > max(reach, 0)

        used = [n if row in left else count for row, count in enumerate(used)]
        left = [i for i in left if not any(trails(i, j) for j in left)]
        if len(left) == 1:
            return left[0], used


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(("arms", "group"), [(23, 4), (11, 2), (3, 5)])
def test_each_match_is_kn_on_fresh_samples_at_its_rounds_share_of_alpha(arms, group, paired):
    bank = rng(arms).normal(rng().normal(0, 0.4, (arms, 1)), 1, (arms, 9000))
    agent, tables = Knockout(0.5, 0.1, 6, group), {}
    task = Task(arms, paired=paired, normal=True)
    agent.reset(task, 0)
    first = getattr(agent, "_matches", None)
    for counts in play(agent, task, bank):  # noqa: B007
        if hasattr(agent, "_matches"):
            tables[id(agent._matches)] = agent._matches
    rounds = [matches._arms for matches in tables.values()] if first else []
    left, expected = list(range(arms)), np.zeros(arms, dtype=int)
    for number in itertools.count(1):
        table = rounds[number - 1] if number <= len(rounds) else np.array([left])
        assert sorted(table[table >= 0]) == sorted(left)
        assert table.shape[1] <= group
        left = []
        for players in (row[row >= 0] for row in table):
            if len(players) == 1:
                left.append(players[0])
                continue
            if paired:
                expected[players] = expected[players].max()
            rows = [bank[arm, expected[arm] :] for arm in players]
            winner, used = kn_match(rows, 0.5, 0.1 / 2**number, 6)
            left.append(players[winner])
            expected[players] += used
        if len(left) == 1:
            break
    assert (agent.recommend().select().tolist(), counts.tolist()) == (left, expected.tolist())


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_its_guarantee_is_true_where_the_best_leads_by_just_delta(paired):
    simulator = NormalArms(np.eye(40)[0], rng().uniform(0.5, 1.5, 40))
    env, agent = SelectionEnv(simulator, None, delta=1, paired=paired), Knockout(None, 0.2, 10, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(KN, "_doubts", lambda *_: ())
        right = [run_episode(env, agent, seed).metrics["pcs"] for seed in range(80)]
    assert_share_at_least(right, 0.8)


def test_kn_refuses_a_table_that_would_not_fit():
    with pytest.raises(IncompatibleTask, match=r"table of all pairs.*use Knockout"):
        KN(1).reset(Task(40_000))


@pytest.mark.parametrize(("phi", "arms"), [(2, 16), (3, 16), (3, 13)])
def test_on_a_budget_rounds_get_their_shares_and_their_own_samples_decide(phi, arms):
    bank, budget = rng(1).normal(size=(arms, 3000)), 3000
    agent, before = FixedBudgetKnockout(phi), np.zeros(arms, dtype=int)
    agent.reset(task := Task(arms, budget=budget), 0)
    players = agent.survivors.copy()
    for number, counts in enumerate(play(agent, task, bank), 1):
        means = {arm: bank[arm, before[arm] : counts[arm]].mean() for arm in players}
        if len(players) == 2:
            assert counts.sum() == budget
            assert agent.recommend().select()[0] == max(means, key=means.get)
            break
        share = number / (phi * (phi - 1)) * ((phi - 1) / phi) ** number
        assert set((counts - before)[players]) == {int(share * budget / len(players))}
        bye, rest = players[: len(players) % 2], players[len(players) % 2 :]
        winners = {max(pair, key=means.get) for pair in zip(rest, rest[::-1], strict=True)}
        assert set(agent.survivors) == {*bye, *winners}
        before, players = counts, agent.survivors.copy()
    assert number == 4


def test_seeding_keeps_the_best_two_apart_until_the_final():
    bank = np.tile(rng().permutation(16)[:, None], 900) * 1.0
    *_, counts = play(FixedBudgetKnockout(seeding=0.1), Task(16, budget=1000), bank)
    assert sorted(bank[np.argsort(counts)[-4:], 0]) == [12, 13, 14, 15]
    assert sorted(bank[np.argsort(counts)[-2:], 0]) == [14, 15]
