"""Fresh samples of every arm, to set against the arm that a rule chooses."""

from hashlib import blake2b

import numpy as np

from allocgym.envs import Batch, Task
from allocgym.envs.messages.task import noise_free
from allocgym.envs.sampling.replications import Replications
from allocgym.envs.sampling.streams import stream
from allocgym.runners.certifying.matching import MatchedRule
from allocgym.simmodels import Simulator
from allocgym.simmodels.support import FloatArray

_CELLS_AT_ONCE = 4096


class Holdout:
    """Draws rounds, each of which is one replication of every arm in one context.

    Attributes:
        spent: The samples drawn so far.
        spreads: For each arm, the widest range of its outcomes within one context.
        boolean: Whether the simulator has returned nothing but bools.
    """

    def __init__(
        self, rule: MatchedRule, simulator: Simulator, task: Task, seed: int, workers: int
    ) -> None:
        self.task = task
        self.noiseless = noise_free(task)
        self._rule = rule
        self._simulator = simulator
        self._workers = workers
        # An episode's key has 16 bytes, so no episode has any of these streams.
        self._key = blake2b(f"certify {seed}".encode(), digest_size=32).digest()
        self.rng = stream(self._key, b"contexts")
        self.spent = 0
        self.spreads = np.zeros(len(task.arms))
        self.boolean = True

    @property
    def width(self) -> float | None:
        """How far apart two outcomes can be, if that is known."""
        return 1.0 if self.boolean and self.spent else self.task.width

    def contexts(self, n: int) -> FloatArray:
        return self.task.covariates.sample(n, self.rng)

    def leads(self, contexts: FloatArray, rounds: int) -> FloatArray:
        """How far each rival beats the chosen arm, in shape (contexts, rivals, rounds)."""
        count = len(self.task.arms)
        chosen = self._rule.select(contexts)
        step = max(1, _CELLS_AT_ONCE // count)
        parts = (contexts[first : first + step] for first in range(0, len(contexts), step))
        outcomes = np.concatenate([self._draw(part, rounds) for part in parts])
        self.spreads = np.maximum(self.spreads, np.ptp(outcomes, axis=2).max(axis=0))
        is_chosen = np.arange(count) == chosen[:, None]
        rivals = outcomes[~is_chosen].reshape(len(contexts), count - 1, rounds)
        return rivals - outcomes[is_chosen][:, None]

    def rival_spreads(self, context: FloatArray) -> FloatArray:
        """For each rival, the wider of its spread and the chosen arm's, or else any arm's."""
        chosen = self._rule.select(context[None])[0]
        spreads = np.delete(np.maximum(self.spreads, self.spreads[chosen]), chosen)
        return np.where(spreads > 0, spreads, self.spreads.max())

    def _draw(self, contexts: FloatArray, rounds: int) -> FloatArray:
        count = len(self.task.arms)
        key = self._key + self.spent.to_bytes(8)
        source = Replications(self._simulator, self.task, key, ahead=False)
        if self._workers > 1 and not self._simulator.cheap:
            arms = np.tile(np.arange(count), len(contexts))
            source.draw_on_workers(Batch(arms, contexts.repeat(count, 0), rounds), self._workers)
        outcomes = np.array([[source.take(a, x, rounds) for a in range(count)] for x in contexts])
        self.spent += outcomes.size
        self.boolean &= source.boolean
        return outcomes
