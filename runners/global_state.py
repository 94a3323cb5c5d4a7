"""The global generators of `random` and `numpy.random`, and how a model uses them."""

# ruff: noqa: NPY002

import copy
import pickle
import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

Call = Callable[[Generator], Any]

_SEEDS = 2_718_281_828, 3_141_592_653  # No model is likely to pick these.
_WORDS_AHEAD = 1 << 20


class _Run(NamedTuple):
    """What a call returned, and by module, the generators that it used as it left them."""

    result: Any
    used: dict[str, Any]


@contextmanager
def borrowed(seed: int = _SEEDS[0]) -> Iterator[Callable[[], list[str]]]:
    """Seed both generators, and put them back after. Gives what lists the modules used so far."""
    saved = _states()
    try:
        random.seed(seed)
        np.random.seed(seed)
        start = {module: pickle.dumps(state) for module, state in _states().items()}
        yield lambda: [m for m, state in _states().items() if pickle.dumps(state) != start[m]]
    finally:
        random.setstate(saved["random"])
        np.random.set_state(saved["numpy.random"])


def seeded_from_rng(calls: Iterable[Call]) -> set[str]:
    """The modules whose generator the calls use, but only after seeding it from their `rng`.

    Such a generator ends in the same state whatever it held before, and on another stream for
    another `rng`. What the calls return must not depend on the earlier state either.
    """
    used: set[str] = set()
    unseeded: set[str] = set()
    for call in calls:
        first = _run(call, 0, _SEEDS[0])
        if not first.used:
            continue
        again = _run(call, 0, _SEEDS[1])
        other = _run(call, 1, _SEEDS[0])
        used |= first.used.keys()
        found = set()
        for module, generator in first.used.items():
            ahead = _ahead(generator)
            repeats = module in again.used and ahead.startswith(_ahead(again.used[module], 8))
            if not repeats or (
                module in other.used and _overlap(ahead, _ahead(other.used[module]))
            ):
                found.add(module)
        # If the states agree and the results do not, it drew before it seeded.
        unseeded |= found or (set(first.used) if first.result != again.result else set())
    return used - unseeded


def _states() -> dict[str, Any]:
    return {"random": random.getstate(), "numpy.random": np.random.get_state(legacy=False)}


def _run(call: Call, seed: int, global_seed: int) -> _Run:
    result = None
    with borrowed(global_seed) as used:
        with suppress(Exception):  # The check proper reports it.
            result = call(np.random.default_rng(seed))
        (python := random.Random()).setstate(random.getstate())
        generators = {
            "random": python,
            "numpy.random": copy.deepcopy(np.random.get_bit_generator()),  # type: ignore[attr-defined]
        }
        return _Run(result, {module: generators[module] for module in used()})


def _ahead(generator: Any, words: int = _WORDS_AHEAD) -> bytes:
    if isinstance(generator, random.Random):
        return generator.randbytes(4 * words)
    return generator.random_raw(words).tobytes()


def _overlap(first: bytes, second: bytes) -> bool:
    """Whether they are one stream. After a constant seed, runs may stop at different places."""
    return first[:32] in second or second[:32] in first
