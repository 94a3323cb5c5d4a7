"""What `select`'s allocations gain on the harder questions."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import allocgym
from allocgym.policies import EqualAllocation
from allocgym.policies.auto.question import Question

QUESTIONS = {
    "the best 3": (Question(1, 3), {"top": 3}),
    "one constraint": (Question(1, 1, ((0, np.inf),)), {"constraints": {"b": (0, None)}}),
    "the Pareto set": (Question(2), {"objective": {"a": "max", "b": "max"}}),
}


def mistakes(name: str, paired: bool, seed: int) -> list[int]:
    """Options wrongly in or out, under `Auto` and equally. Pairs share 80% of the noise."""
    (question, settings), rng = QUESTIONS[name], np.random.default_rng(seed)
    means = np.array([[1, 0], [-0.6, 0.8]]) @ rng.normal(size=(2, 20))
    truth = set(np.flatnonzero(question.answer(means[: 1 + ("top" not in settings)])))

    def model(option: int, rng: np.random.Generator) -> dict[str, float]:
        noise = rng.normal(size=(2, 21))[:, [option, 20]] @ np.sqrt([0.2, 0.8])
        return dict(zip("ab", (means[:, option] + 1.5 * noise).tolist(), strict=True))

    given = {"objective": "a", "budget": 400, "paired": paired, "seed": seed} | settings
    bests = (
        allocgym.select(model, range(20), agent=a, **given).best for a in (None, EqualAllocation())
    )
    return [len(truth ^ (set(np.ravel(best)) - {None})) for best in bests]


def repeated(run: Callable[[int], object], runs: int) -> np.ndarray:
    return np.array(Parallel(-1)(delayed(run)(seed) for seed in range(runs)), dtype=float)


def table() -> Iterator[str]:
    yield "| question | paired | mistakes | with equal allocation | difference |"
    yield "|---|---|--:|--:|--:|"
    for name in QUESTIONS:
        for paired in (False, True):
            ours, equal = repeated(partial(mistakes, name, paired), 100).T
            gain = f"{np.mean(ours - equal):.2f} ± {np.std(ours - equal, ddof=1) / 10:.2f}"
            means = f"{ours.mean():.2f} | {equal.mean():.2f}"
            yield f"| {name} | {'yes' if paired else 'no'} | {means} | {gain} |"
