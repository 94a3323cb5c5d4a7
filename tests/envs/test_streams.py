"""The seed sequence of the generator that a simulator gets."""

from hashlib import blake2b

import numpy as np
import pytest
from numpy.random import MT19937, PCG64DXSM, SFC64, Generator, Philox, SeedSequence

from allocgym.envs.sampling.streams import stream

DIGEST = blake2b(b"name", key=b"key").digest()


def sequence(name=b"name"):
    return stream(b"key", name).bit_generator.seed_seq


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64])
def test_a_state_of_any_length_begins_with_the_digest(dtype):
    longest = sequence().generate_state(700, dtype)
    assert longest.tobytes().startswith(DIGEST)
    assert len(set(longest)) == 700
    for n in (0, 1, 8, 9, 16, 17, 624):
        assert sequence().generate_state(n, dtype).tolist() == longest[:n].tolist()


@pytest.mark.parametrize("kind", [MT19937, PCG64DXSM, SFC64, Philox])
def test_it_seeds_any_generator(kind):
    first, same, other = (Generator(kind(sequence(name))).random() for name in (b"a", b"a", b"b"))
    assert first == same != other


def test_its_children_are_those_of_its_entropy():
    ours, plain = sequence(), SeedSequence(int.from_bytes(DIGEST))
    assert ours.entropy == plain.entropy
    for n in (2, 1):
        assert [child.state for child in ours.spawn(n)] == [child.state for child in plain.spawn(n)]
    assert (ours.state, ours.spawn_key) == (plain.state, ())
