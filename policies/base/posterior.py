"""What a Bayesian agent believes about its own rule."""

import copy

import numpy as np
from numpy.random import Generator

from allocgym.policies.base.agent import BeliefAgent
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray

_CONTEXTS = 64
_NUMBERS = 1 << 16  # About as many as take a millisecond or two.


class BayesianAgent(BeliefAgent):
    """An agent with a posterior. A runner adds what it has `believed` to the episode's metrics."""

    def believed(self, draws: int | None = None) -> dict[str, float]:
        """The posterior PGS and expected opportunity cost of the rule that it would recommend.

        These are beliefs and no guarantees: they are as good as the agent's model. They are means
        over `draws` draws from the posterior, by default from 64 to 2,048, in up to 64 contexts or
        the whole of a listed population. The result is empty while an arm has no posterior.
        """
        task = self.task
        most = max(_CONTEXTS, len(task.candidates) * task.lists_population)
        contexts, weights = task.covariates.representative(most)
        if draws is None:
            draws = int(np.clip(_NUMBERS // (len(contexts) * len(task.arms)), 64, 2048))
        drawn = self._draws(contexts, copy.deepcopy(self.rng), checks.whole("draws", draws, 1))
        if drawn is None or not np.isfinite(drawn).all():
            return {}
        gaps = (
            drawn.max(axis=2)
            - drawn[np.arange(len(contexts)), :, self.recommend().select(contexts)]
        )
        good = (gaps < task.delta) | (gaps <= 1e-13 * np.abs(drawn).max())
        return {
            "believed_pgs": min(float(weights @ good.mean(axis=1)), 1.0),
            "believed_opportunity_cost": float(weights @ gaps.mean(axis=1)),
        }

    def diagnostics(self) -> dict[str, float]:
        return self.believed()

    def _draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray | None:
        """What the arms are scored by, of shape (contexts, n, arms), if the belief covers that."""
        if self.task.kind == "restless" or self.task.utility is not None:
            return None
        return self.belief.draws(contexts, rng, n)
