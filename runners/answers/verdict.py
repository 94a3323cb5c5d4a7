"""The lines after the answer: whether it is settled, and if not, what is still at stake."""

import math

import numpy as np

from allocgym.policies import Guarantee
from allocgym.runners.answers.findings import Findings
from allocgym.runners.answers.wording import OptionNames, counted
from allocgym.runners.text import percent
from allocgym.simmodels.support.checks import figure

_SHORT = 3  # So few contenders are named.


def verdict(
    found: Findings, names: OptionNames, guarantee: Guarantee | None, level: str
) -> list[str]:
    unproven = [place for place in found.chosen if not found.surely_feasible[place]]
    lines = [] if guarantee is None else [str(guarantee)]
    if not found.informed:
        if not guarantee:
            lines.append("The calls are too few to say how sure that is: give a larger budget.")
    elif not found.more_calls:
        lines.append(_others(found, names, "" if unproven else "That is settled. "))
    else:
        lines.append(_doubt(found, names, guaranteed=bool(guarantee)))
        lines.append(_stakes(found, level, guaranteed=bool(guarantee)))
    if unproven:
        lines.append(
            f"The data do not yet show that the constraints are met by {names.listed(unproven)}."
        )
    return list(filter(None, lines))


def _others(found: Findings, names: OptionNames, opening: str) -> str:
    """On what grounds the other options are out."""
    others = found.order[len(found.chosen) :]
    screened = others[found.contenders[others]]
    noun = "other option" if found.chosen else "option"
    if not len(others):
        return ""
    if not len(screened):
        every = f"All {len(others):,} {noun}s are" if len(others) > 1 else f"The {noun} is"
        return f"{opening}{every} ruled out."
    named = f": {names.listed(screened)}" if len(screened) <= _SHORT else ""
    if ruled_out := len(others) - len(screened):
        return (
            f"{opening}The data rule out {counted(ruled_out, noun)}, and the fitted model screens "
            f"out the remaining {len(screened):,}{named}."
        )
    return f"{opening}The fitted model screens out the {counted(len(others), noun)}{named}."


def _doubt(found: Findings, names: OptionNames, guaranteed: bool) -> str:
    opening = "It may not be the very best" if guaranteed else "That is not settled"
    subject = "it is the best" if found.value else "this is just the right answer"
    sentence = f"{opening}: the chance that {subject} is {percent(max(found.chance, 0.001))}."
    if not found.close:
        return sentence
    return f"{sentence} Still close: {names.listed(np.array(found.close))}."


def _stakes(found: Findings, level: str, guaranteed: bool) -> str:
    sentences: list[str] = []
    if found.gap:
        sentences.append(
            f"Choosing now loses at most {figure(found.gap, 2)}, with {level} confidence under "
            "the fitted model."
        )
    if guaranteed:  # Then the user has said how near is near enough.
        return " ".join(sentences)
    if math.isfinite(found.more_calls):
        calls = figure(math.ceil(found.more_calls), 1)
        sentences.append(f"About {calls} more calls are likely to settle it.")
    else:
        sentences.append("A thousand times the calls would hardly settle it.")
    return " ".join(sentences)
