"""Operating characteristics against the episodes' own logs, and thresholds from `calibrate`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from allocgym.envs import TrialEnv
from allocgym.policies import FEVI, OCBA, AdaptiveRandomization, Auto
from allocgym.runners import analyze, calibrate, load_results, plots, run_episode
from allocgym.runners.cli import main
from allocgym.simmodels import BernoulliArms, NormalArms
from toolkit import ERRORS, make, tournament

RATES = np.array([0.5, 0.3, 0.35])
HOPED = TrialEnv(BernoulliArms(RATES, arms=list("abc"), minimize=True), 400, delay=20, dropout=0.1)
NULL = TrialEnv(NormalArms([0, 0], known_sd=True), 100)


def test_each_figure_is_that_of_the_trials_logs(tmp_path):
    agent, rows = AdaptiveRandomization(None, 0.95, 0.05, (0.1, 0.6), least=0.1), []
    results = tournament({"hoped": HOPED}, {"design": agent}, 60, store=tmp_path / "store")
    for replication in range(60):
        episode = run_episode(HOPED, agent, results.episode_seed(replication))
        log, chosen, found = episode.log(), episode.rule.select()[0], analyze(episode)[1:]
        own, truth = log["outcome"][log["arm"] == "abc"[chosen]].dropna(), RATES[1:] - RATES[0]
        kind, arms = (agent.conclusion or ("inconclusive", ()))[:2]
        true = {"superiority": arms == (1,), "equivalence": arms == (1, 2)}.get(kind)
        rows.append(
            {
                "samples": len(log),
                **{name: kind == name for name in ("superiority", "equivalence", "inconclusive")},
                "true_claims": true is True,
                "false_claims": true is False,
                "selected_best": chosen == 1,
                "selected c": chosen == 2,
                "on_best": (log["arm"] == "b").mean(),
                "total_outcome": log["outcome"].sum(),
                "bias": own.mean() - RATES[chosen],
                "coverage": abs(own.mean() - RATES[chosen]) < stats.norm.ppf(0.975) * own.sem(),
                "analyze_coverage": (
                    (found["effect_low"] < truth) & (truth < found["effect_high"])
                ).all(),
                "analyze_rejects": (found["p_value"] < 0.05).any(),
            }
        )
    trials, table = pd.DataFrame(rows), results.operating_characteristics()
    assert trials.nunique().drop("analyze_coverage").min() > 1
    row = table.iloc[0]
    assert row[trials.columns].tolist() == pytest.approx(trials.mean().tolist())
    assert row[trials.columns + "_error"].tolist() == pytest.approx(trials.sem().tolist())
    assert row[["samples_sd", "samples_median"]].tolist() == pytest.approx(
        trials["samples"].agg(["std", "median"]).tolist()
    )
    assert load_results(tmp_path / "store").operating_characteristics().equals(table)
    tops = plots.enrolment(results).axes[0].patches[-1].get_data().values
    assert tops.sum() * 400 / len(tops) == pytest.approx(row["samples"])
    widths = [bar.get_width() for bar in plots.endings(results).axes[0].patches]
    assert widths == pytest.approx(row[["superiority", "equivalence", "inconclusive"]].tolist())


def test_any_agent_has_them_and_other_environments_have_none():
    envs = {
        "covariates": make("Trial", budget=30),
        "unscored": TrialEnv(NormalArms([0, 1]), 30, scoring=False),
    }
    table = tournament(envs, {"fevi": FEVI()}, 4).operating_characteristics().set_index("env")
    assert table["inconclusive"].tolist() == [1, 1]
    assert table["on_best"].isna().tolist() == [False, True]
    assert table["analyze_rejects"].isna().all()
    shares = table.filter(regex=r"^selected \d$").sum(axis=1)
    assert shares.tolist() == pytest.approx([1, 1])
    certified = tournament({"e": TrialEnv(NormalArms([0, 3]), None)}, {"auto": Auto(0.5)}, 3)
    row = certified.operating_characteristics().iloc[0]
    assert row[["guarantee", "true_claims", "false_claims"]].tolist() == [1, 1, 0]
    assert tournament({"s": make("Slippage")}, {"o": OCBA()}, 2).operating_characteristics().empty


@pytest.mark.slow
def test_one_look_is_calibrated_to_the_normal_quantile():
    """With known noise, the chance of being the best is one less a one-sided p-value."""
    design = AdaptiveRandomization([100], 0.8, 0.2)
    found = calibrate(design, NULL, 0.1, 1500, workers=1)
    error = np.sqrt(0.1 * 0.9 / 1500)
    assert 2 * (1 - found.superiority) == pytest.approx(0.1, abs=ERRORS * error)
    assert found.inferiority == pytest.approx(1 - found.superiority)
    assert found.calibration.error == pytest.approx(2 * found.inferiority, abs=ERRORS * error)
    assert (design.superiority, design.calibration) == (0.8, None)


def test_calibration_refuses_what_it_cannot_do():
    design = AdaptiveRandomization()
    for agent, null, message in (
        (FEVI(), NULL, "only AdaptiveRandomization"),
        (design, HOPED, "the arm 'b' is the best in null"),
        (design, make("Slippage"), "must be a TrialEnv"),
        (AdaptiveRandomization(None, None, None), NULL, "never stops for superiority"),
    ):
        with pytest.raises(ValueError, match=message):
            calibrate(agent, null)


STUDY = """
replications = 20
[envs.null]
class = "TrialEnv"
simulator = { class = "BernoulliArms", probabilities = [0.3, 0.3] }
budget = 100
drift = 0.2
[agents.design]
class = "AdaptiveRandomization"
looks = { from = 50, to = 100, step = 50 }
superiority = [0.999, 0.9]
inferiority = "none"
calibrate = { null = "null", alpha = 0.2, replications = 50 }
"""


@pytest.mark.slow
def test_a_study_file_calibrates_reports_and_resumes(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    Path("study.toml").write_text(STUDY)
    for more in ("", "--replications 30"):
        result = CliRunner().invoke(main, f"run study.toml --workers 1 --out out {more}")
        assert "ends in superiority" in result.output, result.output
    assert "of 50 fresh trials claimed a false winner" in caplog.text
    assert pd.read_csv("out/operating-characteristics.csv")["replications"].tolist() == [30]
    assert {"endings.png", "null-enrolment.png"} <= {path.name for path in Path("out").iterdir()}
    assert "Operating characteristics" in Path("out/report.html").read_text()
