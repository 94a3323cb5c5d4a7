"""How sure an answer is, and what is at stake, from draws of the contenders' means."""

import math
from typing import NamedTuple

import numpy as np

from allocgym.policies.auto.question import Question
from allocgym.simmodels.support import FloatArray

_GROWTHS = 1.25 * 1.5 ** np.arange(17)  # Of the calls, up to about a thousandfold.
_LIKELY = 0.9  # A heuristic: a run that is right this often has more likely than not settled.


class Stakes(NamedTuple):
    """Each draw is a truth that is still possible, and has an answer of its own.

    Attributes:
        chances: By option, the share of the draws whose answer holds it.
        chance: The share whose answer is just the chosen one.
        close: Which options must join the chosen ones, to hold the answer of all but alpha.
        gap: The most that all but alpha lose by the choice, if that is one option.
        growth: The factor by which the calls must grow to settle it: one if it is, or infinity.
    """

    chances: FloatArray
    chance: float
    close: np.ndarray
    gap: float | None
    growth: float


def stakes_of(question: Question, draws: FloatArray, chosen: np.ndarray, alpha: float) -> Stakes:
    """The `draws` are by output, draw and option, and `chosen` says which options are."""
    draws[0][:, chosen] = np.nextafter(draws[0][:, chosen], np.inf)  # A tie is no defeat.
    answers = question.answer(draws)
    chances = answers.mean(axis=0)
    chance = float((answers == chosen).all(axis=1).mean())

    places = np.argsort(np.lexsort((-chances, ~chosen))) + 1  # The chosen, and then by chance.
    needed = _all_but(alpha, (answers * places).max(axis=1, initial=0))
    gap = None
    if chosen.sum() == 1:
        losses = np.where(answers, draws[0] - draws[0][:, chosen], 0).max(axis=1)
        gap = _all_but(alpha, losses.clip(min=0))
    growth = 1.0 if chance >= 1 - alpha else _growth(question, draws[..., chances > 0])
    return Stakes(chances, chance, ~chosen & (places <= needed), gap, growth)


def _all_but(alpha: float, values: np.ndarray) -> float:
    return float(np.quantile(values, 1 - alpha, method="inverted_cdf"))


def _growth(question: Question, truths: FloatArray) -> float:
    """Each truth is estimated with another draw's error, which more calls shrink by their root."""
    errors = np.roll(truths - truths.mean(axis=1, keepdims=True), 1, axis=1)
    right = question.answer(truths)
    for growth in _GROWTHS.tolist():
        found = question.answer(truths + errors / math.sqrt(growth))
        if (found == right).all(axis=1).mean() >= _LIKELY:
            return growth
    return math.inf
