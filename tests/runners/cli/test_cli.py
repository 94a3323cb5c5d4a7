import os
import re

import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from allocgym.policies import load_rule
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.cli import main
from allocgym.runners.studies import analysis, find_study, flowline, titles
from allocgym.runners.studies.defaults import study as defaults
from allocgym.runners.studies.folder import contents
from allocgym.runners.studies.honesty import held_out, problems
from allocgym.runners.studies.league import version1, version2
from allocgym.runners.studies.papers import cakmak2024, sun2019_restless, sun2019_utility
from toolkit import IDS, case

STUDY = """
replications = 3

[envs.queue]
id = "allocgym/Queue-v0"
engine = "compiled"
budget = 100
arrival_rate = { distribution = "uniform", loc = 0.2, scale = 0.6 }

[agents.equal]
class = "EqualAllocation"
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(study, options="", encoding="utf-8"):
    with open("study.toml", "w", encoding=encoding) as file:
        file.write(study)
    return CliRunner().invoke(main, f"run study.toml --out out --workers 1 {options}")


def outcomes():
    return pd.read_csv("out/results.csv").drop(columns="seconds")


def test_list_names_everything():
    output = CliRunner().invoke(main, "list").output
    assert [name for name in (*titles(), *IDS, *agent_classes()) if name not in output] == []


@pytest.mark.parametrize("study", [case(name, slow=name != "queue") for name in titles()])
def test_every_bundled_study_runs(study, tmp_path, monkeypatch):
    monkeypatch.setattr(analysis, "product", lambda *_: [(True, False, True)])
    if re.search(r"\d{4}", study):  # A paper's page has the same kinds of picture as the rest.
        monkeypatch.setattr(contents, "pictures", lambda _: {})
    monkeypatch.setattr(cakmak2024, "_QUICK", {"finite": (1, 8), "continuous": (1, 8)})
    monkeypatch.setattr(sun2019_utility, "_QUICK", {100: 1, 200: 1})
    monkeypatch.setattr(sun2019_restless, "_QUICK", {300: 1})
    monkeypatch.setattr(flowline, "_QUICK", (7, (900, 200)))
    monkeypatch.setattr(defaults, "BANKS", {"hedge": defaults.BANKS["hedge"]})
    if suite := {"league": version2, "league-1": version1}.get(study):
        few = [each for each in suite.cases() if each.name in ("a noisy curve", "a promise")]
        monkeypatch.setattr(suite, "cases", lambda: few)
    for module, kind in (problems, "messy"), (problems, "normal_and_linear"), (held_out, "messy"):
        first = next(getattr(module, kind)())
        monkeypatch.setattr(module, kind, lambda first=first: [first])
    result = CliRunner().invoke(main, f"run {study} --replications 2 --workers 1")
    assert result.exit_code == 0, result.output
    folder = tmp_path / "results" / study
    assert set(pd.read_csv(folder / "results.csv")["replication"]) == {0, 1}
    pictures = list(folder.glob("*.png"))
    assert pictures
    assert all(imread(picture).std() > 0.05 for picture in pictures)


@pytest.mark.slow
def test_the_cancer_study_ranks_and_leaves_a_usable_rule():
    output = CliRunner().invoke(main, "run cancer --replications 3 --workers 1 --out out").output
    assert "Statin for all" in output
    assert "Paired patients: Took 1" in output
    assert "different numbers of samples" in output
    rule = load_rule("out/rules/cancer.ts-plus.json")
    assert rule.arms[rule.select([61, 0.05, 0.9, 0.2])[0]] == "aspirin"


@pytest.mark.slow
def test_options_replace_the_studys_settings():
    assert run(STUDY).exit_code == 0
    first = outcomes()
    run(STUDY, "--replications 5")
    pd.testing.assert_frame_equal(outcomes()[:3], first)
    assert len(outcomes()) == 5
    assert run(STUDY.replace("\n", "\r\n"), encoding="utf-16").exit_code == 0
    pd.testing.assert_frame_equal(outcomes(), first)
    assert "made with the seed 0, not 1" in run(STUDY, "--seed 1").output
    os.remove("out/store.sqlite")
    run(STUDY, "--seed 1")
    assert not outcomes().equals(first)


@pytest.mark.slow
def test_report_needs_only_the_store(tmp_path):
    printed = run(STUDY).output.partition("Wrote")[0]
    os.remove("study.toml")
    assert CliRunner().invoke(main, "report out --out again").output.startswith(printed)
    for name in ("report.html", "results.csv", "latex/summary.tex", "rules/queue.equal.json"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()
    assert "there is no store" in CliRunner().invoke(main, "report again").output


def test_replay_repeats_a_row():
    run(STUDY)
    output = CliRunner().invoke(main, "replay study.toml queue equal 2").output
    printed = dict(line.split(": ") for line in output.splitlines())
    assert float(printed["pcs"]) == pytest.approx(outcomes()["pcs"][2], rel=1e-12)


def test_a_run_in_which_everything_fails_says_so():
    study = STUDY.replace("100", '"none"').replace(
        '"EqualAllocation"', '"TwoStage"\ndelta = 1e-6\nmax_samples = 9999'
    )
    result = run(study)
    assert result.exit_code == 1
    assert "0, 3 failed" in result.output
    assert "every replication failed" in result.output
    assert "max_samples" in pd.read_csv("out/failures.csv")["traceback"][0]


@pytest.mark.slow
def test_odd_names_stay_text_and_inside_the_folder(tmp_path):
    names = ["../up", "[/bold]", "$x^$", "_A b", "_a-b"]
    agents = "".join(f'[agents."{name}"]\nclass = "RandomAllocation"\n' for name in names)
    result = run(STUDY.replace("[envs.queue]", '[envs."../$^$"]') + agents)
    assert all(name in result.output for name in names), result.output
    assert {path.name for path in tmp_path.iterdir()} == {"study.toml", "out"}
    assert len(list((tmp_path / "out" / "rules").iterdir())) == 6


def test_an_unscored_study_and_a_broken_guarantee_are_reported():
    study = STUDY.replace("budget", "scoring = false\nbudget").replace(
        "EqualAllocation", "TwoStage"
    )
    output = run(study, "--replications 1").output
    assert "not scored" in output
    assert "no guarantee in 100% of replications" in output


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "unknown key 'replicatons': did you mean 'replications'?"),
        ("budget", "budgte", "[envs.queue]: unknown key 'budgte': did you mean 'budget'?"),
        ("class", "clas", "'clas' a misspelling"),
        ('"EqualAllocation"', '"EqualAllocation"\nmodle = 1', "did you mean 'model'?"),
        ("EqualAllocation", "EqualAlocation", "did you mean 'EqualAllocation'?"),
        ("EqualAllocation", "StaticBest", "StaticBest works on restless tasks"),
        ("Queue-v0", "Queu-v0", "did you mean 'allocgym/Queue-v0'?"),
        ("100", "-5", "budget must be a whole number of at least 1, got -5"),
        ("100", '"none"', "never stops by itself"),
        ("100", "", "not valid TOML"),
        ("0.6", "1.6", "unstable"),
        ("scale", "scael", "did you mean 'scale'?"),
        ('"uniform"', '"beta"', "the key 'a' is missing"),
        ("budget", 'metric = "imse"\nbudget', "unknown metric 'imse'"),
        ("budget", 'agents = ["equl"]\nbudget', "did you mean 'equal'?"),
        ("budget", 'view = { x = "rate" }\nbudget', "unknown covariate 'rate'"),
        ("budget", "checkpoints = 5\nbudget", "must be a list"),
        ("[agents.equal]", "[agents]", "must be a table"),
        ("replications = 3", "time_limit = -1", "time_limit must be above 0"),
        pytest.param("replications = 3", "#" * 1_100_000, "such a file is 1 MB", id="huge"),
        ("budget", "customers = 1e12\nbudget", "past a study file's limit of 10,000,000"),
        ("replications = 3", "version = 2", "upgrade allocgym"),
    ],
)
def test_a_bad_study_gets_one_short_message(old, new, message):
    result = run(STUDY.replace(old, new))
    assert result.exit_code == 1
    (line,) = result.output.splitlines()
    assert line.startswith("Error: study.toml")
    assert message in line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cancr", "did you mean 'cancer'?"),
        ("cancer --size paper", "cancer has only one size"),
        ("missing.toml", "no study file missing.toml"),
        ("slippage --replications 0", "replications must be"),
        ("slippage --replications 1000000000000", "past the limit of 10,000,000"),
        ("slippage --seed -1", "seed must be"),
        ("slippage --out taken/out", "cannot write to the folder taken/out"),
    ],
)
def test_bad_arguments_get_one_short_message(arguments, message, tmp_path):
    (tmp_path / "taken").write_text("")
    result = CliRunner().invoke(main, f"run {arguments}")
    (line,) = result.output.splitlines()
    assert (result.exit_code, message in line) == (1, True), line


@pytest.mark.slow
def test_a_papers_study_prints_published_figures_beside_ours(monkeypatch):
    monkeypatch.setattr(contents, "pictures", lambda _: {})
    output = (
        CliRunner().invoke(main, "run keslin2022 --replications 2 --workers 1 --out out").output
    )
    rows = pd.read_csv("out/published.csv").set_index(["case", "agent", "quantity"])
    row = rows.loc["benchmark", "RSCC", "samples"]
    samples = outcomes().query("env == 'benchmark' and agent == 'RSCC'")["samples"]
    assert (row["ours"], row["standard_error"]) == pytest.approx((samples.mean(), samples.sem()))
    assert f"21,982 / {row['ours']:,.0f} ± " in output


@pytest.mark.slow
def test_the_paper_size_has_the_papers_replications():
    quick, paper = (find_study("shen2021", size).contests[0].replications for size in (False, True))
    assert quick < paper == 10_000
