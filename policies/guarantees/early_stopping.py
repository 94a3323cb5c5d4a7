"""Stopping any agent once its samples certify a good choice."""

import math
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import Agent, Wrapper, checked_guarantee, indifference_zone, inner_agent
from allocgym.policies.baselines.static import EqualAllocation
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.comparisons import KEPT, Comparisons
from allocgym.policies.guarantees.in_order import InOrder
from allocgym.policies.rules import Guarantee, Reason, Rule, assumptions, resting_on
from allocgym.policies.rules.assumptions import Doubt
from allocgym.simmodels.statistics.sequences import gap_bounds, threshold
from allocgym.simmodels.support import FloatArray, checks

_GROWTH = 1.02  # Of the samples, from one look at the test to the next.


class EarlyStopping(Wrapper):
    """Lets any agent allocate, and stops once an anytime-valid test certifies a good choice.

    What it certifies is that the arm with the best sample mean is within `delta` of the best arm,
    in every context at once. With probability at least 1 − `alpha` it never certifies wrongly,
    however `agent` samples. The test is run each time that the samples have grown by 2%. Until it
    passes, the rule is `agent`'s, and its `guarantee` does not hold.

    It takes selection tasks and trials with two or more arms, and selects by the mean. The
    candidate contexts must list the whole population. It assumes that outcomes are binary, within
    declared bounds, or normal with any variances, and waits while others are clearly skewed or
    show no spread. It also stops, with no guarantee, if `agent` does or the budget ends.

    Args:
        agent: The agent that chooses the samples. The default is equal allocation. One that seldom
            samples some arm, as Thompson sampling does, delays the end.
        delta: The indifference zone δ: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`, which must then be above zero.
        alpha: The probability allowed of ever certifying wrongly.
        on_average: Whether to certify only that the selected arm's gap to the best averages less
            than `delta` over the population, which comes sooner than in every context.
        max_samples: The budget that `agent` is given if the task has none.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import EarlyStopping, TopTwoThompson
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Slippage-v0", arms=3, sd=1, budget=None)
        >>> agent = EarlyStopping(TopTwoThompson(), delta=0.5, alpha=0.05)
        >>> rule = run_episode(env, agent, seed=0).rule
        >>> rule.select().tolist(), rule.guarantee.holds, agent.gap_bound() < 0.5
        ([0], True, True)
    """

    kinds = ("selection", "trial")
    anytime_valid = True

    def __init__(
        self,
        agent: Agent | None = None,
        delta: float | None = None,
        alpha: float = 0.05,
        *,
        on_average: bool = False,
        max_samples: int = 1_000_000,
    ) -> None:
        self.agent = EqualAllocation("table") if agent is None else inner_agent(agent)
        self.oracle = self.agent.oracle
        self.delta, self.alpha = checked_guarantee(delta, alpha)
        self.on_average = checks.flag("on_average", on_average)
        self.max_samples = checks.whole("max_samples", max_samples, 1)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._delta = indifference_zone(self, self.delta)
        self.require(
            task.lists_population,
            "needs finitely many contexts, all of them among the candidate contexts. For other "
            "populations use TwoStagePlus, PairedTwoStage or RSCC",
        )
        self._budget = task.budget or self.max_samples
        looks = np.ceil(_GROWTH ** np.arange(math.log(self._budget, _GROWTH))).astype(int).tolist()
        # As checkpoints, the looks make an agent cut its batches evenly.
        self._inner_task = task.limited(self._budget, [n for n in looks if n <= self._budget])
        self.agent.reset(self._inner_task, seed)
        self._table = TableBelief(task, self.rng)
        kept = max(KEPT // self._table.counts.size, 1000)
        self._comparisons = Comparisons(self._table, self._delta, kept)
        self._members = task.candidate_shares > 0
        pairs = int(self._members.sum()) * (len(task.arms) - 1)
        self._level = threshold(self.alpha, pairs, independent=not task.paired)
        self._asked = 0
        self._next_look = 1
        self._in_order = InOrder()
        self._rest: Batch | None = None
        self._certified: Rule | None = None
        self.done = self.agent.done

    def act(self, observation: Any = None) -> Any:
        room = self.task.room(self._asked) or self._budget
        if self.done:
            raise RuntimeError("EarlyStopping is done: call recommend(), or reset()")
        action = self._rest or self.agent.act(observation)
        if isinstance(action, Batch):
            action, self._rest = action.split(min(room, self._inner_task.room(self._asked) or room))
        self._asked += action.size if isinstance(action, Batch) else 1
        return action

    def observe(self, outcomes: Outcomes) -> None:
        self.agent.observe(outcomes)
        # An outcome in another context says nothing certain about any candidate context.
        due = self._in_order.release(outcomes, self._asked)
        listed = Outcomes.from_runs([run for run in due if run[2] in self.task.candidates])
        self._comparisons.observe(listed)
        spent = self._asked >= self._budget
        if self._certified is None and (self._asked >= self._next_look or spent):
            self._next_look = self._asked + (
                0 if spent else self._inner_task.room(self._asked) or 0
            )
            if self._gap_bound(0) < self._delta and self.gap_bound() < self._delta:
                self._certified = self._table.rule()
        self.done = self._certified is not None or spent or (self.agent.done and not self._rest)

    def gap_bound(self) -> float:
        """Find the smallest `delta` that could be certified now. It is valid at all times at once.

        Returns:
            An upper confidence bound on how far the arm with the best sample mean trails the best
            arm, in the outcome's units. It is the largest over the contexts or, with `on_average`,
            the population's mean. It is infinite while some arm has too few outcomes.
        """
        return self._gap_bound(self._hidden()[0][self._members])

    def _hidden(self) -> tuple[FloatArray, list[Doubt]]:
        """How much better than it seems each rival may be, for clear skew or no spread, and why."""
        table = self._table
        doubts = []
        hidden = np.zeros(table.counts.shape)
        if self.task.width is None and table.counts[self._members].all():
            for point in np.flatnonzero(self._members).tolist():
                chosen = int(table.turns.best(table.means[point]))
                for rival in set(range(len(self.task.arms))) - {chosen}:
                    for sample in self._comparisons.apart(point, chosen, rival):
                        doubt = sample.amount and self._comparisons.doubt(
                            sample, point, len(hidden)
                        )
                        if doubt:
                            hidden[point, rival] += sample.amount
                            doubts.append(doubt)
        return hidden, doubts

    def _gap_bound(self, hidden: FloatArray | float) -> float:
        task = self.task
        table = self._table
        members = self._members
        counts = table.counts[members]
        variances = table.squares[members] / np.maximum(counts, 1)
        if task.width:  # Hoeffding's lemma: nothing in a range is more variable than this normal.
            variances = np.full(counts.shape, task.width**2 / 4)
        elif task.noise_sd is not None:
            variances = task.noise_sd**2 + np.zeros(counts.shape)
        known = bool(task.width) or task.noise_sd is not None
        means = table.means[members]
        bounds = gap_bounds(
            counts, means + hidden, variances, known, self._level, table.turns.best(means)
        )
        return float(bounds @ task.candidate_shares[members] if self.on_average else bounds.max())

    def recommend(self) -> Rule:
        where = ""
        if len(self.task.contexts) > 1:
            where = " on average over the contexts" if self.on_average else " in every context"
        statement = (
            f"The selected arm is within {self._delta:g} of the best{where} with probability "
            f"at least {1 - self.alpha:.10g}."
        )
        guarantee = Guarantee(
            self._delta, self.alpha, True, statement, not self.on_average, self.on_average
        )
        # Doubts hold the test up, so they remain only if it would have passed but for them.
        held_up = not self._certified and self._gap_bound(0) < self._delta
        guarantee = resting_on(guarantee, self._assumes(), self._hidden()[1] if held_up else ())
        rule = self._certified or self.agent.recommend()
        settled = self._certified or guarantee.doubts
        rule.guarantee = guarantee if settled else guarantee.voided(*self._shortfall())
        return rule

    def _assumes(self) -> list[str]:
        if self.task.width:
            return [assumptions.bounded(self.task)]
        table = self._table
        counts = table.counts[self._members]
        chosen = counts[np.arange(len(counts)), table.turns.best(table.means[self._members])]
        return assumptions.about_noise(self.task, chosen.min(), counts.min())

    def diagnostics(self) -> dict[str, float]:
        bound = self.gap_bound()
        return {"gap_bound": bound} if math.isfinite(bound) else {}

    def _shortfall(self) -> tuple[str, Reason]:
        if self._asked < self._budget:
            return "the test has not certified a choice", Reason.UNFINISHED
        limit = "the budget" if self.task.budget else "max_samples"
        return f"{limit} of {self._budget} samples ended first", Reason.BUDGET
