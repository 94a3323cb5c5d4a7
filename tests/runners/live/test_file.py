"""Several writers, sudden deaths, and files that have been cut or saved again."""

import json
import os
import subprocess
import sys
import time

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from allocgym.envs import Task
from allocgym.policies import ThompsonSampling
from allocgym.runners import LiveExperiment
from allocgym.runners.live import file
from toolkit import carry_on, rng, wait_until

TASK = Task(["old", "new"], {"site": ["Zürich", "Lyon"]}, kind="trial")
# Each writer prints what a call did once the call has returned.
WRITERS = """
import os, sys
from allocgym.envs import Task
from allocgym.policies import ThompsonSampling
from allocgym.runners import LiveExperiment

task = Task(["old", "new"], {"site": ["Zürich", "Lyon"]}, kind="trial")
LiveExperiment(ThompsonSampling(), task).ask("Lyon")
for command in sys.stdin:
    if command.strip():
        os.kill(int(command), 9)
        os.waitpid(int(command), 0)
    elif child := os.fork():
        print(child, flush=True)
    else:
        returned = os.open(f"{os.getpid()}.txt", os.O_WRONLY | os.O_CREAT)
        live = LiveExperiment(ThompsonSampling(), task, "trial.json")
        for _ in range(5000):
            decision = live.ask("Lyon")
            os.write(returned, f"{decision.id} {decision.arm}\\n".encode())
            live.tell(decision.id, decision.id % 7)
            os.write(returned, f"{decision.id} told\\n".encode())
        os._exit(0)
"""


def reopen(path):
    return LiveExperiment(ThompsonSampling(), TASK, path)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="the writers are forked")
def test_four_writers_that_are_killed_at_random_lose_nothing(tmp_path, caplog):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command, moments = [sys.executable, "-c", WRITERS], rng()
    with subprocess.Popen(command, cwd=tmp_path, text=True, bufsize=1, **pipes) as parent:

        def start():
            print(file=parent.stdin)
            return int(parent.stdout.readline())

        def returned():
            return [line.split() for f in tmp_path.glob("*.txt") for line in f.open()]

        writers = [start() for _ in range(4)]
        for _ in range(25):
            goal = len(returned()) + 10
            wait_until(lambda goal=goal: len(returned()) > goal)
            time.sleep(moments.uniform(0, 0.05))
            print(writers.pop(moments.integers(4)), file=parent.stdin)
            writers.append(start())
        errors = parent.communicate("".join(f"{writer}\n" for writer in writers))[1]
    assert "Traceback" not in errors
    calls, table = returned(), reopen(tmp_path / "trial.json").table()
    assert len({(number, what == "told") for number, what in calls}) == len(calls) > 250
    for number, what in calls:
        row = table.loc[int(number)]
        assert row["outcome"] == int(number) % 7 if what == "told" else row["arm"] == what
    assert "otherwise" not in caplog.text


def test_programs_that_take_turns_decide_as_one_would(tmp_path):
    alone, both = reopen(None), [reopen(tmp_path / "trial.json") for _ in range(2)]
    for turn in range(30):
        assert both[turn % 2].ask("Lyon") == alone.ask("Lyon")
        for live in (alone, both[turn % 3 % 2]):
            live.tell(turn, turn % 5)
    both[0].correct(3, 9)
    assert both[1].table()["outcome"][3] == 9
    with pytest.raises(ValueError, match="told already"):
        both[1].tell(29, 0)


def test_a_call_neither_reads_nor_writes_what_is_in_the_file(tmp_path, monkeypatch):
    first, second = (reopen(tmp_path / "trial.json") for _ in range(2))
    first.ask("Lyon")
    second.ask("Lyon")
    monkeypatch.delattr(file.EventFile, "_read_all")
    monkeypatch.delattr(file.EventFile, "_write_all")
    for live in (first, second):
        carry_on(live, decisions=5)
    assert len(first.table()) == 12


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(written=st.integers(1, 80), padding=st.sampled_from([0, 30]))
def test_an_append_that_was_cut_short_costs_no_earlier_event(written, padding, tmp_path):
    path = tmp_path / "trial.json"
    path.unlink(missing_ok=True)
    carry_on(live := reopen(path), decisions=4)
    before, table = path.read_bytes(), live.table()
    live.ask("Zürich")
    torn = path.read_bytes()[: len(before) - 4 + written]
    path.write_bytes(torn + before[len(torn) :] + b"\0" * padding)
    assert reopen(path).table()[:4].equals(table)
    last = reopen(path).ask("Lyon").id
    assert json.loads(path.read_text())["events"][-1]["id"] == last in (4, 5)


def test_a_full_disk_leaves_the_file_and_the_experiment_as_they_were(tmp_path, monkeypatch):
    def full(_):
        monkeypatch.undo()
        raise OSError(28, "No space left on device")

    live, twin = reopen(path := tmp_path / "trial.json"), reopen(None)
    for each in (live, twin):
        carry_on(each, decisions=12)
    saved = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        live.ask("Lyon")
    assert path.read_bytes() == saved
    assert [live.ask("Lyon") for _ in range(9)] == [twin.ask("Lyon") for _ in range(9)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("indent", [None, 2])
def test_a_file_that_an_editor_has_saved_again_goes_on(encoding, indent, tmp_path):
    carry_on(live := reopen(path := tmp_path / "trial.json"), decisions=4)
    text = json.dumps(json.loads(path.read_text()), indent=indent, ensure_ascii=False)
    path.write_text(text, encoding, newline="\r\n")
    assert (reopen(path).ask("Lyon").id, live.ask("Lyon").id) == (4, 5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{"id": 3, "arm"', '{"id": 2, "arm"', "decision 3 is due, but its id is 2"),
        ('"value": ', '"value": 1,', "not valid JSON"),
        ('"Lyon"', '"Lyons"', "did you mean 'Lyon'"),
        ("allocgym live", "other", "name another file"),
    ],
)
def test_damage_is_named_and_left_alone(old, new, message, tmp_path):
    carry_on(reopen(path := tmp_path / "trial.json"), decisions=4)
    path.write_text(damaged := path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        reopen(path)
    assert path.read_text() == damaged
