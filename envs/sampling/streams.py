"""Named random streams from one seed."""

from hashlib import blake2b, shake_256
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
    """Seeds a generator from a hash, in a fifth of the time that `SeedSequence` takes.

    Simulators reach it as `rng.bit_generator.seed_seq`, so it has that class's attributes.
    """

    spawn_key = ()
    pool_size = 4

    def __init__(self, digest: bytes) -> None:
        self._digest = digest
        self.n_children_spawned = 0

    @property
    def entropy(self) -> int:
        return int.from_bytes(self._digest)

    @property
    def pool(self) -> Any:
        return self._parent().pool

    @property
    def state(self) -> Any:
        return self._parent().state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        """The digest itself, and then as much more as is needed, hashed from it."""
        words = bytearray(self._digest)
        if n_words > 8:  # So many always fit.
            words += shake_256(words).digest(8 * n_words)
        return np.frombuffer(words, dtype, n_words)

    def spawn(self, n_children: int) -> list[Self]:
        children = self._parent().spawn(n_children)
        self.n_children_spawned += n_children
        return children  # type: ignore[return-value]

    def _parent(self) -> SeedSequence:
        return SeedSequence(self.entropy, n_children_spawned=self.n_children_spawned)
