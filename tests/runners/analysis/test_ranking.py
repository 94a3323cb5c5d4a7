import numpy as np
import pandas as pd
import pytest

from allocgym.envs import SelectionEnv
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import (
    KN,
    Agent,
    EqualAllocation,
    FixedArm,
    FixedRule,
    Guarantee,
    RandomAllocation,
    TwoStage,
)
from allocgym.runners import load_results, run_episode
from allocgym.runners.analysis.ranking import AgentRanking
from allocgym.runners.contests.contest import episode_seed
from allocgym.simmodels import NormalArms
from toolkit import ERRORS, make, rng, tournament


def ranking(means, samples=None, size=200, seed=0):
    """Agents a, b, ... whose regrets are independent and skewed, with these means."""
    generator = rng(seed)
    rows = pd.concat(
        pd.DataFrame(
            {"agent": agent, "replication": range(size), "samples": spent, "seconds": 1}
        ).assign(regret=generator.exponential(mean, size))
        for agent, mean, spent in zip("abcde", means, samples or [10] * 5, strict=False)
    )
    return AgentRanking(rows, "regret", 0.95)


def places(found):
    return {agent: (rank, worst) for agent, _, rank, worst, *_ in found.ranks}


def test_ties_share_a_range_of_places():
    assert places(ranking([9, 3, 1, 3])) == {"c": (1, 1), "b": (2, 3), "d": (2, 3), "a": (4, 4)}


@pytest.mark.slow
def test_five_equal_agents_are_rarely_told_apart():
    trials = 200  # With ten uncorrected tests, it would be about 29% of them.
    split = [
        len(set(places(ranking([1] * 5, size=40, seed=s)).values())) > 1 for s in range(trials)
    ]
    assert np.mean(split) < 0.05 + ERRORS * np.sqrt(0.05 * 0.95 / trials)


def test_an_agent_that_spent_more_never_wins_or_shares_a_ranking():
    found = ranking([1, 3, 9, 3], samples=[20, 10, 20, 10])
    assert places(found) == {"a": (1, 1), "c": (2, 2), "b": (1, 2), "d": (1, 2)}
    verdicts = {first + second: verdict for first, second, *_, verdict in found.pairs}
    assert (verdicts["ab"], verdicts["bc"], verdicts["cd"]) == (
        "unequal samples",
        "better",
        "worse",
    )
    assert places(ranking([1, 3], samples=[20, 10])) == dict.fromkeys("ab", (None, None))


def test_two_copies_of_one_agent_tie():
    agents = {"one": RandomAllocation(), "two": RandomAllocation()}
    results = tournament({"env": make("Slippage", budget=30)}, agents, 50)
    assert results.pairs()[["p_value", "verdict"]].to_numpy().tolist() == [[1, "tie"]]
    assert results.standings()[["rank", "worst_rank"]].to_numpy().tolist() == [[1, 2]] * 2


def test_procedures_can_be_ranked_by_what_they_spent():
    agents = {"loose": KN(1, n0=5), "tight": KN(0.5, n0=5)}
    results = tournament({"env": make("Slippage", budget=None)}, agents, 15)
    assert results.standings()["rank"].isna().all()
    assert results.standings("samples").set_index("agent")["rank"].to_dict() == {
        "loose": 1,
        "tight": 2,
    }


def test_ranks_and_profiles_across_problems():
    gaps = {"a": [0, -1, -4], "b": [0, -6, -2], "c": [0, -1, -1]}
    envs = {name: SelectionEnv(NormalArms(means), 9, delta=0.5) for name, means in gaps.items()}
    results = tournament(
        envs, {"one": FixedArm(1), "two": FixedArm(2), "equal": EqualAllocation()}, 9
    )
    assert results.ranks().empty  # The third agent spends samples, and the others none.
    for contest in results.contests.values():
        contest.metric = "opportunity_cost"
    ranks = results.ranks(["one", "two"]).set_index(["agent", "env"]).sort_index()
    assert ranks["rank"].tolist() == [1, 2, 1.5, 2, 1, 1.5]
    assert ranks["ratio"].tolist() == [1, 3, 1, 4, 1, 1]
    profile = results.profiles(["one", "two"]).query("agent == 'two'")
    assert profile[["ratio", "share"]].to_numpy().tolist() == [[1, 2 / 3], [3, 2 / 3], [4, 1]]


class Boaster(Agent):
    """Guarantees 95%, and picks the arm that is 1 from the best in a fifth of its episodes."""

    done = True

    def __init__(self, delta):
        self.delta = delta

    def reset(self, task, seed=None):
        self.task, self.arm = task, int(rng(seed).random() < 0.2)

    def recommend(self):
        rule = FixedRule(self.task, self.arm)
        rule.guarantee = Guarantee(self.delta, 0.05, True, "")
        return rule


def test_a_guarantee_is_judged_at_its_own_delta():
    env = SelectionEnv(NormalArms([1, 0]), 9, delta=5)
    agents = {"strict": Boaster(0.5), "lax": Boaster(2), "cut short": KN(0.1), "none": FixedArm(0)}
    verdicts = tournament({"env": env}, agents, 200).guarantees().set_index("agent")["verdict"]
    assert verdicts.to_dict() == {"strict": "broken", "lax": "held", "cut short": "not claimed"}
    assert tournament({"env": env}, agents, 5).guarantees()["verdict"][1] == "unclear"


def test_a_worst_case_guarantee_is_judged_in_its_worst_context():
    env = make("Linear", problem=7, budget=None)
    results = tournament({"env": env}, {"ts": TwoStage(alpha=0.4, worst_case=True)}, 40)
    (row,) = results.guarantees().itertuples()
    means = results.summary().set_index("metric")["mean"]
    assert row.worst_case
    assert row.mean == means["worst_pgs"] < means["pgs"]
    assert row.verdict != "broken"


def test_the_allocation_counts_what_the_agent_saw():
    env, agent = make("Branin", budget=300), RandomAllocation()
    results = tournament({"env": env}, {"random": agent}, 1)
    run_episode(env, agent, results.episode_seed(0))
    for axis, by in enumerate(("arm", "context")):
        shares = results.allocation().query(f"by == {by!r}")["share"].to_numpy()
        assert shares == pytest.approx(agent.belief.counts.sum(axis=axis) / 300)


@pytest.mark.parametrize("wider", [0, 5])
def test_one_guarantee_for_the_whole_population_is_enough_to_be_broken(wider):
    class Wavering(FixedArm):
        def reset(self, task, seed=None):
            super().reset(task, seed)
            self.narrow = seed != child_seed(episode_seed(0, wider), "agent")

        def recommend(self):
            rule = super().recommend()
            rule.guarantee = Guarantee(0.5, 0.05, True, "", design_only=self.narrow)
            return rule

    results = tournament({"env": make("Slippage")}, {"wavering": Wavering(1)}, 10)
    assert results.guarantees()["verdict"].tolist() == ["broken"]


def test_losses_that_were_all_zero_are_bounded_by_the_largest_possible(tmp_path):
    env, store = SelectionEnv(NormalArms([9, 2, 0], 0.1), 6), tmp_path / "store.sqlite"
    tournament({"env": env}, {"equal": EqualAllocation()}, 20, store=store)
    results, expected = load_results(store), [0, 9 * (1 - 0.025 ** (1 / 20))]
    for table in (results.summary(), results.standings("opportunity_cost")):
        row = table.set_index("metric").loc["opportunity_cost"]
        assert [row["low"], row["high"]] == pytest.approx(expected)
