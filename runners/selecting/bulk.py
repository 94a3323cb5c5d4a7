"""How a run over thousands of options stands. Its agent asks for a stage, and hears all of it."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from allocgym.envs import Batch, Outcomes, Task
from allocgym.envs.messages.outcomes import Block
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import Agent, Rule
from allocgym.policies.auto.question import MeasuredBlock
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.standing import (
    ATTEMPTS,
    MOST_FAILURES,
    Calls,
    Failure,
    Standing,
)
from allocgym.runners.selecting.stages import Stage, StageLog
from allocgym.simmodels.support import FloatArray, IntArray, checks

_HOPELESS = -1e30  # A dropped option's outcome while no other has had one.


class Bulk(Standing):
    """A failed call is made again before the agent hears its stage.

    An option that is dropped is not called again. The agent is told that it had very poor outcomes,
    which also steers a surface away from the options like it.
    """

    def __init__(self, agent: Agent, task: Task, goal: Goal, seed: int, workers: int) -> None:
        self._agent, self._task, self.goal = copy.deepcopy(agent), task, goal
        self._agent.reset(task, child_seed(seed, "agent"))
        self._ahead = 2 * workers if workers > 1 else 1  # Of single samples, if it counts those.
        self.seed, size = child_seed(seed, "calls"), len(task.arms)
        self._log = StageLog(self.seed, task.paired)
        self.made, self.worked, self.first_failure, self.dropped = 0, False, None, set()
        self.asked = self._told = self._overruled = 0
        """`asked` counts the calls of all the stages so far, whether or not they have ended."""
        self.failures, self._started, self._streaks = np.zeros((3, size), dtype=np.int64)
        self._has_worked, self._closed = np.zeros((2, size), dtype=bool)
        self._range = np.full((2, len(goal.names)), np.inf) * [[1], [-1]]
        self._boolean, self._thinking = True, False
        self._open_order(np.empty(0, np.int64), np.empty(0, np.int64))

    @property
    def task(self) -> Task:
        return self._task

    @property
    def agent(self) -> Agent:
        return self._agent

    @property
    def open(self) -> slice:
        return slice(None)

    def log(self) -> StageLog:
        return self._log

    def recommend(self) -> Rule:
        rule = self._agent.recommend()
        if (guarantee := getattr(rule, "guarantee", None)) is None:
            return rule
        if self._overruled and not getattr(self._agent, "anytime_valid", False):
            reason = f"{self._overruled:,} of the samples are not those that the procedure would"
            rule.guarantee = guarantee.voided(f"{reason} have chosen")
        elif self._closed[rule.select()[0]]:
            rule.guarantee = guarantee.voided("the option that it chose kept failing")
        elif guarantee and self.dropped:
            rule.guarantee = replace(guarantee, statement=f"Among the open arms: {guarantee}")
        return rule

    def next_stage(self, room: float) -> Stage | None:
        """At most `room` calls, or `None` if there are none left to make."""
        while room > 0 and len(self.dropped) < len(self._closed):
            waiting = self._waiting()
            if retry := bool(waiting.any()):
                rows = self._options[waiting], self._replications[waiting], np.ones(waiting.sum())
            elif wanted := self._ask():
                self._open_order(*wanted)
                arms, counts = (column[~self._closed[wanted[0]]] for column in wanted)
                rows = arms, self._started[arms] - counts, counts
            else:
                break
            options, starts, sizes = (column.astype(np.int32) for column in rows)
            sizes = np.minimum(sizes, room - (sizes.cumsum() - sizes)).astype(np.int32)
            if (used := sizes > 0).any():
                stage = Stage(self.asked, options[used], starts[used], sizes[used], retry)
                self.asked += stage.size
                return stage
            self.tell()
        return None

    def follow(self, stage: Stage) -> None:
        """Take a stored stage for the next, whether or not the agent would ask for it now."""
        self.asked = stage.first + stage.size
        if stage.retry:
            return
        self.tell()
        wanted = None if self._overruled else self._ask(stage.size)
        while wanted and self._closed[wanted[0]].all():  # Such an order left no stage.
            self._open_order(*wanted)
            self.tell()
            wanted = self._ask(stage.size)
        missing = stage.counts
        if wanted:
            places = np.searchsorted(wanted[0], stage.options).clip(max=len(wanted[0]) - 1)
            missing = (missing - wanted[1][places] * (wanted[0][places] == stage.options)).clip(0)
        self._overruled += int(missing.sum())
        arms, counts = stage.options.astype(np.int64), stage.counts.astype(np.int64)
        if wanted and (closed := self._closed[wanted[0]]).any():
            arms, counts = _summed(np.r_[arms, wanted[0][closed]], np.r_[counts, wanted[1][closed]])
        self._started[stage.options] = stage.starts
        self._open_order(arms, counts)

    def hear(self, stage: Stage) -> None:
        """Take in the calls that have ended, and tell the agent if that completes its order."""
        calls = self._log.add(stage)
        self.made, self._boolean = self.made + len(calls.ids), self._boolean and stage.boolean
        if (good := calls.good).any():
            signed = zip(self.goal.names, self.goal.signs, strict=True)
            values = np.array([sign * calls.output(name)[good] for name, sign in signed])
            self._note(calls.options[good], calls.replications[good], values)
        if stage.errors:
            self._count_failures(calls)
        if not self._waiting().any():
            self.tell()

    def tell(self) -> None:
        """Give the agent what has come of its order, unless Ctrl-C caught it in mid-thought."""
        self._values[:, self._waiting(closed=True)] = self._stand_ins()[:, None]
        known = ~np.isnan(self._values[0])
        arms, values = self._options[known], self._values[:, known]
        self._open_order(arms[:0], arms[:0])
        if len(arms) and not self._thinking:
            arms, counts = np.unique(arms, return_counts=True)
            batch = Batch.from_columns(arms, np.empty((len(arms), 0)), counts)
            outcomes = MeasuredBlock(batch, self._told, values[0], self._boolean)
            others: list[Outcomes] = [Block(batch, self._told, own) for own in values[1:]]
            outcomes.others, self._thinking = others, True
            self._agent.observe(outcomes)
            self._told, self._thinking = self._told + batch.size, False

    def _ask(self, least: int = 1) -> tuple[IntArray, IntArray] | None:
        """The arms that the agent wants, in rising order, and how many samples of each."""
        agent, left = self._agent, (self._task.budget or np.inf) - self._told
        arms, counts, total = [], [], 0
        patient = getattr(agent, "counts_pending", False)
        while not agent.done and total < min(max(self._ahead, least) if patient else 1, left):
            action: Any = agent.act(None)
            batch = action if isinstance(action, Batch) else Batch(action)
            checks.index("arm", batch.arms.max(), len(self._closed))
            arms.append(batch.arms)
            counts.append(batch.replications)
            total += batch.size
        return _summed(np.concatenate(arms), np.concatenate(counts)) if total else None

    def _open_order(self, arms: IntArray, counts: IntArray) -> None:
        """Make room for the outcomes that the agent is to hear next, by arm and replication."""
        self._options = arms.repeat(counts)
        offsets = self._started[arms] - (counts.cumsum() - counts)
        self._replications = np.arange(len(self._options)) + offsets.repeat(counts)
        self._values = np.full((len(self.goal.names), len(self._options)), np.nan)
        self._started[arms] += counts

    def _waiting(self, closed: bool = False) -> np.ndarray:
        return np.isnan(self._values[0]) & (self._closed[self._options] == closed)

    def _note(self, options: IntArray, replications: IntArray, values: FloatArray) -> None:
        self.worked = self._has_worked[options] = True
        self._streaks[options] = 0
        lowest, highest = self._range
        self._range = np.array([np.fmin(lowest, values.min(1)), np.fmax(highest, values.max(1))])
        if len(self._options):
            keys, own = self._options << 32 | self._replications, options << 32 | replications
            places = np.searchsorted(keys, own).clip(max=len(keys) - 1)
            wanted = (keys[places] == own) & np.isnan(self._values[0, places])
            self._values[:, places[wanted]] = values[:, wanted]

    def _count_failures(self, calls: Calls) -> None:
        failed, first = calls.options[~calls.good], int(calls.good.argmin())
        self.first_failure = self.first_failure or Failure(
            calls.options.item(first), calls.seeds.item(first), calls.errors[first]
        )
        np.add.at(self.failures, failed, 1)
        failed = failed[~np.isin(failed, calls.options[calls.good])]
        np.add.at(self._streaks, failed, 1)
        limits = np.where(self._has_worked[failed], MOST_FAILURES, ATTEMPTS)
        hopeless = failed[self._streaks[failed] >= limits]
        self._closed[hopeless] = True
        self.dropped.update(hopeless.tolist())

    def _stand_ins(self) -> FloatArray:
        """Of each output, a value below all that were seen, as far as the task allows that."""
        task, (lowest, highest) = self._task, self._range
        poor = np.full(len(lowest), _HOPELESS)
        if self.worked:
            poor = lowest - np.where(highest > lowest, highest - lowest, np.abs(lowest) + 1)
        ends = (0, 1) if task.binary else task.bounds or (-np.inf, np.inf)
        poor[0] = max(poor[0], min(self.goal.signs[0] * end for end in ends))
        return poor


def _summed(arms: IntArray, counts: IntArray) -> tuple[IntArray, IntArray]:
    distinct, places = np.unique(arms[counts > 0], return_inverse=True)
    return distinct, np.bincount(places, counts[counts > 0]).astype(np.int64)
