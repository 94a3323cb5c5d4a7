import json
import sqlite3
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from allocgym.envs import SelectionEnv
from allocgym.policies import OCBA, EqualAllocation, RandomAllocation
from allocgym.runners import FaultWarning, StoreError, load_results
from allocgym.runners.cli import main
from allocgym.runners.store import file
from allocgym.runners.tournaments.store import writing
from allocgym.simmodels import FunctionSimulator
from toolkit import assert_same_results, make, misbehaving, timeless, tournament

ENVS = {"slippage": make("Slippage", budget=60), "trial": make("Trial", budget=30, delay=5)}
AGENTS = {"random": RandomAllocation(), "equal": EqualAllocation()}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.sqlite"


def run_into(store, replications=12, **settings):
    given = {"envs": ENVS, "agents": AGENTS, "checkpoints": [20]} | settings
    return tournament(**given, replications=replications, store=store)


def sql(store, statement):
    with closing(sqlite3.connect(store)) as database, database:
        return database.execute(statement).fetchall()


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """The bytes of a finished store, and its results."""
    path = tmp_path_factory.mktemp("sound") / "study.sqlite"
    results = run_into(path, 40)
    return path.read_bytes(), results


def test_a_store_gives_back_the_whole_results(store):
    first, loaded = run_into(store), load_results(store)
    assert_same_results(run_into(None), loaded)
    assert loaded.table().equals(first.table())
    contexts = ENVS["trial"].unwrapped.task.contexts
    choices = (r.rules["trial", "equal"].select(contexts).tolist() for r in (first, loaded))
    assert next(choices) == next(choices)
    assert loaded.versions["numpy"] == [np.__version__]
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_the_file_is_versioned_and_holds_seeds_and_json(store):
    results = run_into(store, 2)
    assert sql(store, "PRAGMA user_version") == [(2,)]
    rows = sql(store, "SELECT replication, seed, record FROM replications")
    assert len(rows) == 8
    assert all(seed == results.episode_seed(n) and json.loads(text) for n, seed, text in rows)


def test_only_what_is_missing_is_played(store):
    calls = []

    def outcome(arm, context, rng):
        calls.append(arm)
        return rng.normal(arm)

    envs = {"own": SelectionEnv(FunctionSimulator(outcome, 2, mean=lambda x: [0, 1]), 10)}
    steps = [(AGENTS, 3), (AGENTS, 3), (AGENTS, 5), (AGENTS | {"new": OCBA(2)}, 5), (AGENTS, 2)]
    spent = []
    for agents, replications in steps:
        results = tournament(envs, agents, replications, store=store)
        spent.append(len(calls))
        assert len(results.table()) == len(agents) * replications
    assert spent == [60, 60, 100, 150, 150]
    assert_same_results(load_results(store), tournament(envs, steps[3][0], 5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "made with the seed 0, not 1"),
        ({"agents": {"equal": RandomAllocation()}}, "agent 'equal' on 'slippage'.*new name"),
        ({"envs": {"trial": make("Trial", budget=30)}}, "delay was 5 and is now 0"),
        ({"budgets": {"equal": 25}}, "budget was None and is now 25"),
        ({"checkpoints": [10]}, r"checkpoints was \[20\]"),
    ],
)
def test_changed_settings_are_refused_and_the_file_is_untouched(store, sound, change, message):
    store.write_bytes(sound[0])
    with pytest.raises(StoreError, match=message):
        run_into(store, **change)
    assert store.read_bytes() == sound[0]


def test_ctrl_c_keeps_every_finished_replication(store):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_into(store, agents={"equal": misbehaving(interrupt, 7)})
    assert set(load_results(store).table()["replication"]) == set(range(7))


def test_faults_are_kept_until_they_are_retried(store, tmp_path):
    needed = str(tmp_path / "input.txt")
    agents = {"equal": misbehaving(lambda: Path(needed).read_text(), 3)}
    for _ in range(2):
        with pytest.warns(FaultWarning, match="FileNotFoundError"):
            run_into(store, agents=agents)
        Path(needed).touch()
    assert load_results(store).failures()["replication"].tolist() == [3, 3]
    assert run_into(store, agents=agents, retry_failed=True).failures().empty
    assert_same_results(load_results(store), run_into(None, agents={"equal": EqualAllocation()}))


