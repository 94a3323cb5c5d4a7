"""A real Dask scheduler and two worker processes, all on 127.0.0.1."""

import os
import signal
import socket
import sys
import time
from concurrent.futures import wait
from contextlib import suppress

import psutil
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

from allocgym.envs import SelectionEnv
from allocgym.policies import EqualAllocation, RandomAllocation
from allocgym.runners import FaultWarning, load_results, select
from allocgym.runners.cli import main
from allocgym.runners.execution import cluster
from allocgym.runners.execution.pool import open_pool
from allocgym.simmodels import FunctionSimulator
from toolkit import assert_same_results, make, misbehaving, tournament, wait_until


@pytest.fixture(scope="module")
def client():
    # Without a host Dask looks for a public address. Its status page is bound here too, and is off.
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            **local,
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            scheduler_kwargs={"dashboard": False},
        ) as running,
        Client(running, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.slow
def test_a_cluster_runs_as_one_worker_does(client, tmp_path, monkeypatch):
    own = FunctionSimulator(lambda arm, x, rng: rng.normal(arm), 2, mean=lambda x: [0, 1])
    envs = {"own": SelectionEnv(own, 6), "trial": make("Trial", budget=30, delay=5)}
    agents = {"random": RandomAllocation(), "crashes": misbehaving(lambda: os._exit(1), 4)}
    pids = client.run(os.getpid)
    with pytest.warns(FaultWarning):
        results = tournament(envs, agents, 40, workers=None, scheduler=client)
    assert results.failures()[["replication", "kind"]].to_numpy().tolist() == [[4, "crash"]] * 2
    with pytest.warns(FaultWarning):
        expected = tournament(envs, agents | {"crashes": misbehaving(sys.exit, 4)}, 40)
    assert_same_results(results, expected)
    assert len(set(pids.values())) == 2
    assert client.run(os.getpid) == pids

    monkeypatch.chdir(tmp_path)
    for out, where in {"a": f"--scheduler {client.scheduler.address}", "b": "--workers 1"}.items():
        result = CliRunner().invoke(main, f"run queue --replications 6 --out {out} {where}")
        assert result.exit_code == 0, result.output
    assert_same_results(load_results("a/store.sqlite"), load_results("b/store.sqlite"))

    monkeypatch.setattr(cluster, "__version__", "99")
    with pytest.raises(ValueError, match="needs allocgym 99, and has 0"):
        tournament(envs, agents, workers=None, scheduler=client)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"cannot reach a Dask scheduler at {address}"):
            tournament(
                {"s": make("Slippage")},
                {"e": EqualAllocation()},
                1,
                0,
                scheduler=address,
                workers=None,
            )


@pytest.mark.slow
def test_select_on_a_cluster_is_as_on_as_many_workers(client):
    def model(option, rng):
        return rng.normal(option) if option else 1 / 0

    settings = {"budget": 40, "on_error": "skip"}
    with pytest.warns(FaultWarning):
        there, here = [
            select(model, range(4), **settings | where)
            for where in ({"scheduler": client}, {"workers": 2})
        ]
    assert there.log().equals(here.log())


@pytest.mark.slow
def test_chunks_survive_the_loss_of_a_dask_worker(client, tmp_path):
    def plain(option, seed):
        return hash((seed, option)) % 100 / 50 + option / 500

    def model(option, seed):
        if option == 600 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os.kill(os.getppid(), signal.SIGKILL)  # The Dask worker, whose child this is.
        return plain(option, seed)

    before = set(client.run(os.getpid).values())
    result = select(model, range(1100), budget=5000, scheduler=client)
    assert result.log().equals(select(plain, range(1100), budget=5000).log())
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before


def children_of_workers(client):
    pids = client.run(os.getpid).values()
    children = [child for pid in pids for child in psutil.Process(pid).children()]
    with suppress(psutil.Error):
        return [child for child in children if "tracker" not in " ".join(child.cmdline())]
    return children


def holds_nothing(client):
    def held(dask_worker):
        return len(dask_worker.data) + len(cluster._children_of_run)

    return not any(client.run(held).values()) and not children_of_workers(client)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["closed", "abandoned"])
def test_workers_keep_nothing_of_a_run_that_has_ended(client, tmp_path, ending):
    def hang(name):
        (tmp_path / name).touch()
        time.sleep(3600)

    with Client(client.scheduler.address, set_as_default=False) as own:
        with open_pool(hang, None, own) as pool:
            futures = [pool.submit(name) for name in "abcd"]
            wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
            assert [future.cancel() for future in futures] == [False, False, True, True]
            assert not holds_nothing(client)
            if ending == "abandoned":
                own.close()
        wait_until(lambda: holds_nothing(client))
    assert not wait(futures, 60).not_done
