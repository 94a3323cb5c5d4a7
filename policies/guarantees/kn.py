"""Kim and Nelson's fully sequential procedure."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import Procedure
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.comparisons import KEPT, Comparisons
from allocgym.policies.rules import FixedRule, assumptions
from allocgym.policies.rules.assumptions import Doubt
from allocgym.simmodels.support import LazyModule

_compiled = LazyModule("allocgym.policies.guarantees.kn_compiled")


def reach_factor(alpha: float, n0: int, rivals: Any, delta: float) -> Any:
    """h² / 2δ. Times the variance of two arms' differences, it is how far their sums may differ."""
    return (n0 - 1) * ((2 * alpha / rivals) ** (-2 / (n0 - 1)) - 1) / (2 * delta)


class KN(Procedure):
    """Kim and Nelson's fully sequential procedure, which selects the best arm with a guarantee.

    After a first stage it samples each surviving arm once a round, and drops an arm as soon as it
    trails another by enough. It stops when one is left. After r rounds an arm's sample mean may
    trail by max(0, h² S² / (2 δ r) − δ / 2), where S² is the variance of the two arms' first `n0`
    differences, and h depends on `alpha`, `n0` and the number of arms.

    If outcomes are normal and the best arm leads by `delta` or more, it is selected with
    probability at least 1 − `alpha` (Kim and Nelson 2001). Variances may be unknown and unequal.
    That holds with common random numbers (`paired=True`) too, and they usually save samples.

    It takes selection tasks with one context and two or more arms, and selects by the mean. For
    several contexts, use `RSCC`. It stops by itself, so give the environment `budget=None`. If a
    budget ends first, or outcomes are binary, the rule's `guarantee` does not hold.
    Nor does it if the samples clearly contradict an assumption, by enough to threaten the choice:
    `guarantee.doubts` then names it.

    Args:
        delta: The indifference zone δ: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`, which must then be above zero.
        alpha: The probability of error allowed. With k arms it must be below 1 − 1/k.
        n0: The first stage's samples of each arm, at least 2. Variances are estimated from these
            alone.

    Attributes:
        survivors: The indices of the arms that have not been dropped.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import KN
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Slippage-v0", budget=None)  # Arm 0 is best by 1.
        >>> rule = run_episode(env, KN(delta=1, alpha=0.05), seed=0).rule
        >>> rule.select().tolist(), rule.guarantee.holds
        ([0], True)
    """

    belief: TableBelief

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        self._refuse_all_pairs(task)
        self.belief = TableBelief(task, self.rng, task.contexts)
        self.survivors = np.arange(len(task.arms))
        self._screened = self.survivors.copy()  # The same, for the kernel to reorder.
        self._rounds = self.n0  # The count that each survivor must reach for the next screening.
        kept = max(self.n0, KEPT // (len(task.arms) * self._checks))
        self._comparisons = Comparisons(self.belief, self._delta, kept)
        self._next_round: Batch | None = None  # One more of each survivor, after the first stage.
        self._level = False  # Whether all survivors are just one short of the next screening.

    def act(self, observation: Any = None) -> Batch:
        room = self._room()
        if self._next_round and self._level and (room is None or room >= len(self.survivors)):
            return self._next_round
        counts = np.zeros_like(self.belief.counts)
        counts[0, self.survivors] = self._rounds - self.belief.counts[0, self.survivors]
        return self.belief.turns.batch(counts.clip(min=0), room)

    def observe(self, outcomes: Outcomes) -> None:
        self._comparisons.observe(outcomes)
        if self._next_round is None and self.belief.counts.min() >= self.n0:
            self._estimate_variances()
            self._next_round = Batch(self.survivors, self.task.contexts)
        if self._next_round and not self._finished:
            self._screen(self._next_round)
            # Samples that it did not ask for can put every survivor past the next round too.
            counts = self.belief.moments.counts
            while (
                not (self._finished or self._level) and min(counts[self.survivors]) >= self._rounds
            ):
                self._screen(self._next_round)
        self._update_done()

    def _estimate_variances(self) -> None:
        variances = self._comparisons.replicates.difference_variances(0, self.n0)
        self._reach = variances * reach_factor(self.alpha, self.n0, len(variances) - 1, self._delta)

    def _screen(self, last: Batch) -> None:
        moments = self.belief.moments
        arms = self._screened
        staying, self._rounds, self._level, undecided = _compiled.screen(
            moments.counts, moments.means, arms, self._reach, self._rounds, self._delta
        )
        if staying < len(arms):
            self._screened = arms[:staying]
            self.survivors = arms[:staying].copy()
            rest = last.contexts[:staying], last.replications[:staying]
            self._next_round = Batch.from_columns(arms[:staying].copy(), *rest)
        self._finished = not undecided  # One survivor is left, or the survivors are tied.

    def _rule(self) -> FixedRule:
        sampled = self.survivors[self.belief.moments.counts[self.survivors] > 0]
        return self.belief.best_of(sampled, self.belief.moments.means)

    def _statement(self) -> str:
        return (
            f"If the best arm leads by {self._delta:g} or more, it is "
            f"selected with probability at least {1 - self.alpha:.10g}."
        )

    def _assumes(self) -> list[str]:
        counts = self.belief.moments.counts
        noise = assumptions.about_noise(self.task, counts[self._rule().arm], counts.min())
        return [assumptions.LEADER, *noise]

    def _doubts(self, alpha: float | None = None) -> Iterable[Doubt]:
        """Those that matter at `alpha`, which for a part of a larger procedure is the whole's."""
        if not self._finished:
            return ()
        if self.task.binary:
            return [assumptions.BINARY]
        return self._comparisons.doubts(0, self._rule().arm, alpha or self.alpha, self._checks)
