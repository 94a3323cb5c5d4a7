"""Brings a store of `select` from format 1 to format 2.

Format 1 had a table of single `calls`, and for large-scale runs a table of `stages`. Both become
requests. Seeds are not carried over, since they follow from the log.
"""

import json
import sqlite3

import numpy as np

from allocgym.runners.experiment import rows
from allocgym.runners.experiment.log import Request, occurrences
from allocgym.runners.experiment.replies import Replies, Reply
from allocgym.runners.store import file


def upgrade(database: sqlite3.Connection) -> None:
    """Do so within the caller's transaction, unless the store has format 2 already."""
    if database.execute("PRAGMA user_version").fetchone() != (1,):
        return
    for table in ("options", "requests"):
        database.execute(f"CREATE TABLE {table} ({file.CALLS.tables[table]})")
    large_scale = database.execute("SELECT 1 FROM stages").fetchone() is not None
    file.put(database, "settings", [("large_scale", json.dumps(large_scale))])
    _convert_calls(database)
    _convert_stages(database)
    database.execute("DROP TABLE calls")
    database.execute("DROP TABLE stages")
    database.execute("PRAGMA user_version = 2")


def _convert_calls(database: sqlite3.Connection) -> None:
    """A retry has the `decision` of the call that it repeats."""
    samples: dict[int, int] = {}
    for call, decision, option, context, _, told, result in list(file.rows(database, "calls")):
        sample = samples.setdefault(decision, call)
        retried = None if sample == call else np.array([sample])
        request = Request(np.array([option]), np.array([json.loads(context)]), retried)
        file.put(database, "requests", [rows.of_request(call, told, request)])
        if result:
            replies = Replies.of([Reply(*json.loads(result))])
            file.put(database, "chunks", [rows.of_chunk(call, replies)])


def _convert_stages(database: sqlite3.Connection) -> None:
    """A stage lists options, with the first replication and the number of calls of each.

    Its calls go by replication. A stage of retries repeats calls of the last stage that was none.
    """
    for first, retry, listed in list(file.rows(database, "stages")):
        options, starts, counts = np.frombuffer(listed, "<i4").reshape(3, -1).astype(np.int64)
        places = np.arange(len(options)).repeat(counts)
        keys = np.sort((starts[places] + occurrences(places)) << 32 | options[places])
        retried = None
        if not retry:
            earlier_first = first
            earlier_keys = keys
        else:
            retried = earlier_first + earlier_keys.searchsorted(keys)
        request = Request(keys & 0xFFFFFFFF, np.empty((len(keys), 0)), retried)
        file.put(database, "requests", [rows.of_request(first, first, request)])
