"""Columns of the log as the outcomes that an agent observes.

`values` has a column for each output that the question is about, the objective's first.
"""

import numpy as np

from allocgym.envs import Batch, Outcomes
from allocgym.envs.messages import Run
from allocgym.envs.messages.outcomes import Block
from allocgym.policies.auto.question import MeasuredBlock, Measurements
from allocgym.simmodels.support import FloatArray, IntArray


def as_runs(
    numbers: IntArray, arms: IntArray, contexts: FloatArray, values: list[FloatArray], boolean: bool
) -> Outcomes:
    """An object for each outcome, in the order of the agent's decisions."""

    def runs(column: FloatArray) -> list[Run]:
        rows = numbers.tolist(), arms.tolist(), contexts, column[:, None].tolist()
        return list(zip(*rows, strict=True))

    outcomes = Measurements.__new__(Measurements)
    outcomes.runs = runs(values[0])
    outcomes.dropped = ()
    outcomes.boolean = boolean
    outcomes.others = [Outcomes.from_runs(runs(column)) for column in values[1:]]
    return outcomes


def as_block(first: int, arms: IntArray, values: list[FloatArray], boolean: bool) -> Outcomes:
    """Arrays, in the order of the arms, for when there are too many outcomes for an object each."""
    order = np.argsort(arms, kind="stable")
    distinct, counts = np.unique(arms[order], return_counts=True)
    batch = Batch.from_columns(distinct, np.empty((len(distinct), 0)), counts)
    outcomes = MeasuredBlock(batch, first, values[0][order], boolean)
    outcomes.others = [Block(batch, first, column[order]) for column in values[1:]]
    return outcomes
