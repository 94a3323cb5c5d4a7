"""How a run stands: the calls that have been heard, and the agent that has heard them."""

import math
from collections import Counter, deque
from typing import Any

import numpy as np

from allocgym.envs import Outcomes, Task
from allocgym.envs.messages import Sample
from allocgym.policies import Agent, Auto, EqualAllocation, Rule
from allocgym.policies.auto.question import Measurements
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.model import Replies
from allocgym.runners.experiment.standing import (
    ATTEMPTS,
    MOST_FAILURES,
    Calls,
    Failure,
    Standing,
)
from allocgym.runners.live.history import History
from allocgym.runners.live.replay import Replay
from allocgym.runners.selecting.calls import Call
from allocgym.simmodels.support import FloatArray

_ALONE = 20  # The samples of a last option, if there is no budget to say.


class Progress(Standing):
    """The `calls` in the order that they were asked for, of which the first `heard` count.

    A call that fails is made again with other random numbers, so that the option's later
    replications stay paired with the other options'.
    """

    def __init__(self, agent: Agent, task: Task, goal: Goal, seed: int, workers: int) -> None:
        self.goal, self.history, self.workers = goal, History(task), workers
        self._agent, self._seed = agent, seed
        self.calls: list[Call] = []
        self.heard = 0
        self.good: dict[int, Call] = {}
        """By decision, the call that gave its outcome."""
        self.made, self.worked, self.first_failure, self.dropped = 0, False, None, set()
        self.failures = np.zeros(len(task.arms), dtype=np.int64)
        self._problems: dict[int, str] = {}  # By id.
        self._again: deque[int] = deque()
        self._attempts, self._streaks = Counter[int](), Counter[int]()
        self._worked: set[int] = set()
        self._replay: _Replay | None = None

    @property
    def replay(self) -> Replay:
        """The agent, level with the calls. It starts again when an option is dropped."""
        if self._replay is None or self._replay.revision != self.history.revisions:
            self._replay = _Replay(self, self._agent, self._seed)
        self._replay.catch_up()
        return self._replay

    @property
    def task(self) -> Task:
        return self.history.task

    @property
    def agent(self) -> Agent:
        return self.replay.agent

    @property
    def open(self) -> list[int]:
        return self.replay.open

    def recommend(self) -> Rule:
        return self.replay.recommend()

    def log(self) -> list[Calls]:
        numbers, counts = [], Counter[int]()
        for option, _ in self.history.samples:
            numbers.append(counts[option])
            counts[option] += 1
        ended = [call for call in self.calls if call.reply]
        rows = [
            (c.id, c.option, numbers[c.decision], c.seed, c.context, self.good.get(c.decision) is c)
            for c in ended
        ]
        errors = np.array([self._problems.get(call.id) for call in ended], dtype=object)
        outputs = Replies.of([call.reply for call in ended if call.reply], 0).outputs
        return [Calls._make([*map(np.array, zip(*rows, strict=True)), errors, outputs])]

    def wanted(self) -> tuple[int, Sample] | None:
        """The next decision and its sample, or `None` if the agent must hear more, or is done."""
        for decision in self._again:
            arm, context = self.history.samples[decision]
            if arm not in self.dropped:
                return decision, Sample(arm, context)
        if len(self.dropped) == len(self.history.task.arms):
            return None
        sample = self.replay.propose(None)
        return sample and (len(self.history.samples), sample)

    def add(self, call: Call) -> None:
        self.calls.append(call)
        if call.decision == len(self.history.samples):
            self.history.add_sample(call.option, np.array(call.context, dtype=np.float64))
        elif call.decision in self._again:
            self._again.remove(call.decision)

    def hear(self, problem: str | None) -> None:
        """Take in the next call, which has failed if there is a `problem`."""
        call, history = self.calls[self.heard], self.history
        self.heard, self.made = self.heard + 1, self.made + bool(call.reply)
        if call.reply is None or call.decision not in history.pending:
            return
        if problem is None:
            self.good[call.decision], self._streaks[call.option] = call, 0
            self._worked.add(call.option)
            self.worked = True
            return history.add(
                {"id": call.decision, "value": call.reply.outputs[self.goal.names[0]]}
            )
        self._problems[call.id] = problem
        self.failures[call.option] += 1
        self.first_failure = self.first_failure or Failure(call.option, call.seed, problem)
        self._attempts[call.decision] += 1
        self._streaks[call.option] += 1
        limit = MOST_FAILURES if call.option in self._worked else ATTEMPTS
        if self._streaks[call.option] >= limit and call.option not in self.dropped:
            self.dropped.add(call.option)
            if len(self.dropped) < len(history.task.arms):
                history.add({"closed": history.task.arms[call.option]})
        elif self._attempts[call.decision] < ATTEMPTS:
            self._again.append(call.decision)
        else:
            history.add({"id": call.decision, "value": None})


class _Replay(Replay):
    """Lets an agent that counts pending samples run ahead, and shows it every output."""

    def __init__(self, progress: Progress, agent: Agent, seed: int) -> None:
        super().__init__(agent, progress.history, seed)
        self._progress, self._decisions = progress, list[int]()
        if len(self.open) == 1 and progress.history.closed:  # Its mean is still worth knowing.
            self._task = self._task.with_budget(self._task.budget or _ALONE)
            self.agent = EqualAllocation("table")
            self.agent.reset(self._task, seed)

    @property
    def over(self) -> bool:
        return super().over or self._made >= (self._task.budget or math.inf)

    def _must_wait(self, action: Any) -> bool:
        return not getattr(self.agent, "counts_pending", False) and super()._must_wait(action)

    def _plan(self, subject: FloatArray | None) -> None:
        super()._plan(subject)
        agent, workers, rows = self.agent, self._progress.workers, self._queued
        if isinstance(agent, Auto) and agent.anytime_valid and workers > 1:
            # Its test takes any samples, so a small stage is filled up for the workers.
            times = math.ceil(3 * workers / sum(row[2] for row in rows))
            self._queued = deque((arm, context, times * n) for arm, context, n in rows)

    def _follow(self, decision: int, taken: Sample) -> None:
        self._decisions.append(decision)
        super()._follow(decision, taken)

    def _observe(self, outcomes: Outcomes, forgiving: bool) -> None:
        goal, runs = self._progress.goal, outcomes.runs
        replies: list[Any] = [self._progress.good[self._decisions[run[0]]].reply for run in runs]
        measured = Measurements.__new__(Measurements)
        measured.runs, measured.dropped = runs, outcomes.dropped
        measured.boolean = all(reply.boolean for reply in replies)
        measured.others = [
            Outcomes.from_runs(
                [
                    (*run[:3], (sign * reply.outputs[name],))
                    for run, reply in zip(runs, replies, strict=True)
                ]
            )
            for name, sign in zip(goal.names[1:], goal.signs[1:], strict=True)
        ]
        super()._observe(measured, forgiving)
