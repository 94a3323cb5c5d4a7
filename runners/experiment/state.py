"""The run state: what has been asked and told, which options are open, and the agent."""

import copy
import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from allocgym.envs import Task
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import Agent, EqualAllocation, Guarantee, Reason, Rule
from allocgym.policies.rules import SubsetRule
from allocgym.runners.experiment.closing import on_open_arms
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.log import ENDED, GOOD, LOST, UNUSED, Log, Request
from allocgym.runners.experiment.replay import Replay
from allocgym.simmodels.support import FloatArray

# Failures in a row after which an option is closed: one that has never worked, and any other.
_FIRST_FAILURES = 8
_LATER_FAILURES = 100
_ATTEMPTS_AT_A_SUBJECT = 8  # The subject may be the cause, so the sample is then given up.
_SAMPLES_ALONE = 20  # Of a last open option, if there is no budget to say.
_GROWTH = 8  # A request is one round, or up to this part of the calls so far.
_SKIPPED = "The calls that failed would have been like the rest."


class RunState:
    """An experiment at one moment. `ask` proposes calls, `add` logs them, and `tell` settles them.

    The agent learns in `catch_up` alone, from a list of those events. A fresh copy of it goes
    through them all whenever the past or the task has changed. That is also how a run resumes.

    `workers` is the number of calls that a simulation makes at once, and `None` in a live
    experiment. `seed` is the agent's.
    """

    def __init__(
        self, agent: Agent, task: Task, goal: Goal, seed: int, workers: int | None = None
    ) -> None:
        self.task = task
        self.goal = goal
        self.log = Log(len(task.arms), len(task.covariates))
        self.made = 0
        """The number of calls that have been told, failed ones included."""
        self.failed: list[int] = []
        self.closed: dict[int, None] = {}
        """The options that get no more calls, in the order of their closing."""
        self.worked = np.zeros(len(task.arms), dtype=bool)
        """Which options have had an outcome."""
        self._given = agent
        self._seed = seed
        self._workers = workers
        self._events: list[tuple[str, Any]] = []
        self._replay: Replay | None = None
        self._replayed = 0
        self._retries: dict[int, None] = {}  # The samples that are due another call.
        self._attempts = Counter[int]()  # The failed calls of each sample that is unsettled.
        self._streaks: dict[int, int] = {}  # Each option's failures since its last outcome.

    def ask(self, most: float = 1, subject: FloatArray | None = None) -> Request | None:
        """At most so many calls, or `None` if the agent has finished or must wait for outcomes.

        A large batch is asked for in parts. An option that always fails is then found out early,
        and a run that is resumed with another question owes little to the old one.
        """
        if most <= 0 or len(self.closed) == len(self.task.arms):
            return None
        log = self.log
        due = [sample for sample in self._retries if log.options[sample] not in self.closed]
        self._retries = dict.fromkeys(due)
        if due:
            samples = np.array(due[: int(min(most, len(due)))])
            return Request(log.options[samples], log.contexts[samples], samples)
        replay = self.catch_up()
        if self.spent:
            return None
        self._replay = None  # An agent that is interrupted is not used again.
        plan = replay.propose(subject)
        self._replay = replay
        if plan is None:
            return None
        size = int(min(max(plan.first_round_size, log.size // _GROWTH), most))
        return Request(replay.open[plan.arms[:size]], plan.contexts[:size])

    def add(self, request: Request) -> range:
        """Log calls as asked for, whether they come from `ask` or from a file."""
        calls = self.log.add(request)
        if request.retried is None:
            self._events.append(("asked", calls))
        else:
            for sample in request.retried.tolist():
                self._retries.pop(sample, None)
        return calls

    def tell(self, span: range) -> None:
        """Settle those of these calls whose replies are in the log."""
        log = self.log
        calls = span.start + np.flatnonzero(log.status[span.start : span.stop] == ENDED)
        closed = len(self.closed)
        self.made += len(calls)
        if log.errors or log.sample_of:
            calls = self._settle_troubled(calls)
        missing = np.isnan(log.output(self.goal.names[0], calls))
        log.status[calls] = np.where(missing, LOST, GOOD)
        self.worked[log.options[calls[~missing]]] = True
        self._events.append(("told", span))
        if len(self.closed) > closed:
            self._note_closed(list(self.closed)[closed:])

    def close(self, option: int) -> None:
        """Give an option no more calls, and never recommend it."""
        self.closed[option] = None
        self._note_closed([option])

    def revise(self, task: Task) -> None:
        """Go on with a task that has a larger budget, or more options after those that it had."""
        self.log.widen(len(task.arms))
        self.worked = np.pad(self.worked, (0, len(task.arms) - len(self.worked)))
        self.task = task
        self._replay = None

    def correct(self, call: int, value: float) -> None:
        """Replace a told outcome. NaN withdraws it."""
        self.log.outputs[self.goal.names[0]][call] = value
        self.log.status[call] = LOST if math.isnan(value) else GOOD
        self._replay = None

    @property
    def spent(self) -> bool:
        return self.log.samples >= (self.task.budget or math.inf)

    @property
    def answerable(self) -> bool:
        """Whether there is an outcome to recommend by, and an option to recommend."""
        return self.made > len(self.failed) and len(self.closed) < len(self.task.arms)

    def catch_up(self, forgiving: bool = False) -> Replay:
        """Take the agent through the events that it has not had.

        If it is `forgiving`, an outcome that the agent refuses is counted, and raises no error.
        """
        replay = self._replay
        self._replay = None  # An agent that is interrupted is not used again.
        if replay is None:
            replay = self._replay_from_start()
        else:
            for event in self._events[self._replayed :]:
                self._pass_on(replay, event, forgiving)
        if (self.spent or replay.finished) and self.made == self.log.size:
            replay.release()
        self._replayed = len(self._events)
        self._replay = replay
        return replay

    def recommend(self, cut_short: tuple[str, Reason] | None = None) -> Rule:
        """The agent's rule, over all of the options. Its guarantee allows for what has happened.

        `cut_short` is what ended the run, if that was neither the agent nor the budget.
        """
        replay = self.catch_up(forgiving=True)
        rule = replay.recommend()
        if (guarantee := getattr(rule, "guarantee", None)) is not None:
            rule.guarantee = self._qualified(guarantee, replay, cut_short)
        return rule if len(replay.open) == len(self.task.arms) else SubsetRule(self.task, rule)

    def _settle_troubled(self, calls: np.ndarray) -> np.ndarray:
        """Go one by one through the calls of options that have failed. Returns the other calls."""
        log = self.log
        odd = [call for call in calls.tolist() if call in log.errors or call in log.sample_of]
        troubled = np.isin(log.options[calls], [*self._streaks, *log.options[odd]])
        for call in calls[troubled].tolist():
            sample = log.sample_of.get(call, call)
            option = log.options.item(call)
            if call != sample and sample not in self._attempts:
                log.status[call] = UNUSED  # A stored retry, which today's question does not need.
            elif call in log.errors:
                self._fail(call, sample, option)
            else:
                log.status[call] = GOOD
                self.worked[option] = True
                self._streaks.pop(option, None)
                self._attempts.pop(sample, None)
                self._retries.pop(sample, None)
        return calls[~troubled]

    def _fail(self, call: int, sample: int, option: int) -> None:
        """A retry keeps its replication's number, so the option's later calls stay paired."""
        self.log.status[call] = UNUSED
        self.failed.append(call)
        self._attempts[sample] += 1
        self._streaks[option] = self._streaks.get(option, 0) + 1
        if self._streaks[option] >= (_LATER_FAILURES if self.worked[option] else _FIRST_FAILURES):
            self.closed[option] = None
        elif self.task.covariates.names and self._attempts[sample] == _ATTEMPTS_AT_A_SUBJECT:
            self.log.status[call] = LOST
            del self._attempts[sample]
        else:
            self._retries[sample] = None

    def _note_closed(self, options: list[int]) -> None:
        self._events.append(("closed", options))
        if self._replay and not self._closes_arms(self._replay.agent):
            self._replay = None

    def _closes_arms(self, agent: Agent) -> bool:
        several_open = len(self.task.arms) - len(self.closed) > 1
        return bool(self._workers) and several_open and getattr(agent, "closes_arms", False)

    def _replay_from_start(self) -> Replay:
        replay = self._new_replay()
        agent = replay.agent
        # Samples that it did not choose would void such a procedure's guarantee. A simulation can
        # avoid that. In a live experiment, whoever chose them may have looked at the outcomes.
        strict = self._workers and not (
            getattr(agent, "needs_budget", False) or getattr(agent, "anytime_valid", False)
        )
        for event in self._events:
            self._pass_on(replay, event, forgiving=True)
            if strict and replay.overruled:
                replay = self._new_replay()
                replay.reuse_log()
                break
        return replay

    def _new_replay(self) -> Replay:
        """A fresh agent. Unless it `closes_arms`, it is never shown the options that are closed."""
        task = self.task
        if task.budget:
            task = task.with_budget(max(task.budget, self.log.samples))
        agent = copy.deepcopy(self._given)
        agent.reset(task, self._seed)
        arm_of = np.arange(len(task.arms))
        if self.closed and not self._closes_arms(agent):
            kept = np.delete(arm_of, list(self.closed))
            arm_of = np.full(len(task.arms), -1)
            arm_of[kept] = np.arange(len(kept))
            agent, task = self._on_open_options(task, kept.tolist())
        return Replay(agent, task, self.log, self.goal, arm_of, self._workers)

    def _on_open_options(self, task: Task, kept: list[int]) -> tuple[Agent, Task]:
        log = self.log
        if task.budget:
            calls = np.flatnonzero(np.isin(log.options[: log.size], list(self.closed)))
            wasted = np.count_nonzero(~log.is_retry(calls))
            task = task.with_budget(max(task.budget - int(wasted), 1))
        agent, task = on_open_arms(copy.deepcopy(self._given), task, kept)
        if len(kept) == 1 and self._workers:  # Its mean is still worth knowing.
            agent = EqualAllocation("table")
            task = task.with_budget(task.budget or _SAMPLES_ALONE)
        seed = self._seed
        if task.kind == "trial":  # With the old seed it would use some random numbers twice.
            seed = child_seed(seed, f"{len(self.closed)} closed")
        agent.reset(task, seed)
        return agent, task

    def _pass_on(self, replay: Replay, event: tuple[str, Any], forgiving: bool) -> None:
        match event:
            case "asked", calls:
                replay.follow(np.arange(calls.start, calls.stop))
            case "told", calls:
                settled = self.log.status[calls.start : calls.stop] >= GOOD
                replay.tell(calls.start + np.flatnonzero(settled), forgiving)
            case "closed", options if self._closes_arms(replay.agent):
                replay.close(options)

    def _qualified(
        self, guarantee: Guarantee, replay: Replay, cut_short: tuple[str, Reason] | None
    ) -> Guarantee:
        """A procedure's guarantee is voided here, and nowhere else, for what it cannot know of."""
        log = self.log
        sampled = log.options[: log.size][log.status[: log.size] == GOOD] if self.closed else []
        if np.isin(sampled, list(self.closed)).any():
            return guarantee.voided("an arm was closed after sampling had begun", Reason.CLOSED)
        strays = replay.refused
        if not getattr(replay.agent, "anytime_valid", False):
            strays = max(strays, replay.overruled)
        if strays:
            cause = f"{strays:,} of the samples are not those that the procedure would have chosen"
            return guarantee.voided(cause, Reason.OVERRULED)
        if guarantee.reason is Reason.UNFINISHED:
            if cut_short:
                return guarantee.voided(*cut_short)
            if self.made >= (self.task.budget or math.inf):  # Calls went that the agent never saw.
                cause = f"the budget of {self.task.budget} samples ended first"
                return guarantee.voided(cause, Reason.BUDGET)
        if guarantee and self.closed:
            guarantee = replace(guarantee, statement=f"Among the open arms: {guarantee}")
        if guarantee and self.failed:
            assumes = (*guarantee.assumes, _SKIPPED)
            guarantee = replace(guarantee, assumes=assumes, statement=f"{guarantee} {_SKIPPED}")
        return guarantee
