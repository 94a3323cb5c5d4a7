"""An agent that follows the log, whether or not it would have made the same decisions."""

import copy
import math
from contextlib import suppress
from typing import Any

import numpy as np

from allocgym.envs import Batch, Outcomes, Task
from allocgym.envs.messages import Sample
from allocgym.policies import Agent, Auto, IncompatibleTask, Rule
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.log import GOOD, LOST, Log, translated
from allocgym.runners.experiment.messages import as_block, as_runs
from allocgym.runners.experiment.plan import Plan, Stock
from allocgym.simmodels.support import FloatArray, IntArray, checks

_SAMPLES_A_WORKER = 3  # What a small stage is filled up to, where any samples will do.


class Replay:
    """Stands between the log and an `agent`, which has just been reset on `task`.

    The agent is asked at each decision in the log, which keeps its random numbers and its counts
    where they would be. If it wants other samples than the log has, the log's take their place,
    and `overruled` counts them.

    The agent's arms are the options that are `open`, and it numbers its decisions among those.
    `workers` is `None` in a live experiment.
    """

    def __init__(
        self, agent: Agent, task: Task, log: Log, goal: Goal, arm_of: IntArray, workers: int | None
    ) -> None:
        self.agent = agent
        self.open = np.flatnonzero(arm_of >= 0)
        self.overruled = 0
        self.refused = 0
        """Counts the outcomes that the agent would not take, such as those off its design."""
        self._task = task
        self._log = log
        self._goal = goal
        self._arm_of = arm_of  # By option, with -1 for one that the agent does not have.
        self._workers = workers
        self._large_scale = task.crowded and workers is not None
        self._counts = np.zeros(len(task.arms), dtype=np.int64)
        self._decisions = 0
        self._plan = Plan.empty(task)
        self._waits = False  # Whether the agent must have all of its outcomes before it acts.
        # Each has a row of sample ids, over a row of the agent's numbers for those decisions.
        self._awaited = np.empty((2, 0), dtype=np.int64)
        self._held: list[IntArray] = []
        self._settled_by: dict[int, int] = {}  # For a sample that was retried, its last call.
        self._stock: tuple[Stock, IntArray] | None = None

    @property
    def finished(self) -> bool:
        spent = self._decisions >= (self._task.budget or math.inf)
        return spent or (self.agent.done and not self._plan.size)

    def needs_outcome(self, sample: int) -> bool:
        return self._waits and sample in self._awaited[0]

    def propose(self, subject: FloatArray | None) -> Plan | None:
        """What the agent wants next, or `None` if it has finished or must wait for outcomes."""
        while not (self.finished or self._plan.size):
            if self._waits and self._awaited.size:
                return None
            self._act(subject)
            self._serve_from_stock()
        return None if self.finished else self._plan

    def follow(self, samples: IntArray) -> None:
        """Take these samples of the log off the agent's plan."""
        samples = samples[self._arm_of[self._log.options[samples]] >= 0]
        while len(samples):
            if not self._plan.size:
                self._act_on_past(samples[0])
            # An agent that waits must not act again before it has had these outcomes.
            size = len(samples) if self._waits else max(self._plan.size, 1)
            self._take_from_plan(samples[:size])
            samples = samples[size:]

    def tell(self, calls: IntArray, forgiving: bool) -> None:
        """Pass on the outcomes of calls that settled their samples.

        An agent that waits gets all of a plan's outcomes at once, in the order that it asked.
        """
        samples = translated(calls, self._log.sample_of)
        retries = samples != calls
        self._settled_by.update(
            zip(samples[retries].tolist(), calls[retries].tolist(), strict=True)
        )
        awaited = self._awaited[0]
        arrived = awaited == samples if len(samples) == 1 else np.isin(awaited, samples)
        self._held.append(self._awaited[:, arrived])
        self._awaited = self._awaited[:, ~arrived]
        if not (self._waits and (self._awaited.size or self._plan.size)):
            self.release(forgiving)

    def close(self, options: list[int]) -> None:
        """Tell an agent that `closes_arms`, and wait for no more of those options' outcomes."""
        arms = self._arm_of[options]
        self.agent.close(arms)
        self._plan = self._plan.at(~np.isin(self._plan.arms, arms))
        self._awaited = self._awaited[:, ~np.isin(self._log.options[self._awaited[0]], options)]
        if not (self._awaited.size or self._plan.size):
            self.release()

    def reuse_log(self) -> None:
        """Let the agent run as it likes, and serve it from the log wherever that has the samples.

        A cell's replications are the same whoever asked for them first. So the agent sees just
        what it would in a run of its own, and its guarantee stands.
        """
        log = self._log
        calls = np.arange(log.size)
        samples = calls[~log.is_retry(calls)]
        for call, sample in log.sample_of.items():
            if log.status[call] in (GOOD, LOST):
                self._settled_by[sample] = call
        cells = log.cells(log.options[samples], log.contexts[samples])
        self._stock = Stock(cells), samples
        self.propose(None)

    def release(self, forgiving: bool = True) -> None:
        """Give the agent the outcomes that are held for it, even if its plan is not complete."""
        if not self._held:
            return
        held = np.concatenate(self._held, axis=1)
        self._held = []
        samples, numbers = held[:, np.argsort(held[1], kind="stable")]
        calls = translated(samples, self._settled_by)
        lost = self._log.status[calls] == LOST
        if lost.any():
            self._observe(Outcomes(dropped=numbers[lost]), forgiving)
        if not lost.all():
            self._observe(self._outcomes(calls[~lost], numbers[~lost]), forgiving)

    def recommend(self) -> Rule:
        """The rule from every outcome that is known. Those that are held go to a copy."""
        twin = self
        if self._held:
            twin = copy.copy(self)
            twin.agent = copy.deepcopy(self.agent, {id(self._task): self._task})
            twin.release()
        rule = twin.agent.recommend()
        if twin.refused and not twin.agent.done and (fitted := self._fitted_to_all()):
            fitted.guarantee = getattr(rule, "guarantee", None)
            return fitted
        return rule

    def _act(self, subject: FloatArray | None) -> None:
        action: Any = self.agent.act(subject)
        self._waits = self._must_wait(action)
        if not isinstance(action, Batch):
            self._plan = Plan.of_action(action, self._task, subject)
            return
        checks.index("arm", action.arms.max(), len(self._task.arms))
        workers = self._workers or 1
        if workers > 1 and isinstance(self.agent, Auto) and self.agent.anytime_valid:
            times = math.ceil(_SAMPLES_A_WORKER * workers / action.size)
            action = Batch.from_columns(action.arms, action.contexts, times * action.replications)
        self._plan = Plan.of_batch(action, self._counts if self._large_scale else None)

    def _act_on_past(self, sample: int) -> None:
        """The log has a decision here, even if this agent has finished or cannot decide."""
        self.release()
        with suppress(Exception):
            if not self.agent.done:
                self._act(self._log.contexts[sample].copy() if self._task.kind == "trial" else None)

    def _must_wait(self, action: Any) -> bool:
        """Agents that are made for trials can act while outcomes are out, a sample at a time."""
        kind = self._task.kind
        if self._stock:
            return True
        if kind == "trial" or (self._workers and getattr(self.agent, "counts_pending", False)):
            return False
        patient = kind != "restless" and "trial" in getattr(self.agent, "kinds", ())
        return isinstance(action, Batch) or not patient

    def _take_from_plan(self, samples: IntArray) -> None:
        arms = self._arm_of[self._log.options[samples]]
        contexts = self._log.contexts[samples]
        if self._plan.begins_with(arms, contexts):
            self._plan = self._plan.at(slice(len(samples), None))
        else:
            self._overrule(arms, contexts)
        self._await(samples)

    def _overrule(self, arms: IntArray, contexts: FloatArray) -> None:
        """Find the samples anywhere in the plan. Each that is not there displaces its last."""
        plan = self._plan
        places = Stock(self._log.cells(plan.arms, plan.contexts)).take(
            self._log.cells(arms, contexts)
        )
        left = np.delete(np.arange(plan.size), places[places >= 0])
        unplanned = np.flatnonzero(places < 0).tolist()
        self.overruled += len(unplanned)
        if hasattr(self.agent, "overrule"):
            for taken, displaced in zip(unplanned, left[::-1], strict=False):
                self.agent.overrule(
                    self._decisions + taken,
                    Sample(plan.arms.item(displaced), plan.contexts[displaced]),
                    Sample(arms.item(taken), contexts[taken]),
                )
        self._plan = plan.at(left[: max(len(left) - len(unplanned), 0)])

    def _await(self, samples: IntArray) -> None:
        numbers = np.arange(self._decisions, self._decisions + len(samples))
        self._decisions += len(samples)
        self._awaited = np.concatenate([self._awaited, [samples, numbers]], axis=1)
        if self._large_scale:
            np.add.at(self._counts, self._arm_of[self._log.options[samples]], 1)

    def _serve_from_stock(self) -> None:
        if self._stock is None:
            return
        stock, samples = self._stock
        items = stock.take(self._log.cells(self.open[self._plan.arms], self._plan.contexts))
        self._plan = self._plan.at(items < 0)
        served = samples[items[items >= 0]]
        self._await(served)
        calls = translated(served, self._settled_by)
        self.tell(calls[np.isin(self._log.status[calls], (GOOD, LOST))], forgiving=False)

    def _outcomes(self, calls: IntArray, numbers: IntArray) -> Outcomes:
        log = self._log
        arms = self._arm_of[log.options[calls]]
        signed = zip(self._goal.names, self._goal.signs, strict=True)
        values = [sign * log.output(name, calls) for name, sign in signed]
        if self._large_scale:
            return as_block(numbers.item(0), arms, values, log.boolean)
        return as_runs(numbers, arms, log.contexts[calls], values, log.boolean)

    def _observe(self, outcomes: Outcomes, forgiving: bool) -> None:
        try:
            self.agent.observe(outcomes)
        except ValueError:
            if not (forgiving or self.overruled):
                raise
            if len(outcomes.runs) <= 1:
                self.refused += len(outcomes)
                return
            for run in outcomes.runs:
                self._observe(Outcomes.from_runs([run]), forgiving)

    def _fitted_to_all(self) -> Rule | None:
        """A rule from a model that takes outcomes in any context, which a fixed design does not."""
        log = self._log
        calls = np.flatnonzero(log.status[: log.size] == GOOD)
        calls = calls[self._arm_of[log.options[calls]] >= 0]
        model = Auto()
        with suppress(IncompatibleTask, ValueError):
            model.reset(self._task.with_budget(log.samples), 0)
            model.warm_start(self._outcomes(calls, np.full(len(calls), -1)))
            return model.recommend()
        return None
