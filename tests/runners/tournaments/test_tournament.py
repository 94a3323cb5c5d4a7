import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from allocgym.envs import Batch, SelectionEnv
from allocgym.policies import (
    KN,
    OCBA,
    Agent,
    EqualAllocation,
    FixedRule,
    IncompatibleTask,
    RandomAllocation,
    StaticBest,
    ThompsonSampling,
)
from allocgym.runners import run_episode
from allocgym.simmodels import FunctionSimulator
from toolkit import column, make, timeless, tournament

AGENTS = {"random": RandomAllocation(), "equal": EqualAllocation()}
ENVS = {"slippage": make("Slippage", budget=60), "trial": make("Trial", budget=40, delay=5)}


@pytest.fixture(scope="module")
def results():
    return tournament(ENVS, AGENTS, 30, seed=1)


class OneBigBatch(Agent):
    def act(self, observation):
        self.seen = getattr(self, "seen", 0)
        return Batch([0, 1], None, 1000)

    def observe(self, outcomes):
        self.seen += len(outcomes)

    def recommend(self):
        return FixedRule(self.task, int(self.seen == 25))


def test_the_table_has_a_row_for_each_episode(results):
    table = results.table()
    assert list(table)[:6] == ["env", "agent", "replication", "samples", "pcs", "pgs"]
    assert len(table) == len(table.groupby(["env", "agent", "replication"])) == 120
    assert table["regret"].isna().tolist() == (table["env"] == "slippage").tolist()


@pytest.mark.slow
def test_workers_and_other_agents_change_nothing(results):
    more = timeless(tournament(ENVS, {"new": ThompsonSampling()} | AGENTS, 30, seed=1, workers=2))
    kept = more[more["agent"] != "new"].reset_index(drop=True)
    kept = kept.dropna(axis=1, how="all")  # The other agent reports beliefs too.
    pd.testing.assert_frame_equal(kept, timeless(results), check_exact=True)
    assert not timeless(tournament(ENVS, AGENTS, 30, seed=2)).equals(timeless(results))


@pytest.mark.slow
def test_workers_take_lambdas():
    simulator = FunctionSimulator(lambda arm, x, rng: rng.normal(9 * arm), 2, mean=lambda x: [0, 9])
    found = tournament({"own": SelectionEnv(simulator, 6)}, {"e": EqualAllocation()}, 4, workers=2)
    assert found.table()["pcs"].tolist() == [1] * 4


def test_a_replication_can_be_repeated_alone(results):
    episode = run_episode(ENVS["trial"], RandomAllocation(), results.episode_seed(7))
    assert episode.metrics["regret"] == column(results, "random", "regret")[30 + 7]


def test_intervals_agree_with_scipy_and_statsmodels(results):
    summary = results.summary(0.9).set_index(["env", "agent", "metric"])
    wins, regret = column(results, "equal", "pcs")[:30], column(results, "equal", "regret")[30:]
    expected = proportion_confint(wins.sum(), 30, 0.1, "wilson")
    for metric in ("pcs", "worst_pcs"):  # There is only one context.
        row = summary.loc["slippage", "equal", metric]
        assert (row["low"], row["high"]) == pytest.approx(expected)
    row = summary.loc["trial", "equal", "regret"]
    assert_stretches(row, stats.ttest_1samp(regret, 0).confidence_interval(0.9))


def assert_stretches(row, student):
    """One end is Student's, and the other lies beyond his."""
    stretches = student.low - row["low"], row["high"] - student.high
    assert min(stretches) == pytest.approx(0, abs=1e-9)


def test_comparisons_are_paired(results):
    row = results.compare("random", "equal").set_index(["env", "metric"]).loc["trial", "regret"]
    test = stats.ttest_rel(*(column(results, agent, "regret")[30:] for agent in AGENTS))
    assert_stretches(row, test.confidence_interval())
    with pytest.raises(ValueError, match="did you mean 'equal'"):
        results.compare("random", "equals")


