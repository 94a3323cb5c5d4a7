"""Expected utility improvement."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaincinv, log_expit, ndtr

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.messages.utilities import MeanLessDeviation, as_utility
from allocgym.policies.base import OneBest, random_argmax
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import FloatArray, allowing_underflow, checks

# The trapezoid rule in normal scores. It reaches far, for utilities that grow exponentially.
_SCORES = np.linspace(-16, 16, 321)
_DENSITIES = np.exp(-(_SCORES**2) / 2)
_SD_SCORES = np.linspace(-4, 4, 11)[:, None]
_NEGLIGIBLE = 1e-10  # At a node this light, a utility need not be defined.


class EUI(OneBest):
    """Expected utility improvement: a Bayesian rule for finding the arm with the best utility.

    Each step samples the arm with the largest expected improvement on the best posterior expected
    utility, and it selects by expected utility. This is algorithm 3 of Sun (2019), computed by
    quadrature. Outcomes are assumed independent. Binary ones get a beta posterior from a uniform
    prior, and others are assumed normal. For a `Quantile` of outcomes that are not declared normal,
    the sample quantile and its standard error take the place of the mean's, also for the prior.

    It takes selection tasks with one context. It never stops by itself, so it needs a budget, and
    it gives no guarantee on the probability of correct selection.

    Beware of a utility with a peak, such as `Staffing(2)`: more uncertainty can then mean less
    expected improvement, and an arm is left unexplored. Use `UOCBA` there.

    Args:
        utility: What makes an arm best: a utility from `allocgym.envs`, such as `Quantile(0.05)`,
            or a function of `(mean)`, `(mean, sd)` or `(mean, sd, arm)` for which larger is better.
            It sees the simulator's own sign and units. The default is the task's utility, or else
            the mean.
        prior_mean: The mean of the normal prior on every arm's mean, in the simulator's own sign
            and units. Any value but 0 needs `prior_sd`.
        prior_sd: The standard deviation of that prior. The default is a flat prior. A task with
            binary outcomes is refused if this is given.
        n0: The first-stage samples of each arm, at least 2, if the noise is unknown. If the task
            declares `noise_sd`, it takes one of each under a flat prior and none under a normal
            one. Binary outcomes need no first stage.
    """

    takes_warm_start = heeds_utility = bayesian = counts_pending = True
    _n0 = 0  # The size of the first stage, which depends on the task.

    def __init__(
        self,
        utility: Any = None,
        prior_mean: float = 0.0,
        prior_sd: float | None = None,
        n0: int = 5,
    ) -> None:
        self.n0 = checks.whole("n0", n0, 2)
        self.utility = as_utility(utility)
        self.prior_mean = checks.number("prior_mean", prior_mean)
        self.prior_sd = None if prior_sd is None else checks.number("prior_sd", prior_sd, above=0)
        if prior_mean and prior_sd is None:
            raise ValueError("prior_mean would be ignored under a flat prior: give prior_sd too")

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(
            not (task.binary and self.prior_sd), "has a normal prior, but these outcomes are binary"
        )
        self.belief.use(self.utility or task.utility)
        given = self.belief.utility
        binary = self.belief.binary
        noise_sd = self.belief.noise_sd
        self._utility = given or MeanLessDeviation(0)
        self._n0 = self.n0
        if binary or noise_sd is not None:
            self._n0 = int(not binary and self.prior_sd is None)
        self._over_sd = bool(given and given.uses_sd and noise_sd is None and not binary)
        nodes = len(_SCORES) * (len(_SD_SCORES) if self._over_sd else 1)
        self._values, self._weights = np.zeros((2, len(task.arms), nodes))
        self._expected = np.full(len(task.arms), -np.inf)
        self._stale = set(range(len(task.arms)))

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        self._stale.update(run[1] for run in outcomes.runs)
        # An arm with no variance of its own borrows from the others, which have just moved.
        if self.belief.noise_sd is None and not self.belief.binary:
            self._stale.update(np.flatnonzero(self.belief.moments.squares == 0).tolist())

    @allowing_underflow
    def expected_utilities(self) -> FloatArray:
        """Compute each arm's posterior expected utility.

        Returns:
            A value for each arm, which is minus infinity until the arm has a posterior.
        """
        for arm in self._stale:
            if self.belief.counts[0, arm] >= min(self._n0, 2):
                self._values[arm], self._weights[arm] = self._nodes(arm)
                self._expected[arm] = self._values[arm] @ self._weights[arm]
        self._stale.clear()
        return self._expected.copy()

    @allowing_underflow
    def improvements(self, best: float | None = None) -> FloatArray:
        """Compute each arm's expected improvement in utility (Sun 2019, equation 3.20).

        Pending samples narrow an arm's posterior, and leave its centre where it is.

        Args:
            best: The utility to improve on. The default is the highest expected utility.

        Returns:
            For each arm, the posterior mean of max(utility − best, 0).
        """
        expected = self.expected_utilities()
        values = self._values
        weights = self._weights
        if self.belief.pipeline.size:
            values = values.copy()
            weights = weights.copy()
            pending = self.belief.pipeline.counts()[0]
            for arm in np.flatnonzero(pending * np.isfinite(expected)).tolist():
                values[arm], weights[arm] = self._nodes(arm, pending.item(arm))
                expected[arm] = values[arm] @ weights[arm]
        best = expected.max() if best is None else best
        return np.einsum("ij,ij->i", weights, np.maximum(values - best, 0))

    def recommend(self) -> FixedRule:
        return FixedRule(self.task, int(self.belief.turns.best(self.expected_utilities())))

    @allowing_underflow
    def _draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray | None:
        """Utilities, from the nodes of the quadrature."""
        if not np.isfinite(self.expected_utilities()).all():
            return None
        nodes = zip(self._values, self._weights, strict=True)
        drawn = [rng.choice(values, n, p=weights / weights.sum()) for values, weights in nodes]
        return np.tile(np.transpose(drawn), (len(contexts), 1, 1))

    def act(self, observation: Any = None) -> Any:
        if batch := self._first_stage(self._n0):
            return batch
        return self._ask(random_argmax(self.improvements(), self.rng))

    def _nodes(self, arm: int, pending: int = 0) -> tuple[FloatArray, FloatArray]:
        """The utilities and weights of the quadrature over an arm's posterior."""
        means, sds, weights = (self._beta if self.belief.binary else self._normal)(arm, pending)
        weights = weights / weights.sum()
        values = self._utility(means, sds, arm, self.task.minimize, needed=weights > _NEGLIGIBLE)
        defined = np.isfinite(values)
        return np.where(defined, values, 0).ravel(), (weights * defined).ravel()

    def _beta(self, arm: int, pending: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Nodes that are even in the log odds, where the beta density is smooth and has no ends."""
        count = self.belief.moments.counts.item(arm)
        wins: float = 1 + round(abs(self.belief.moments.means.item(arm)) * count)
        growth = 1 + pending / (count + 2)
        losses = (count + 2 - wins) * growth
        wins = wins * growth
        odds = np.log(wins / losses) + _SCORES * np.sqrt(1 / wins + 1 / losses)
        logs = wins * log_expit(odds) + losses * log_expit(-odds)
        chances = expit(odds)
        return chances, np.sqrt(chances * (1 - chances)), np.exp(logs - logs.max())

    def _normal(self, arm: int, pending: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Nodes for the mean, and for an unknown standard deviation if the utility uses it."""
        moments = self.belief.moments
        count = moments.counts.item(arm)
        mean = self.task.sign * moments.means.item(arm)
        variance = self.belief.variances()[arm]
        weights = _DENSITIES
        planned = count + pending
        if self._over_sd:
            freedom = planned - 1
            variance = variance * freedom / (2 * gammaincinv(freedom / 2, ndtr(_SD_SCORES)))
            weights = weights * np.exp(-(_SD_SCORES**2) / 2)
        # A prior is worth so many outcomes (equation 3.18).
        worth = 0.0 if self.prior_sd is None else np.maximum(variance / self.prior_sd**2, 1e-300)
        centre = mean + (self.prior_mean - mean) * worth / (count + worth)
        spread = np.sqrt(variance / (planned + worth)) if planned else self.prior_sd or 0.0
        return centre + _SCORES * spread, np.sqrt(variance), weights