def test_an_agent_that_only_ever_failed_may_be_mended_under_its_name(store):
    with pytest.warns(FaultWarning):
        run_into(store, 1, agents={"mine": misbehaving(lambda: 1 / 0, 0)})
    run_into(store, 1, agents={"mine": EqualAllocation()})
    assert load_results(store).failures().empty


def test_a_second_writer_is_refused_and_a_reader_is_not(store):
    run_into(store, 2)
    with file.sole_writer(store):
        with pytest.raises(StoreError, match="another run is writing"):
            run_into(store)
        assert len(timeless(load_results(store))) == 16
    assert len(timeless(run_into(store, 3))) == 24


@pytest.mark.slow
def test_a_full_disk_keeps_what_was_saved(store, sound, monkeypatch):
    run_into(store, 2)
    connect, pages = file.connect, sql(store, "PRAGMA page_count")[0][0]

    def cramped(*arguments, **keywords):
        database = connect(*arguments, **keywords)
        database.execute(f"PRAGMA max_page_count = {pages + 8}")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(file, "connect", cramped)
        patch.setattr(writing, "_COMMIT_SECONDS", 0)
        with pytest.raises(StoreError, match=r"disk is full.*make room and run again"):
            run_into(store, 40)
    assert 16 < len(load_results(store).table()) < 320
    assert_same_results(run_into(store, 40), sound[1])


def test_a_newer_store_and_other_files_are_refused_and_left_alone(store, sound, tmp_path):
    store.write_bytes(sound[0])
    sql(store, "PRAGMA user_version = 3")
    (text := tmp_path / "notes.txt").write_text("My notes, which are not a store at all. " * 9)
    sql(other := tmp_path / "other.db", "CREATE TABLE mine (x)")
    messages = {store: "version 3.*upgrade", text: "not an SQLite file", other: "not an allocgym"}
    for path, message in messages.items():
        before = path.read_bytes()
        for use in (run_into, load_results):
            with pytest.raises(StoreError, match=message):
                use(path)
        assert path.read_bytes() == before
    with pytest.raises(StoreError, match="folder must exist"):
        run_into(tmp_path / "missing" / "study.sqlite")


@pytest.mark.slow
@pytest.mark.parametrize(
    "package", ["allocgym", "Python", "numpy", "scipy", "numba", "simpy", "gymnasium", "pandas"]
)
def test_other_versions_are_recorded_and_warned_of(store, monkeypatch, package):
    run_into(store, 1)
    real = writing.versions()
    with monkeypatch.context() as patch:
        patch.setattr(writing, "versions", lambda: real | {package: "99"})
        with pytest.warns(UserWarning, match=f"{package} {real[package]} is now 99"):
            run_into(store, 2)
        with warnings.catch_warnings(action="error"):
            run_into(store, 3)
    with pytest.warns(UserWarning, match=f"{package} 99 is now {real[package]}"):
        assert run_into(store, 4).versions[package] == [real[package], "99"]
    assert load_results(store).versions[package] == [real[package], "99"]


def a_changed_digit(data):
    place = data.rindex(b'"seconds":0.') + 10
    return data[:place] + b"7" + data[place + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        a_changed_digit,
        lambda data: data[:-9000],
        lambda data: data[:-8192] + bytes(4096) + data[-4096:],
    ],
    ids=["a digit", "cut short", "a page of zeros"],
)
def test_a_damaged_store_is_refused_and_can_be_salvaged(store, sound, damage, tmp_path):
    store.write_bytes(damaged := damage(sound[0]))
    for use in (run_into, load_results):
        with pytest.raises(StoreError, match=r"is damaged.*allocgym salvage"):
            use(store)
    new = tmp_path / "new.sqlite"
    assert "Copied" in CliRunner().invoke(main, ["salvage", str(store), str(new)]).output
    assert store.read_bytes() == damaged
    assert 120 < len(load_results(new).table().query("final")) < 160
    assert_same_results(run_into(new, 40), sound[1])


@given(st.integers(0, 2**32))
def test_a_flipped_bit_never_changes_the_results_in_silence(sound, seed):
    data, generator = bytearray(sound[0]), np.random.default_rng(seed)
    # Half of the flips are in the first pages, which hold the settings.
    data[generator.integers(len(data) if seed % 2 else 30_000)] ^= 1 << generator.integers(8)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "flipped.sqlite")).write_bytes(data)
        try:
            loaded = load_results(path)
        except StoreError:
            return
    assert loaded.table().equals(sound[1].table())
    assert (loaded.seed, loaded.contests) == (0, sound[1].contests)
