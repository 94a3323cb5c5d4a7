"""Adding to a store."""

import json
import sqlite3
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from allocgym.policies.rules import SubsetRule
from allocgym.runners.contests.contest import Contest, episode_seed
from allocgym.runners.contests.record import Record
from allocgym.runners.contests.spec import ContestSpec
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.store import file
from allocgym.runners.store.code import PYTHON
from allocgym.runners.store.comparison import Incomparable, compare, with_varying, without_varying
from allocgym.runners.store.file import StoreError, explaining
from allocgym.runners.store.versions import versions
from allocgym.runners.tournaments.store.reading import records_in, specs_in, versions_in
from allocgym.runners.tournaments.store.records import encode, rewrite
from allocgym.runners.tournaments.store.settings import agent_settings, env_settings
from allocgym.runners.tournaments.store.version1 import compare_former
from allocgym.simmodels.support import checks

_COMMIT_SECONDS = 1.0
_FORMAT = "(format)"  # Settings without this key are of format 1.
_Settings = dict[tuple[str, ...], Any]  # By (env,) and by (env, agent).


@contextmanager
def writing(path: Path, contests: Sequence[Contest], seed: int) -> Iterator["Store"]:
    """A store that suits these contests. Leaving the block saves all that it was given."""
    with file.sole_writer(path), closing(file.connect(path, create=True)) as database:
        with explaining(path):
            file.check_sound(database)
            store = Store(path, database, contests, seed)
        try:
            yield store
        finally:
            store.finish()


