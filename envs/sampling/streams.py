"""Named random streams from one seed."""

from hashlib import blake2b
from typing import Any, Self

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence


def stream(key: bytes, name: bytes) -> Generator:
    """The generator called `name` under `key`. Different names give independent streams.

    A stream depends on nothing but its key and name, so streams can be opened in any order.
    """
    return Generator(PCG64(_Digest(blake2b(name, key=key).digest())))  # type: ignore[arg-type]


def child_seed(seed: int, name: str) -> int:
    """A seed for the part of a run called `name`."""
    return int.from_bytes(blake2b(f"{seed} {name}".encode(), digest_size=8).digest()) >> 1


class _Digest(ISpawnableSeedSequence):
    """Seeds a generator from a hash, in a fifth of the time that `SeedSequence` takes."""

    def __init__(self, digest: bytes) -> None:
        self._digest = digest
        self._children = 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(self._digest, dtype, n_words)

    def spawn(self, n_children: int) -> list[Self]:
        parent = SeedSequence(int.from_bytes(self._digest), n_children_spawned=self._children)
        self._children += n_children
        return parent.spawn(n_children)  # type: ignore[return-value]
