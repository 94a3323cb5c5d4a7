"""Results from a store alone, and what can be saved from a damaged one."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.record import Record
from allocgym.runners.contests.spec import ContestSpec
from allocgym.runners.store.file import (
    StoreError,
    check_sound,
    connect,
    explaining,
    put,
    rows,
)
from allocgym.runners.tournaments.store.records import decode


def load_results(store: str | PathLike[str]) -> Results:
    """Read all that a store holds, also while a run is writing to it.

    No code from the store is run, and neither the environments nor the agents are needed.

    Args:
        store: The file that was given to `tournament`, or the `store.sqlite` of a study.

    Returns:
        The results of every run into that store. They cannot `replay`, as a store holds no code.

    Raises:
        StoreError: If the file is missing, damaged, not a store, from a later release, or holds no
            tournament yet.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import EqualAllocation
        >>> from allocgym.runners import load_results, tournament
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0, 1, 5], 1), budget=60)
        >>> _ = tournament({"e": env}, {"a": EqualAllocation()}, 3, workers=1, store="s.sqlite")
        >>> len(load_results("s.sqlite").table())
        3
    """
    path = Path(store)
    with closing(connect(path)) as database, explaining(path):
        database.execute("BEGIN")
        check_sound(database)
        if not (runs := list(rows(database, "runs"))):
            raise StoreError(f"the store {path} holds no tournament yet")
        specs = list(map(ContestSpec.from_json, specs_in(database).values()))
        _, _, title, seed, *_ = runs[-1]
        records = list(records_in(database))
        versions = versions_in(database)
    return Results(specs, int(seed), records, title, versions)


def specs_in(database: sqlite3.Connection) -> dict[str, Any]:
    return {name: json.loads(text) for _, name, text in rows(database, "envs")}


def records_in(database: sqlite3.Connection) -> Iterator[Record]:
    return map(decode, rows(database, "replications"))


def versions_in(database: sqlite3.Connection) -> dict[str, list[str]]:
    """Each package's versions, over the runs that had any replication to run."""
    found: dict[str, list[str]] = {}
    for *_, text in rows(database, "runs", "WHERE planned"):
        for package, version in json.loads(text).items():
            found[package] = list(dict.fromkeys([*found.get(package, ()), version]))
    return found


def salvage(damaged: Path, new: Path) -> int:
    """Copy the settings and every sound replication to a new store. Returns how many."""
    if new.exists():
        raise StoreError(f"{new} exists already: name a new file")
    with closing(connect(damaged)) as source:
        try:
            with explaining(damaged):
                tables = {name: list(rows(source, name)) for name in ("runs", "envs", "settings")}
        except StoreError:
            raise StoreError(
                f"the settings in {damaged} cannot be read, so nothing shows what its replications "
                "were of: run the tournament again into a new store"
            ) from None
        sound = tables["replications"] = []
        # Rows are asked for one by one, since a scan would stop at the first bad page.
        for number in range(sum(planned for *_, planned, _, _ in tables["runs"])):
            with suppress(StoreError), explaining(damaged):
                sound += rows(source, "replications", f"WHERE rowid = {number + 1}")
    with closing(connect(new, create=True)) as target, explaining(new), target:
        for name, kept in tables.items():
            put(target, name, kept)
    return len(sound)