class Store:
    """`records` are those that it held when opened, for any environment and agent."""

    def __init__(
        self, path: Path, database: sqlite3.Connection, contests: Sequence[Contest], seed: int
    ) -> None:
        self._path = path
        self._database = database
        self._contests = contests
        self._seed = seed
        self._unsaved: list[Record] = []
        self._saved_at = -_COMMIT_SECONDS
        self._run: int | None = None
        self._settings = self._described()
        self._stored: _Settings = {}
        self._doubts: list[str] = []
        self.records = list(records_in(database))
        self._check()
        self._relisted = self._relist_arms()

    def begin(
        self, specs: Iterable[ContestSpec], title: str, time_limit: float | None, planned: int
    ) -> dict[str, list[str]]:
        """Write down the settings of this run. Returns the versions behind all its results."""
        database = self._database
        now = versions()
        with explaining(self._path), database:
            if planned and self.records:
                self._warn_of_upgrades(now)
            if self._doubts:
                warnings.warn(
                    f"the store {self._path} cannot tell whether these are unchanged, and takes "
                    f"them to be: {'; '.join(self._doubts)}",
                    stacklevel=2,
                )
            for key in self._outdated:
                which = " AND ".join(["env = ?", "agent = ?"][: len(key)])
                database.execute(f"DELETE FROM replications WHERE {which}", key)
            for record in self._relisted:
                rewrite(database, record)
            self._write_specs(specs)
            if planned:  # Otherwise the old settings stand: nothing is run under the new.
                self._write_settings()
            run = 1 + len(list(file.rows(database, "runs")))
            started = datetime.now(UTC).isoformat(timespec="seconds")
            row = run, started, title, str(self._seed), planned, time_limit, json.dumps(now)
            file.put(database, "runs", [row])
            used = versions_in(database)
        self._run = run if planned else None
        return used

    def add(self, records: Iterable[Record]) -> None:
        """Records wait for at most a second, so that quick ones share a write to the disk."""
        self._unsaved += records
        if self._unsaved and time.monotonic() > self._saved_at + _COMMIT_SECONDS:
            self._save()

    def finish(self) -> None:
        if self._run is None:
            return
        self._save()
        after = self._described()
        before = self._settings
        self._settings = {key: without_varying(before[key], after[key]) for key in before}
        if self._settings != before:
            with explaining(self._path), self._database:
                self._write_settings()

    def _save(self) -> None:
        rows = [
            (
                *record[:3],
                episode_seed(self._seed, record.replication),
                self._run,
                int(record.fault is not None),
                encode(record),
            )
            for record in self._unsaved
        ]
        with explaining(self._path), self._database:
            file.put(self._database, "replications", rows)
        self._unsaved = []
        self._saved_at = time.monotonic()

    def _described(self) -> _Settings:
        found: _Settings = {(c.name,): env_settings(c) for c in self._contests}
        found |= {(c.name, a): agent_settings(c, a) for c in self._contests for a in c.agents}
        return {key: {_FORMAT: 2} | settings for key, settings in found.items()}

    def _check(self) -> None:
        """Refuse other settings under a name, unless nothing but faults came of the old ones."""
        for _, _, _, seed, *_ in file.rows(self._database, "runs"):
            if seed != str(self._seed):
                raise StoreError(
                    f"the store {self._path} was made with the seed {seed}, not {self._seed}: "
                    "use that seed, or another store"
                )
        rows = file.rows(self._database, "settings")
        stored = {tuple(json.loads(key)): json.loads(settings) for key, settings in rows}
        scored = {r[:size] for r in self.records if r.fault is None for size in (1, 2)}
        self._outdated = set()
        for key in (key for key in self._settings if key in stored):
            found = list(self._compare(key, stored[key]))
            changes = [text for text in found if not isinstance(text, Incomparable)]
            what = f"agent {key[1]!r} on {key[0]!r}" if key[1:] else f"environment {key[0]!r}"
            if not changes:
                self._stored[key] = stored[key]
                if found and key in scored:
                    self._doubts.append(f"{', '.join(found[:3])} of the {what}")
            elif key not in scored:
                self._outdated.add(key)
            else:
                raise StoreError(
                    f"the store {self._path} holds the {what} with other settings "
                    f"({'; '.join(changes[:3])}): give it a new name, or use another store"
                )
        self.records = [r for r in self.records if self._outdated.isdisjoint([r[:1], r[:2]])]

    def _relist_arms(self) -> list[Record]:
        """Bring the records of an environment whose arms now have another order up to date."""
        tasks = {c.name: unwrap(c.env).task for c in self._contests}
        changed = []
        for name, spec in specs_in(self._database).items():
            then = spec["arms"]
            task = tasks.get(name)
            if task is None or then == list(task.arms) or set(then) != set(task.arms):
                continue
            for place, record in enumerate(self.records):
                if record.env == name and record.fault is None:
                    counts = dict(zip(then, record.by_arm, strict=True))
                    self.records[place] = record._replace(
                        by_arm=tuple(counts[arm] for arm in task.arms),
                        rule=record.rule and SubsetRule(task, record.rule),
                    )
                    changed.append(self.records[place])
            if changed and changed[-1].env == name:
                warnings.warn(
                    f"the arms of {name!r} in {self._path} are now listed as "
                    f"{checks.show(task.arms)}. Its results follow their labels, but a setting "
                    "that gives an arm by its index now means another arm",
                    stacklevel=2,
                )
        return changed

    def _compare(self, key: tuple[str, ...], old: Any) -> Iterator[str]:
        if _FORMAT in old:
            return compare(old, self._settings[key])
        contest = next(contest for contest in self._contests if contest.name == key[0])
        used = versions_in(self._database)
        same = {package: used.get(package) == [now] for package, now in versions().items()}
        same["Python"] = all(f"Python {v}".startswith(f"{PYTHON}.") for v in used.get("Python", ()))
        return compare_former(old, contest, key[1] if key[1:] else None, same)

    def _write_specs(self, specs: Iterable[ContestSpec]) -> None:
        """Agents and replications that this run leaves out stay in the store."""
        held = specs_in(self._database)
        for spec in specs:
            agents = held.get(spec.name, {}).get("agents", {})
            agents |= {name: max(n, agents.get(name, 0)) for name, n in spec.agents.items()}
            held[spec.name] = spec.to_json() | {"agents": agents}
        rows = ((place, name, json.dumps(held[name])) for place, name in enumerate(held))
        file.put(self._database, "envs", rows)

    def _write_settings(self) -> None:
        """Those of names that this run leaves out stay as they are, in their own format."""
        rows = [
            (json.dumps(key), json.dumps(with_varying(settings, self._stored.get(key))))
            for key, settings in self._settings.items()
        ]
        file.put(self._database, "settings", rows)
        self._database.execute(f"PRAGMA user_version = {file.VERSION}")

    def _warn_of_upgrades(self, now: dict[str, str]) -> None:
        *_, last = file.rows(self._database, "runs", "WHERE planned")
        before = json.loads(last[-1])
        changed = [f"{p} {before[p]} is now {v}" for p, v in now.items() if before.get(p, v) != v]
        if changed:
            message = f"{self._path} was last run with other versions ({', '.join(changed)})"
            warnings.warn(f"{message}, which may give other numbers", stacklevel=2)
