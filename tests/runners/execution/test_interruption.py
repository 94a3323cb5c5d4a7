"""The command, killed or interrupted as a user's would be."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest
from click.testing import CliRunner

from allocgym.runners import load_results
from allocgym.runners.cli import main
from toolkit import assert_same_results, rng, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses process groups")
STUDY = """
replications = 400
checkpoints = [100]
envs.slippage = { id = "allocgym/Slippage-v0", budget = 200 }
agents.random = { class = "RandomAllocation" }
agents.thompson = { class = "ThompsonSampling" }
"""
# Saving at once puts most kills in or near a write, and lets the test be short. Ctrl-C is switched
# on, because a test run in the background would hand it down ignored.
COMMAND = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "from allocgym.runners import cli; from allocgym.runners.tournaments.store import writing; "
    "writing._COMMIT_SECONDS = 0; cli.main()"
)


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    started = []

    def start(options):
        """Start the command, and return once it has saved something new."""
        before = saved()
        arguments = [sys.executable, "-c", COMMAND, *f"run study.toml --out out {options}".split()]
        started.append(
            subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, start_new_session=True)
        )
        wait_until(lambda: saved() > before)
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def saved():
    with (
        suppress(sqlite3.OperationalError),
        closing(sqlite3.connect("file:out/store.sqlite?mode=rw", uri=True)) as database,
    ):
        return database.execute("SELECT count(*) FROM replications").fetchone()[0]
    return 0


def gone(processes):
    with suppress(psutil.NoSuchProcess):
        return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)


@pytest.mark.slow
def test_a_run_killed_at_random_moments_resumes_to_the_same_results(start):
    for workers, delay in zip((1, 2, 1), rng().uniform(0, 0.15, 3), strict=True):
        process = start(f"--workers {workers}")
        children = psutil.Process(process.pid).children()
        time.sleep(delay)
        process.kill()
        assert process.wait() == -signal.SIGKILL
        wait_until(lambda: gone(children))  # noqa: B023
    assert saved() < 800
    for folder in ("out", "whole"):
        assert CliRunner().invoke(main, f"run study.toml --out {folder} --workers 1").exit_code == 0
    assert_same_results(load_results("out/store.sqlite"), load_results("whole/store.sqlite"))


@pytest.mark.slow
def test_ctrl_c_stops_the_workers_and_keeps_what_finished(start):
    process = start("--workers 2 --replications 1000000")
    second = CliRunner().invoke(main, "run study.toml --out out")
    assert (second.exit_code, "another run is writing" in second.output) == (1, True)
    children, before = psutil.Process(process.pid).children(), saved()
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(60) == 130
    wait_until(lambda: gone(children))
    assert "run again to go on" in process.stderr.read()
    assert saved() >= before
    assert "unfinished" in CliRunner().invoke(main, "report out").output
