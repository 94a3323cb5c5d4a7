"""Replications that go wrong, on real worker processes."""

import ctypes
import os
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from allocgym.envs import SelectionEnv
from allocgym.policies import EqualAllocation
from allocgym.runners import FaultWarning
from allocgym.simmodels import FunctionSimulator, SimulatorError
from toolkit import make, misbehaving, timeless, tournament

ENVS = {"env": make("Slippage", budget=20)}


@pytest.mark.slow
def test_a_fault_costs_its_own_replication_and_no_other(tmp_path):
    def killed_once():
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(9)

    actions = {
        "raises": lambda: 1 / 0,
        "exits": lambda: sys.exit(3),
        "hangs": lambda: sum(range(10**15)),  # It holds the interpreter, and heeds no signal.
        "crashes": lambda: ctypes.string_at(0),
        "killed once": killed_once,
    }
    agents = {name: misbehaving(actions[name], place + 3) for place, name in enumerate(actions)}
    before = set(psutil.Process().children())
    with pytest.warns(FaultWarning, match="4 replication.*ZeroDivisionError"):
        results = tournament(ENVS, agents, 30, workers=2, time_limit=2)

    failures = results.failures()
    assert failures["replication"].tolist() == [3, 4, 5, 6]
    assert failures["kind"].tolist() == ["error", "error", "time limit", "crash"]
    assert failures["seed"].tolist() == [results.episode_seed(n) for n in range(3, 7)]
    assert failures["traceback"].str.contains("test_faults.py").all()
    assert "SIGSEGV" in failures["message"][3]
    assert results.summary().query("metric == 'pcs'")["failed"].tolist() == [1, 1, 1, 1, 0]
    whole = timeless(tournament(ENVS, dict.fromkeys(agents, EqualAllocation()), 30))
    kept = whole.drop([3, 34, 65, 96]).reset_index(drop=True)
    pd.testing.assert_frame_equal(timeless(results), kept)
    assert results.compare("raises", "exits")["replications"].unique().tolist() == [28]
    left = set(psutil.Process().children()) - before
    assert [child for child in left if "tracker" not in " ".join(child.cmdline())] == []


def test_a_failed_replication_can_be_replayed_alone():
    env = SelectionEnv(FunctionSimulator(lambda *_: np.nan, 2), 4, scoring=False)
    with pytest.warns(FaultWarning, match="replication 0 of 'e' on 'own'.*NaN"):
        results = tournament({"own": env}, {"e": EqualAllocation()}, 2)
    assert results.summary()[["replications", "failed"]].to_numpy().tolist() == [[0, 2]]
    with pytest.raises(SimulatorError, match="NaN"):
        results.replay("own", "e", 1)


@pytest.mark.slow
def test_compiling_does_not_count_towards_the_time_limit():
    def slow_to_compile():
        from numba.core.compiler_lock import global_compiler_lock

        with global_compiler_lock:
            time.sleep(2.5)

    agents = {"slow": misbehaving(slow_to_compile, 0)}
    assert len(tournament(ENVS, agents, 2, time_limit=2).table()) == 2


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_linear_algebra_has_one_thread(workers, monkeypatch):
    class Looking(EqualAllocation):
        def diagnostics(self):
            return {"threads": max(pool["num_threads"] for pool in threadpool_info())}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2):
        results = tournament(ENVS, {"looking": Looking()}, 4, workers=workers)
    assert results.table()["threads"].tolist() == [1] * 4


def test_what_cannot_reach_a_worker_is_named():
    lock = threading.Lock()
    env = SelectionEnv(FunctionSimulator(lambda *_: lock.locked(), 2), 4, scoring=False)
    with pytest.raises(ValueError, match=r"'own' .* cannot be sent to a worker.*lock"):
        tournament({"own": env}, {"e": EqualAllocation()}, 2, workers=2)
