"""An agent taken through a history, whether or not it would have made the same decisions."""

import copy
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from allocgym.envs import Batch, Outcomes
from allocgym.envs.messages import Run, Sample
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import Agent, Auto, IncompatibleTask, Rule
from allocgym.policies.rules import SubsetRule
from allocgym.runners.live.closing import on_open_arms
from allocgym.runners.live.history import History
from allocgym.simmodels.support import FloatArray, checks


class Replay:
    """A fresh copy of `agent` that goes through `history`, and then stays level with it.

    The agent is asked at each past decision, which keeps its random numbers and its counts of
    decisions where they would be. If it wants another sample than the one in the log, the log's
    takes that one's place, and `overruled` counts it. The agent sees open arms only, and numbers
    its arms and decisions among those.
    """

    def __init__(self, agent: Agent, history: History, seed: int) -> None:
        self.history, self.revision = history, history.revisions
        task, closed = history.task, set(history.closed)
        self.open = [arm for arm, label in enumerate(task.arms) if label not in closed]
        self._places = {arm: place for place, arm in enumerate(self.open)}
        self._lost = sum(arm not in self._places for arm, _ in history.samples)
        if task.budget is not None:
            task = task.with_budget(max(max(task.budget, len(history.samples)) - self._lost, 1))
        self.agent, self._task = on_open_arms(copy.deepcopy(agent), task, self.open)
        if closed and task.kind == "trial":  # Else it would use some random numbers twice.
            seed = child_seed(seed, f"{len(closed)} closed")
        self.agent.reset(self._task, seed)
        self.overruled = self.unused = 0
        """`unused` counts the outcomes that the agent refused, such as those off its design."""
        self._waits = False
        self._queued: deque[tuple[int, FloatArray, int]] = deque()
        self._out: dict[int, tuple[int, int, FloatArray]] = {}  # By the history's ids.
        self._held: list[Run] = []
        self._made = self._replayed = 0

    @property
    def over(self) -> bool:
        return self.history.spent or (self.agent.done and not self._queued)

    def needs_outcome(self, decision: int) -> bool:
        return self._waits and decision in self._out

    def catch_up(self) -> None:
        """Go through what the history has gained."""
        history = self.history
        for decision, told in history.order[self._replayed :]:
            arm, context = history.samples[decision]
            if arm not in self._places:
                continue
            if told:
                self.hear(decision, history.values[decision], forgiving=True)
            else:
                self._follow(decision, Sample(self._places[arm], context))
        self._replayed = len(history.order)
        if self.over and not self._out:
            self._release(forgiving=True)

    def propose(self, subject: FloatArray | None) -> Sample | None:
        """The agent's next sample, which `catch_up` takes off its plan once it is in the log."""
        if self.over or (self._out and self._waits and not self._queued):
            return None
        if not self._queued:
            self._plan(subject)
        arm, context, _ = self._queued[0]
        return Sample(self.open[arm], context)

    def probabilities(self) -> list[float] | None:
        """In a trial, every arm's chance in the last proposal, if the agent knows them."""
        if self._task.kind != "trial":
            return None
        own = [1.0] if len(self.open) == 1 else getattr(self.agent, "probabilities", lambda: None)()
        if own is None:
            return None
        chances = np.zeros(len(self.history.task.arms))
        chances[self.open] = own
        return chances.tolist()

    def hear(self, decision: int, value: float | None, forgiving: bool = False) -> None:
        """Pass an outcome on. An agent that waits hears a whole stage at once, and in order."""
        if decision not in self._out:
            return
        number, arm, context = self._out.pop(decision)
        if value is None:
            self._observe(Outcomes(dropped=[number]), forgiving)
        else:
            self._held.append((number, arm, context, (-value if self._task.minimize else value,)))
        if not (self._waits and (self._out or self._queued)):
            self._release(forgiving)

    def recommend(self) -> Rule:
        """The rule from every outcome that is known, those of an unfinished stage too."""
        twin = self
        if self._held:
            twin = copy.copy(self)
            twin.agent = copy.deepcopy(self.agent, {id(self._task): self._task})
            twin._release(forgiving=True)
        rule = twin.agent.recommend()
        guarantee, doubt = getattr(rule, "guarantee", None), self._doubt()
        if twin.unused and not twin.agent.done:
            rule = self._fitted_to_all() or rule
        if guarantee is not None and doubt:
            rule.guarantee = guarantee.voided(doubt)
        elif guarantee and self.history.closed:
            rule.guarantee = replace(guarantee, statement=f"Among the open arms: {guarantee}")
        return SubsetRule(self.history.task, rule) if self.history.closed else rule

    def _doubt(self) -> str | None:
        """Why a procedure's proof does not cover this history, if it does not."""
        history = self.history
        told = (n for n, value in history.values.items() if value is not None)
        if self._lost and any(history.samples[n][0] not in self._places for n in told):
            return "an arm was closed after sampling had begun"
        if self.unused or (self.overruled and not getattr(self.agent, "anytime_valid", False)):
            count = max(self.overruled, self.unused)
            return f"{count:,} of the samples are not those that the procedure would have chosen"
        return None

    def _fitted_to_all(self) -> Rule | None:
        """A rule from a model that takes outcomes in any context, which a fixed design does not."""
        history, model, sign = self.history, Auto(), -1 if self._task.minimize else 1
        runs: list[Run] = [
            (-1, self._places[arm], context, (sign * value,))
            for decision, (arm, context) in enumerate(history.samples)
            if arm in self._places and (value := history.values.get(decision)) is not None
        ]
        with suppress(IncompatibleTask, ValueError):
            model.reset(self._task.with_budget(len(history.samples)), 0)
            model.warm_start(Outcomes.from_runs(runs))
            return model.recommend()
        return None

    def _follow(self, decision: int, taken: Sample) -> None:
        if not self._queued:
            self._release(forgiving=True)
            # The log has a decision here, even if this agent has finished or cannot decide.
            with suppress(Exception):
                if not self.agent.done:
                    self._plan(taken.context if self._task.kind == "trial" else None)
        planned = self._take_from_plan(taken) if self._queued else None
        if planned is not None and _same(planned, taken):
            taken = planned
        else:
            self.overruled += 1
            if planned is not None and hasattr(self.agent, "overrule"):
                self.agent.overrule(self._made, planned, taken)
        self._out[decision] = self._made, *taken
        self._made += 1

    def _take_from_plan(self, taken: Sample) -> Sample:
        """That sample, wherever it is in the stage, or else one of the stage's commonest."""
        queued = self._queued
        place = next((i for i, row in enumerate(queued) if _same(Sample(*row[:2]), taken)), None)
        if place is None:
            place = int(np.argmax([row[2] for row in queued]))
        arm, context, left = queued[place]
        del queued[place]
        if left > 1:  # Rows take turns, so that a stage that is cut short is still even.
            queued.append((arm, context, left - 1))
        return Sample(arm, context)

    def _plan(self, subject: FloatArray | None) -> None:
        task = self._task
        action: Any = self.agent.act(subject)
        self._waits = self._must_wait(action)
        if isinstance(action, Batch):
            checks.index("arm", action.arms.max(), len(task.arms))
            self._queued.extend(action.rows)
        elif task.kind == "metamodel":
            self._queued.append((0, task.covariates.quantiles((np.asarray(action) + 1) / 2)[0], 1))
        else:
            arm, place = action if np.ndim(action) else (action, 0)
            context = task.contexts[place] if subject is None else subject
            self._queued.append((checks.index("arm", arm, len(task.arms)), context, 1))

    def _must_wait(self, action: Any) -> bool:
        """Only an agent that is made for trials can go on while outcomes are out."""
        kind = self._task.kind
        patient = kind != "restless" and "trial" in getattr(self.agent, "kinds", ())
        return kind != "trial" and (isinstance(action, Batch) or not patient)

    def _release(self, forgiving: bool) -> None:
        runs, self._held = sorted(self._held, key=lambda run: run[0]), []
        if runs:
            self._observe(Outcomes.from_runs(runs), forgiving)

    def _observe(self, outcomes: Outcomes, forgiving: bool) -> None:
        try:
            self.agent.observe(outcomes)
        except ValueError:
            if not (forgiving or self.overruled):
                raise
            if len(outcomes.runs) <= 1:
                self.unused += len(outcomes.runs)
                return
            for run in outcomes.runs:
                self._observe(Outcomes.from_runs([run]), forgiving)


def _same(first: Sample, second: Sample) -> bool:
    """Contexts may differ in their last digits, as another version of numpy can make them."""
    return first.arm == second.arm and all(
        abs(a - b) <= 1e-13 * max(abs(a), abs(b))
        for a, b in zip(first.context.tolist(), second.context.tolist(), strict=True)
    )
