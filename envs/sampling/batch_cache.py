"""The fast path for an agent that sends the same batch again and again.

A sequential procedure such as KN asks for one more replication of each surviving arm, thousands of
times over. We call such a batch a round. Looking up each of its rows at every step would cost far
more than the simulator does, so the look-ups are done once and kept.
"""

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.envs.sampling.replications import Replications
from allocgym.envs.sampling.tally import Tally
from allocgym.simmodels.support import FloatArray, checks


class BatchCache:
    """What is known about the latest batch of an episode. A batch is recognised by identity.

    Args:
        task: What a batch is checked against.
        replications: The episode's source of outcomes.
        cheap: Whether the simulator is cheap. If not, its time hides that of the look-ups.
    """

    def __init__(self, task: Task, replications: Replications, cheap: bool) -> None:
        self._task = task
        self._replications = replications
        self._cheap = cheap
        self._batch: Batch | None = None
        self._agent_repeats = False
        self.is_round = False
        """Whether `sample_round` can take the samples of the loaded batch."""

    def load(self, batch: Batch) -> None:
        """Make this the latest batch, and check it if it is new.

        Preparing a round pays only if it comes again. So none is prepared until the agent has
        sent a batch twice running, and from then on each one is prepared at first sight.
        """
        if batch is not self._batch:
            checks.index("arm", max(batch.arms.tolist()), len(self._task.arms))
            if not all(context in self._task.candidates for _, context, _ in batch.rows):
                self._task.covariates.check(batch.contexts)
            self._batch = batch
            self.is_round = self._agent_repeats and self._prepare_round(batch)
        elif not self._agent_repeats:
            self._agent_repeats = True
            self.is_round = self._prepare_round(batch)

    def sample_round(self, batch: Batch, tally: Tally) -> FloatArray:
        """Take one replication for each row of the loaded round, and add them to the tally."""
        if not all(self._buffers):
            self._replications.fill_empty_buffers(batch)
        values = np.fromiter(map(list.pop, self._buffers), np.float64, batch.size)
        tally.add_each(self._cells, values)
        return values

    def _prepare_round(self, batch: Batch) -> bool:
        """Look up each row's cell and buffer, or return false if the batch is not a round."""
        if not self._cheap or batch.size != len(batch.rows):
            return False
        candidates = self._task.candidates
        arms = len(self._task.arms)
        cells = [candidates.index(context) * arms + arm for arm, context, _ in batch.rows]
        if len(set(cells)) < len(cells):  # Two rows could then draw on one buffer.
            return False
        self._buffers = self._replications.buffers(batch)
        self._cells = np.array(cells)
        return True
