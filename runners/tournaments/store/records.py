"""A replication's record as a row of the store."""

import json
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from allocgym.policies.rules.loading import build_rule
from allocgym.runners.contests.record import Evaluation, Fault, Record
from allocgym.runners.store.file import checksum_of


def encode(record: Record) -> str:
    """A record as JSON. A rule that has no file format is left out."""
    entries: dict[str, Any] = {
        "rows": record.evaluations,
        "by_arm": record.by_arm,
        "by_context": record.by_context,
        "guarantee": record.guarantee,
        "fault": record.fault,
        "largest_cost": record.largest_cost,
    }
    if record.trial is not None:
        entries["trial"] = record.trial
    if record.rule is not None:
        with suppress(AttributeError, NotImplementedError, TypeError, ValueError):
            document = json.loads(record.rule._to_json())
            build_rule(document)  # A user's own kind may save, and yet not load.
            entries["rule"] = document
    return json.dumps(entries, separators=(",", ":"))


def decode(row: Sequence[Any]) -> Record:
    env, agent, replication, *_, text = row
    entries = json.loads(text)
    return Record(
        env,
        agent,
        replication,
        tuple(Evaluation(*row) for row in entries["rows"]),
        tuple(entries["by_arm"]),
        tuple(entries["by_context"]),
        entries["guarantee"],
        build_rule(entries["rule"]) if "rule" in entries else None,
        entries["fault"] and Fault(*entries["fault"]),
        entries.get("largest_cost"),
        entries.get("trial"),
    )


def rewrite(database: sqlite3.Connection, record: Record) -> None:
    """Change a replication's record in place, as `salvage` finds rows by their numbers."""
    which = "WHERE env = ? AND agent = ? AND replication = ?"
    *row, _, _ = database.execute(f"SELECT * FROM replications {which}", record[:3]).fetchone()
    row.append(encode(record))
    database.execute(
        f"UPDATE replications SET record = ?, checksum = ? {which}",
        (row[-1], checksum_of(row), *record[:3]),
    )
