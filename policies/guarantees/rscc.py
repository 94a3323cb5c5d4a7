"""Selection with covariates as classification (Keslin et al. 2022)."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Run, Sample, Task
from allocgym.policies.base import (
    Agent,
    IncompatibleTask,
    Turns,
    inner_agent,
    side_stream,
)
from allocgym.policies.beliefs import Pipeline
from allocgym.policies.guarantees.kn import KN
from allocgym.policies.numerics.designs import as_design, design_points
from allocgym.policies.rules import (
    ClassifierRule,
    FixedRule,
    Guarantee,
    NearestRule,
    Reason,
    Rule,
    assumptions,
)
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import checks

LARGEST_DEFAULT_DESIGN = 64
_NO_CONTEXT = np.empty(0)


class RSCC(Agent):
    """Ranking and selection with covariates as classification (Keslin et al. 2022, algorithm 1).

    It runs a single-context agent separately at each design point, and classifies any other context
    by the arms selected at those points. It assumes nothing about how means vary with the
    covariates. Its guarantee is that of `agent`, for each design point on its own; between the
    points the rule is only as good as the design is dense. If a vote or a classifier overrules the
    choice at a design point, or a budget ends first, the rule's `guarantee` does not hold.

    It takes the selection tasks that `agent` would take in one context. With `KN` it stops by
    itself, so give the environment `budget=None`. It counts pending samples if `agent` does.

    Args:
        delta: The default agent's indifference zone: the smallest difference in means that matters,
            in the outcome's units. The default is the task's `delta`.
        alpha: The default agent's probability of error at each design point, by default 0.05.
        n0: The default agent's first-stage samples of each arm at each point, by default 20.
        design: The contexts to sample in: a `Design`, its name ("factorial", "extreme", "minimax"
            or "latin hypercube"), or rows of contexts. The default is the task's candidate
            contexts or, if there are over 64, about 64 contexts typical of the population.
        agent: The agent to copy to each point: any for a single context, but not an oracle. The
            default is `KN(delta, alpha, n0)`; with another, leave those three out. One that needs a
            budget gets an equal share at each point.
        neighbours: How many of the nearest design points vote on a context's arm. Distance is on
            standardised numbers, with categories as indicators.
        classifier: A model with scikit-learn's `fit` and `predict`, to use in place of the vote. A
            copy is fitted to the design points, encoded in the same way. A rule that holds a
            classifier cannot be saved.

    Attributes:
        agents: The agent at each design point, after `reset`.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import RSCC
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Linear-v0", arms=3, covariates=1, sd=2, budget=None)
        >>> agent = RSCC(delta=1, design=[[0.25], [0.75]])
        >>> rule = run_episode(env, agent, seed=0).rule
        >>> rule.select([[0.2], [0.9]]).tolist()
        [0, 0]
        >>> rule.guarantee.holds, rule.guarantee.design_only
        (True, True)
    """

    kinds = ("selection",)
    heeds_utility = True  # If its agent does.

    def __init__(
        self,
        delta: float | None = None,
        alpha: float | None = None,
        n0: int | None = None,
        design: Any = None,
        *,
        agent: Agent | None = None,
        neighbours: int = 1,
        classifier: Any = None,
    ) -> None:
        given: dict[str, Any] = {"delta": delta, "alpha": alpha, "n0": n0}
        given = {name: value for name, value in given.items() if value is not None}
        if isinstance(delta, Agent):
            raise ValueError(f"name the agent: RSCC(agent={delta!r})")
        if agent is not None and given:
            raise ValueError(f"{', '.join(given)} would be ignored: set that on the agent itself")
        self.agent = KN(**given) if agent is None else inner_agent(agent)
        if self.agent.oracle:
            raise ValueError(f"agent cannot be an oracle, got {self.agent!r}")
        self.counts_pending = self.agent.counts_pending
        self.design = as_design(design)
        self.neighbours = checks.whole("neighbours", neighbours, 1)
        self.classifier = classifier
        if classifier is not None:
            if isinstance(classifier, type) or not hasattr(classifier, "fit"):
                raise ValueError(
                    f"classifier must have fit() and predict(), got {checks.show(classifier)}"
                )
            if self.neighbours != 1:
                raise ValueError("neighbours would be ignored: give it or a classifier, not both")

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        if self.design is not None:
            points = np.unique(design_points(self.design, task.covariates, self.rng), axis=0)
        elif len(task.contexts) <= LARGEST_DEFAULT_DESIGN:
            points = task.contexts
        else:
            points = task.covariates.covering(task.covariates.typical(LARGEST_DEFAULT_DESIGN))
        self._points = ContextSet(task.covariates.schema, points)
        self._turns = Turns(self._points, len(task.arms), side_stream(seed))
        self.require(
            self.neighbours <= len(points),
            f"has neighbours = {self.neighbours}, but only {len(points)} design point(s)",
        )
        local = replace(task, covariates=None, contexts=None, checkpoints=())  # type: ignore[arg-type]
        self.needs_budget = self._start(local, 0).needs_budget  # It may depend on the task.
        self._budgets = self._share_budget(len(points))
        self.agents = [
            self._start(local.limited(budget), int(self.rng.integers(2**63)))
            for budget in self._budgets
        ]
        self.anytime_valid = self.agents[0].anytime_valid
        self.counts_pending = self.agents[0].counts_pending
        self._pipeline = Pipeline(self._points, len(task.arms))
        self._classifier_seed = int(self.rng.integers(2**32))
        self._spent = [0] * len(points)
        self._wanted = np.zeros((len(points), len(task.arms)), dtype=np.int64)
        self._idle = set(range(len(points)))  # The points whose agents have had all they asked for.
        self._last: tuple[bytes, Batch] | None = None
        self._update_done()

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(max(sum(self._spent), self._pipeline.asked))
        if self.done:
            raise RuntimeError("RSCC is done: call recommend(), or reset()")
        if self.counts_pending:
            return self._not_yet_asked(room)
        if len(self._idle) == len(self.agents):  # A new round begins once the last is all in.
            for point in filter(self._active, range(len(self.agents))):
                self._consult(point)
            if self.task.budget is not None:
                self._wanted = self._turns.apportion(
                    self._wanted, self.task.budget - sum(self._spent)
                )
            self._idle = set(np.flatnonzero(~self._wanted.any(axis=1)).tolist())
        # Most rounds ask for the same as the last, so its batch is kept.
        request = self._wanted.tobytes()
        if self._last and self._last[0] == request and self._last[1].size <= (room or np.inf):
            return self._last[1]
        batch = self._turns.batch(self._wanted, room)
        if batch.size == self._wanted.sum():
            self._last = request, batch
        return batch

    def observe(self, outcomes: Outcomes) -> None:
        # An agent that counts its pending samples has ids of its own, so it goes by the arms.
        sorted_out: dict[int, list[Run]] = {}
        for decision, arm, context, values in outcomes.runs:
            checks.index("arm", arm, len(self.task.arms))
            run = -1 if self.counts_pending else decision, arm, _NO_CONTEXT, values
            sorted_out.setdefault(self._points.position(context), []).append(run)
        for point, runs in sorted_out.items():
            self.agents[point].observe(Outcomes.from_runs(runs, (), outcomes.boolean))
            wanted = self._wanted[point].tolist()
            for _, arm, _, values in runs:
                wanted[arm] = max(wanted[arm] - len(values), 0)
                self._spent[point] += len(values)
            self._wanted[point] = wanted
            if not any(wanted):
                self._idle.add(point)
        if self._pipeline.size:
            for decision, arm, context, values in outcomes.runs:
                self._pipeline.settle(decision, arm, context, len(values))
            for decision in outcomes.dropped:
                self._pipeline.drop(decision)
        self._update_done()

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        if taken.context in self._points:
            self._pipeline.replace(decision, planned, taken)
        else:  # Its outcome will be refused.
            self._pipeline.drop(decision)

    def recommend(self) -> Rule:
        rules = [agent.recommend() for agent in self.agents]
        known = [p for p, agent in enumerate(self.agents) if self._spent[p] or agent.done] or [0]
        points = self._points.points[known]
        choices = np.array([rules[point].select()[0] for point in known])
        rule: Rule
        if len(set(choices)) == 1:  # Most classifiers refuse a single class.
            rule = FixedRule(self.task, choices[0])
        elif self.classifier is None:
            rule = NearestRule(self.task, points, choices, min(self.neighbours, len(known)))
        else:
            rule = ClassifierRule(self.task, self._fresh_classifier(), points, choices)
        guarantees = [local.guarantee for local in rules if local.guarantee is not None]
        if guarantees:
            rule.guarantee = self._combine(guarantees, (rule.select(points) == choices).all())
        return rule

    def _consult(self, point: int) -> None:
        action = self.agents[point].act(None)
        for arm, _, count in action.rows if isinstance(action, Batch) else [(action, None, 1)]:
            self._wanted[point, arm] += count

    def _not_yet_asked(self, room: int | None) -> Batch:
        """What the agents want that is not pending, after a new round if there is none.

        A sample that was dropped or overruled is still wanted, and so is asked for again.
        """
        pending = self._pipeline.counts()
        while (self._wanted <= pending).all():
            totals = enumerate(self._wanted.sum(axis=1).tolist())
            if not (points := [point for point, total in totals if self._active(point, total)]):
                raise RuntimeError("RSCC has asked for all it needs: observe what is pending")
            for point in points:
                self._consult(point)
        batch = self._turns.batch((self._wanted - pending).clip(min=0), room)
        self._pipeline.add_batch(batch)
        return batch

    def _start(self, task: Task, seed: int) -> Agent:
        agent = copy.deepcopy(self.agent)
        agent._checks = len(self._points)  # type: ignore[attr-defined]
        try:
            agent.reset(task, seed)
        except IncompatibleTask as error:
            raise IncompatibleTask(f"RSCC cannot use its agent here: {error}") from None
        return agent

    def _share_budget(self, points: int) -> list[int | None]:
        """Equal shares for an agent that spends all it has; otherwise one common budget."""
        budget = self.task.budget
        if budget is None or not self.needs_budget:
            return [budget] * points
        self.require(budget >= points, f"has {points} design points, but a budget of only {budget}")
        return [
            (budget + points - 1 - turn) // points
            for turn in self._points.farthest_first.argsort().tolist()
        ]

    def _active(self, point: int, wanted: int = 0) -> bool:
        budget = self._budgets[point] or np.inf
        return not self.agents[point].done and self._spent[point] + wanted < budget

    def _update_done(self) -> None:
        spent_all = self.task.budget is not None and sum(self._spent) >= self.task.budget
        self.done = spent_all or not any(map(self._active, range(len(self.agents))))

    def _fresh_classifier(self) -> Any:
        classifier = copy.deepcopy(self.classifier)
        if hasattr(classifier, "get_params"):  # Left unseeded, it would use global random state.
            settings = classifier.get_params().items()
            unseeded = [
                key for key, value in settings if key.endswith("random_state") and value is None
            ]
            classifier.set_params(**dict.fromkeys(unseeded, self._classifier_seed))
        return classifier

    def _combine(self, guarantees: list[Guarantee], keeps_choices: bool) -> Guarantee:
        """The guarantee at the point with the fewest samples, or the first that does not hold."""
        least = guarantees[int(np.argmin(self._spent[: len(guarantees)]))]
        everywhere = self.task.lists_population and all(
            context in self._points for context in self.task.contexts
        )
        where = f"In each of the population's {len(guarantees)} contexts"
        if not everywhere:
            where = f"Only at each of the {len(guarantees)} design points, not for the population"
            assumes = (*least.assumes, assumptions.DESIGN_ONLY)
            least = replace(least, design_only=True, assumes=assumes)
        for point, local in enumerate(guarantees):
            if local.doubts:
                context = self._points.rows[point].tolist()
                statement = f"{local} That was in context {context}." if context else str(local)
                return replace(
                    least,
                    holds=False,
                    statement=statement,
                    doubts=local.doubts,
                    reason=local.reason,
                )
        if broken := [local for local in guarantees if not local.holds]:
            if sum(self._spent) == self.task.budget:
                cause = f"the budget of {self.task.budget} samples ended first"
                return least.voided(cause, Reason.BUDGET)
            return replace(
                least, holds=False, statement=broken[0].statement, reason=broken[0].reason
            )
        if not keeps_choices:
            return least.voided("the classifier overrules the choice at a design point")
        statement = f"{where}: {least}"
        if not everywhere:
            statement += f" {assumptions.DESIGN_ONLY}"
        return replace(least, statement=statement)
