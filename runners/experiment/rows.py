"""Requests and chunks as rows of a store."""

import json
import zlib
from typing import Any

import numpy as np

from allocgym.runners.experiment.log import Request
from allocgym.runners.experiment.replies import Replies

Row = tuple[Any, ...]


def of_request(first: int, told: int, request: Request) -> Row:
    steps = request.options.astype("<i4")  # The steps between options compress far better.
    steps[1:] -= request.options[:-1]
    contexts = request.contexts.astype("<f8").tobytes()
    retried = b"" if request.retried is None else request.retried.astype("<i8").tobytes()
    return first, told, zlib.compress(steps.tobytes(), 1), contexts, retried


def to_request(row: Row) -> tuple[int, Request]:
    _, told, steps, contexts, retried = row
    options = np.frombuffer(zlib.decompress(steps), "<i4").cumsum()
    contexts = np.frombuffer(contexts, "<f8").reshape(len(options), -1)
    return told, Request(options, contexts, np.frombuffer(retried, "<i8") if retried else None)


def of_chunk(first: int, replies: Replies) -> Row:
    about = replies.size, list(replies.outputs), list(replies.errors.items()), replies.boolean
    outputs = np.array(list(replies.outputs.values()), dtype="<f8")
    return first, json.dumps(about), outputs.tobytes()


def to_chunk(row: Row) -> tuple[int, Replies]:
    first, about, outputs = row
    size, names, errors, boolean = json.loads(about)
    columns = np.frombuffer(outputs, "<f8").reshape(len(names), size)
    return first, Replies(size, dict(zip(names, columns, strict=True)), dict(errors), boolean)