def test_the_worst_context_is_found_across_replications():
    env = make("Branin", budget=200)
    results = tournament({"branin": env}, {"equal": EqualAllocation()}, 20)
    contexts = env.unwrapped.task.contexts
    best = env.unwrapped.simulator.mean(contexts).argmax(axis=1)
    rules = [run_episode(env, EqualAllocation(), results.episode_seed(r)).rule for r in range(20)]
    shares = np.mean([rule.select(contexts) == best for rule in rules], axis=0)
    assert results.summary().set_index("metric").loc["worst_pcs", "mean"] == shares.min()


@pytest.mark.parametrize("name", ENVS)
def test_a_checkpoint_is_what_that_budget_would_have_given(name):
    """It ends a round of the trial's eight arms. A budget shuffles a round that it cuts short."""
    env = ENVS[name]
    stopped = tournament({name: env}, AGENTS, 5, checkpoints=[24, env.unwrapped.task.budget])
    short = tournament({name: env}, AGENTS, 5, budgets=dict.fromkeys(AGENTS, 24))
    table = timeless(stopped)
    assert table["final"].tolist() == [False, True] * 10
    early = table[table["checkpoint"] == 24].drop(columns=["checkpoint", "final"])
    pd.testing.assert_frame_equal(early.reset_index(drop=True), timeless(short))
    assert set(stopped.summary(checkpoint=24).query("metric == 'samples'")["mean"]) == {24}


def test_a_users_batch_is_split_at_checkpoints_and_at_its_budget():
    agent = OneBigBatch()
    episode = run_episode(make("Slippage", budget=None), agent, 0, budget=70, checkpoints=[25, 30])
    assert (episode.samples, agent.seen) == (70, 70)
    assert [stop.rule.select()[0] for stop in episode.checkpoints.values()] == [1, 0]


def test_a_wrapper_that_truncates_ends_the_episode():
    env = make("Trial", delay=50, max_episode_steps=9)
    agent = RandomAllocation()
    assert run_episode(env, agent, seed=0).samples == agent.belief.samples == 9


def test_guarantees_are_counted():
    table = tournament({"s": make("Slippage", budget=450)}, {"kn": KN()}, 20).table()
    assert table["guarantee_holds"].tolist() == (table["samples"] < 450).tolist()
    assert 0 < table["guarantee_holds"].mean() < 1


def test_the_progress_bar_counts_episodes(capsys):
    tournament(ENVS, AGENTS, 2, progress=True)
    assert "8/8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"agents": {"s": StaticBest()}}, IncompatibleTask, "(?s)restless.*'s' on 'slippage'"),
        ({"envs": {"s": make("Slippage", budget=None)}}, IncompatibleTask, "never stops"),
        ({"agents": {"o": OCBA}}, ValueError, r"write OCBA\(\)"),
        ({"agents": [OCBA()]}, ValueError, "agents must be a dict"),
        ({"envs": {"c": gymnasium.make("CartPole-v1")}}, ValueError, "not an allocgym"),
        ({"replications": 0}, ValueError, "replications must"),
        ({"workers": -1}, ValueError, "workers must"),
        ({"time_limit": 0}, ValueError, "time_limit must"),
        ({"store": True}, ValueError, "store must be the name of a file"),
        ({"scheduler": "tcp://127.0.0.1:1"}, ValueError, "workers or scheduler, not both"),
        ({"scheduler": 8786, "workers": None}, ValueError, "scheduler must be an address"),
        ({"checkpoints": [999]}, ValueError, "999 is beyond the budget"),
        ({"budgets": {"equal": 999}}, ValueError, "999 is above"),
        ({"budgets": {"eqal": 9}}, ValueError, "did you mean 'equal'"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(settings, error, message):
    with pytest.raises(error, match=message):
        tournament(**{"envs": ENVS, "agents": AGENTS} | settings)
