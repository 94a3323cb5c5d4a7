"""The pool on this machine, and the ending of the programs that its calls start."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import wait
from contextlib import suppress

import psutil
import pytest

from allocgym.envs import SelectionEnv
from allocgym.policies import EqualAllocation
from allocgym.runners import FaultWarning
from allocgym.runners.execution.pool import WorkerEnded, open_pool
from allocgym.runners.selecting.command import Command
from allocgym.simmodels import FunctionSimulator, SimulatorError
from toolkit import make, misbehaving, tournament, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses setsid and forks")
# Three programs: a child, an orphan in another process group, and one in a session of its own.
FAMILY = """
nap='echo $$ >> pids; exec sleep 300'
sh -c "$nap" &
(timeout 300 sh -c "$nap" &)
setsid sh -c "$nap" &
wait
"""


@pytest.fixture
def family(tmp_path, monkeypatch):
    """Gives the number of programs that `family.sh` has started, and of those that still run."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "family.sh").write_text(FAMILY)
    (pids := tmp_path / "pids").touch()

    def running():
        for pid in pids.read_text().split():
            with suppress(psutil.NoSuchProcess):
                if (process := psutil.Process(int(pid))).status() != psutil.STATUS_ZOMBIE:
                    yield process

    yield lambda: (len(pids.read_text().split()), len(list(running())))
    for process in running():
        process.kill()


def test_in_this_process_a_call_is_made_at_once():
    def invert(number):
        if number is None:
            raise KeyboardInterrupt
        return 1 / number

    with open_pool(invert, 1, None) as pool:
        assert (pool.width, pool.in_process) == (1, True)
        assert pool.submit(4).result(0) == 0.25
        assert isinstance(pool.submit(0).exception(0), ZeroDivisionError)
        with pytest.raises(KeyboardInterrupt):
            pool.submit(None)


def test_a_call_that_ends_its_worker_is_made_twice_and_an_error_once(tmp_path):
    def call(name):
        with open(tmp_path / name, "a") as file:
            file.write("x")
        return os._exit(7) if name == "exit" else int(name)

    with open_pool(call, 2, None) as pool:
        with pytest.raises(WorkerEnded, match="exit code 7"):
            pool.submit("exit").result()
        with pytest.raises(ValueError, match="invalid literal"):
            pool.submit("error").result()
        assert pool.submit("5").result() == 5
    assert [(tmp_path / name).read_text() for name in ("exit", "error")] == ["xx", "x"]


def test_a_crash_is_seen_although_a_fork_holds_the_workers_pipe():
    def call():
        if os.fork() == 0:
            time.sleep(300)
        os._exit(1)

    with open_pool(call, 2, None) as pool, pytest.raises(WorkerEnded):
        pool.submit().result(60)


def test_closing_ends_running_calls_with_their_programs_and_begins_no_more(family):
    with open_pool(subprocess.call, 2, None) as pool:
        futures = [pool.submit(["sh", "family.sh"]) for _ in range(4)]
        wait_until(lambda: family() == (6, 6))
        assert futures[2].cancel()
        pool.close()
        assert not wait(futures[:2], 0).not_done
        assert futures[3].cancelled()
    wait_until(lambda: family() == (6, 0))


def test_a_commands_time_limit_ends_all_its_programs(family):
    with pytest.raises(SimulatorError, match="time limit"):
        Command(["sh family.sh {x}"], ["x"], 1.5)({"x": 1}, 0)
    wait_until(lambda: family() == (3, 0))


@pytest.mark.slow
def test_a_tournaments_time_limit_ends_all_its_programs(family):
    agents = {"a": misbehaving(lambda: subprocess.call(["setsid", "sh", "family.sh"]), 1)}
    with pytest.warns(FaultWarning, match="time limit"):
        tournament({"e": make("Slippage", budget=20)}, agents, 3, time_limit=2)
    wait_until(lambda: family() == (3, 0))


RUN = """
import signal, subprocess, sys
from allocgym.runners.execution.pool import open_pool
from allocgym.runners.selecting.command import Command

def deaf(option, seed):
    subprocess.Popen(["sh", "family.sh"])
    sum(range(10**15))  # It holds the interpreter, so no thread of its own could end it.

signal.signal(signal.SIGINT, signal.default_int_handler)
function = deaf if sys.argv[1] == "deaf" else Command(["sh family.sh {x}"], ["x"], None)
with open_pool(function, int(sys.argv[2]), None) as pool:
    pool.submit({"x": 1}, 0).result()
"""


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("how", ["command 1", "command 2", "deaf 2"])
def test_nothing_outlives_the_parent(family, how, ending):
    with subprocess.Popen([sys.executable, "-c", RUN, *how.split()]) as parent:
        wait_until(lambda: family() == (3, 3))
        descendants = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(ending)

    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(lambda: family() == (3, 0) and all(map(has_ended, descendants)))


FORKS = """
import ctypes, os, sys
import numpy as np, pandas
from allocgym.runners.execution.pool import open_pool

def is_fork():
    with open_pool(lambda: hasattr(sys, "mark"), 2, None) as pool:
        return pool.submit().result()

sys.mark = np.ones((300, 300)) @ np.ones((300, 300))
print(is_fork(), is_fork())
libc = ctypes.CDLL(None)
libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
print(is_fork())
"""


@pytest.mark.slow
def test_workers_are_forked_until_there_is_a_thread_that_python_does_not_see(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", FORKS]).split() == [
        b"True",
        b"True",
        b"False",
    ]


class Unloadable:
    def __init__(self, *on_loading):
        self.on_loading = on_loading

    def __call__(self, arm, context, rng):
        return 0.0

    def __reduce__(self):
        return self.on_loading

    def __deepcopy__(self, memo):
        return self


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on_loading", "error"), [((int, ("x",)), ValueError), ((os._exit, (1,)), RuntimeError)]
)
def test_a_tournament_raises_an_error_while_another_job_hangs(on_loading, error):
    functions = {"hangs": lambda *_: time.sleep(3600), "broken": Unloadable(*on_loading)}
    envs = {
        name: SelectionEnv(FunctionSimulator(function, 2), 4, scoring=False)
        for name, function in functions.items()
    }
    with pytest.raises(error, match="cannot load 'broken'"):
        tournament(envs, {"a": EqualAllocation()}, 1, workers=2)
