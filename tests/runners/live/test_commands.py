"""`allocgym live`."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from allocgym.envs import Task
from allocgym.policies import FEVI, load_rule
from allocgym.runners import LiveExperiment
from allocgym.runners.cli import main
from toolkit import ROOT

PAGE = (ROOT / "docs" / "your-decision.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def _described(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("clinic.toml").write_text(re.search(r'"clinic.toml"\n(.*?)```', PAGE, re.S)[1])


def live(command):
    return CliRunner().invoke(main, ["live", *shlex.split(command, comments=True)])


def test_the_commands_in_the_manual_run():
    results = [live(command) for command in re.findall(r"^allocgym live (.*)", PAGE, re.M)]
    assert [result.exit_code for result in results] == [0] * 7
    assert "1 of 80 decisions made" in results[5].output
    assert "tablet (closed)" in results[5].output
    row = pd.read_csv("log.csv").iloc[0]
    assert (row["age"], row["outcome"], row["corrected_from"]) == (61, -3.2, -32)
    assert load_rule("rule.json").select([50, "no"]).tolist() == [1]
    assert live("export clinic.toml").stdout_bytes == Path("log.csv").read_bytes()


def test_it_decides_as_python_does():
    patients = {"age": stats.uniform(40, 40), "smoker": ["no", "yes"]}
    twin = LiveExperiment(FEVI(), Task(["tablet", "infusion"], patients, 60, kind="trial"))
    for turn in range(12):
        smoker, value = ("no", "yes")[turn % 2], None if turn == 5 else turn % 4 - 1.5
        printed = live(f"ask clinic.toml smoker={smoker} age={45 + turn} --json").stdout
        assert json.loads(printed) == twin.ask([45 + turn, smoker])._asdict()
        twin.tell(turn, value)
        live(f"tell clinic.toml {turn} {value}")


def test_a_script_can_tell_waiting_and_the_end_from_errors():
    Path("a.toml").write_text('log = "b.json"\ntask = {arms = 2, budget = 1}\nagent.class = "OCBA"')
    assert live("ask a.toml").output.startswith("decision 0: ")
    waiting = live("ask a.toml")
    live("tell a.toml 0 1")
    finished = live("ask a.toml")
    assert (waiting.exit_code, finished.exit_code) == (3, 3)
    assert ("pending" in waiting.stderr, "finished" in finished.stderr) == (True, True)
    assert "Best so far" in live("status a.toml").output
    assert Path("b.json").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ask clinic.toml age=61", "smoker=VALUE"),
        ("ask clinic.toml age=61 smokr=no", "did you mean 'smoker'"),
        ("ask clinic.toml age=61 age=62 smoker=no", "given twice"),
        ("ask clinic.toml age=6,1 smoker=no", "a number such as 3.2, got '6,1'"),
        ("ask clinic.toml age=61 smoker=2", "unknown category"),
        ("ask clinic.toml 61 no", "NAME=VALUE"),
        ("ask clinic.json", "name the TOML file"),
        ("tell clinic.toml 0 nan", "must be finite"),
        ("tell clinic.toml 4 1", "has not been made"),
        ("export clinic.toml --out clinic.json", "exists already"),
        ("export clinic.toml --rule clinic.json --overwrite", "it is a live experiment"),
        ("export clinic.toml --rule clinic.toml --overwrite", "describes the experiment"),
        ("status other.toml", "other.toml"),
    ],
)
def test_a_mistake_gets_its_fix_and_changes_nothing(command, message):
    live("ask clinic.toml age=50 smoker=yes")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = live(command)
    assert (result.exit_code, message in result.stderr) == (1, True), result.output
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
