import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from allocgym.envs import SelectionEnv
from allocgym.policies import Agent, EqualAllocation, FixedArm
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.cli import main
from allocgym.runners.contests.contest import Contest
from allocgym.runners.studies.league import rounds, study, verdicts, version1, version2
from allocgym.runners.studies.league.entrants import FROM_THE_PAPERS, entrants
from allocgym.runners.studies.league.models import PriceAndStock, SkewedCosts
from allocgym.runners.tournaments.tournament import Executor, run_contests
from allocgym.simmodels import NormalArms


@pytest.mark.slow
def test_auto_meets_rivals_in_all_four_classes_and_every_agent_has_a_place():
    tasks = [case.env.unwrapped.task for case in (*version1.cases(), *version2.cases())]
    fields = [entrants(task) for task in tasks]
    assert {task.kind for task in tasks} == set(Agent.kinds)
    assert all("Auto" in field and len(field) > 2 for field in fields)
    entered = set().union(*fields)
    assert entered >= FROM_THE_PAPERS
    absent = {name for name, kind in agent_classes().items() if not kind.oracle} - entered
    assert absent == {
        *("FixedArm", "PolicyAgent", "WarmStart", "AdaptiveRandomization", "Randomized"),
        *("PooledAllocation", "DoubtAllocation", "Narrowing", "TargetedDesign"),
        *("SequentialTest", "ScreenedTest", "CheckedRegression", "AuditedKriging"),
    }


def test_the_verdicts_follow_the_losses():
    env = SelectionEnv(NormalArms([0, 1, 1.1, 5], 0), 8)

    def verdict(auto, rival):
        contest = Contest("env", env, {"Auto": auto, "OCBA": rival}, 5, metric="opportunity_cost")
        results = run_contests([contest], 0, Executor(1))
        return verdicts.which_agent_when(results).loc[0, ["Auto is", "beats the papers"]].tolist()

    assert verdict(EqualAllocation(), FixedArm(0)) == ["ahead", "yes"]
    assert verdict(FixedArm(1), FixedArm(2)) == ["near the best", ""]
    assert verdict(FixedArm(0), FixedArm(2)) == ["BEHIND", ""]


def test_a_rival_is_in_the_running_while_it_may_be_the_best_or_beat_auto():
    noise = np.tile([-1.0, 1.0], 50)  # So each mean has a 95% interval of 0.2 each way.
    table = pd.DataFrame({"best": 2 + noise, "close": 2.1 + noise, "far": 2.5 + noise})
    assert rounds.in_the_running(table.assign(Auto=1.0)) == ["best", "close"]
    assert rounds.in_the_running(table.assign(Auto=2.4)) == ["best", "close", "far"]
    table.loc[8:, "far"] = np.nan  # Eight replications cannot rule it out.
    assert "far" in rounds.in_the_running(table.assign(Auto=1.0))


@pytest.mark.slow
def test_the_command_runs_rounds_until_the_close_rivals_have_every_replication(
    monkeypatch, tmp_path
):
    env = SelectionEnv(NormalArms([0, 1, 1.1, 5], 0), 8)
    field = {"Auto": FixedArm(2), "OCBA": FixedArm(2), "KN": FixedArm(0)}
    monkeypatch.setattr(study, "entrants", lambda task: field)
    monkeypatch.setattr(version2, "cases", lambda: [study.Case("env", env, 11, 3)])
    monkeypatch.setattr("allocgym.runners.studies.folder.contents.pictures", lambda _: {})
    for _ in "first", "resumed":
        command = ["run", "league", "--workers", "1", "--out", str(tmp_path)]
        assert (result := CliRunner().invoke(main, command)).exit_code == 0, result.output
        assert "unfinished" not in result.output
        counts = pd.read_csv(tmp_path / "results.csv")["agent"].value_counts()
        assert counts.to_dict() == {"Auto": 11, "OCBA": 11, "KN": 3}


def test_the_interval_of_a_ratio_of_paired_means_covers_it():
    rng, runs = np.random.default_rng(0), 400
    shared, own = rng.exponential(1, (runs, 1, 200)), rng.exponential([[2], [1]], (runs, 2, 200))
    found = [verdicts.ratio(*map(pd.Series, pair)) for pair in shared + own]
    covered = np.mean([each.low < 1.5 < each.high for each in found])
    assert covered == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / runs) ** 0.5)


@pytest.mark.parametrize("model", [SkewedCosts(3), PriceAndStock()])
def test_the_leagues_own_models_have_the_means_that_they_declare(model):
    rng, n = np.random.default_rng(0), 20_000
    model = model.instance(rng)
    drawn = np.array([model.sample(arm, np.empty(0), n, rng) for arm in range(len(model.arms))])
    assert (abs(drawn.mean(axis=1) - model.mean()[0]) < 4 * drawn.std(axis=1) / n**0.5).all()
