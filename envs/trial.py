"""Subjects arrive, the agent picks their arms, and outcomes come late."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete

from allocgym.envs.base import Step
from allocgym.envs.messages import LinearModel, Outcomes, Run
from allocgym.envs.messages.trial_observation import TrialObservation
from allocgym.envs.sampling.blocks import Blocks
from allocgym.envs.sampling.drift import Drift
from allocgym.envs.sampling.streams import stream
from allocgym.envs.sampling.tally import Observation
from allocgym.envs.scoring import Score
from allocgym.envs.simulated import SimulatedEnv, task_for
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray, IntArray, checks, pd
from allocgym.simmodels.traces import Traced
from allocgym.simmodels.trial import COHORT, Calendar, Timing, Trial


class Subjects(NamedTuple):
    """Those enrolled so far. `outcomes` are in the simulator's sign, and NaN for a dropout.

    `drift` is how far the means had moved for the average subject.
    """

    contexts: FloatArray
    arms: IntArray
    outcomes: FloatArray
    drift: float


class TrialEnv(SimulatedEnv, Traced):
    """An adaptive trial: assign an arm to each arriving subject, while outcomes may come late.

    Subjects are drawn from the simulator's population. The last step delivers all that is pending.
    The reward is minus the opportunity cost of choosing by sample means.

    The observation begins with the waiting subject's covariates, which `task.subject` reads back
    exactly.
    Then come the count, sample mean and standard deviation of each arm at each candidate context,
    each arm's log(1 + pending outcomes), and last the share of the budget that is left.

    Args:
        simulator: What makes the outcomes: an instance of a `Simulator`, such as a
            `FunctionSimulator` around your own function.
        budget: The number of subjects in the trial. With `None` it lasts until the agent stops.
        delay: How late outcomes come. With a whole number, an outcome is known once that many later
            subjects have had their arms, so 0 is at once. With a scipy.stats distribution of
            times, subjects arrive at random and outcomes can come out of order.
        arrivals: A scipy.stats distribution of the time between subjects, only for a `delay`
            that is a distribution. By default it is exponential with mean 1.
        dropout: The probability that a subject never gives an outcome. When it would have been due,
            their id comes in `outcomes.dropped`.
        drift: How far every arm's mean moves with calendar time, in the simulator's own sign. A
            number is the change from the first subject to the last of the budget, at a steady rate.
            A function gets a subject's time of arrival, which with a whole `delay` is their number
            from 0. Binary outcomes stay binary, and their chances move. Agents are not told.
        model: A `LinearModel` of the outcomes that agents are told, and use by default.
        contexts: The candidate contexts by which the observation groups outcomes, one row of
            covariates for each. By default they are the whole population if that has at most 1,024
            contexts, and otherwise a fixed space-filling set.
        delta: The indifference zone, in the outcomes' units: a selected arm that is less than this
            far from the best counts as good. With 0, only the best does.
        reward: When the reward is paid: "terminal" at the end of the episode, or "dense" at every
            step, as the change in the loss. The total is the same.
        scoring: Whether to find the true means. Without them every reward is 0 and there are no
            scores, but no replications are spent on estimating the truth.
        truth_samples: If the simulator has no `mean`, the number of extra replications of each arm
            from which the truth is estimated. They do not count against the budget.
        render_mode: "rgb_array" for `render` to give a picture, or `None`.

    Example:
        >>> from allocgym.envs import TrialEnv
        >>> from allocgym.simmodels import BernoulliArms
        >>> env = TrialEnv(BernoulliArms([0.3, 0.5]), budget=5, delay=2)
        >>> observation, info = env.reset(seed=0)
        >>> for arm in (0, 1, 0, 1, 0):
        ...     *_, info = env.step(arm)
        ...     print(info["outcomes"].ids)  # The subjects whose outcomes are now known.
        []
        []
        [0]
        [1]
        [2 3 4]
    """

    def __init__(
        self,
        simulator: Simulator,
        budget: int | None,
        delay: Any = 0,
        *,
        arrivals: Any = None,
        dropout: float = 0.0,
        drift: float | Callable[[float], float] = 0.0,
        model: LinearModel | None = None,
        contexts: Any = None,
        delta: float = 0.0,
        reward: str = "terminal",
        scoring: bool = True,
        truth_samples: int = 20_000,
        render_mode: str | None = None,
    ) -> None:
        self._timing = Timing(delay, arrivals, dropout)
        task = task_for(
            simulator,
            budget,
            contexts,
            kind="trial",
            delta=delta,
            delay=self._timing.delay,
            model=model,
        )
        width = task.covariates.schema.width
        arms = len(task.arms)
        super().__init__(
            simulator, task, reward, scoring, truth_samples, render_mode, before=width, after=arms
        )
        self._width = width
        self._drift = Drift(drift, simulator, task, self._timing) if drift else None
        self._blocks: Blocks | None = None
        self._contexts_recur = task.covariates.size is not None
        self.action_space = Discrete(arms)

    def step(self, action: Any) -> Step:
        """Give the waiting subject an arm, and move on to the next arrival.

        Args:
            action: The number of the arm to give.

        Returns:
            The observation, the reward, whether the budget is spent, `False` (an episode is never
            truncated), and a dict whose "outcomes" are those that became known meanwhile, of which
            there may be none.

        Raises:
            ValueError: If the action is not valid. The episode is then unchanged.
            EpisodeOver: If the episode has ended, or has not begun.
        """
        if not self._running:
            raise self._over()
        trial = self._trial
        tally = self._tally
        arms = len(self._waiting)
        arm = checks.index("arm", action, arms)
        context = trial.context
        values = () if trial.drops_out else self._outcome(self.samples, arm, context)
        if self._drift:
            subject = np.array([arm]), context[None]
            moved = self._drifted(np.array(values or [math.nan]), np.array([trial.now]), subject)
            values = values and moved.tolist()
        self._values.append(values[0] if values else math.nan)
        cell = self._regions[len(self._assigned)] * arms + arm
        known = trial.enrol((cell, (self.samples, arm, context, values)))
        self._assigned.append(arm)
        self.samples += 1
        if self.samples == self.task.budget:
            known += trial.close()
        runs = []
        dropped = []
        for cell, run in known:
            if run[3]:
                tally.add(cell, run[3])
                runs.append(run)
            else:
                dropped.append(run[0])
        if len(known) != 1 or run[1] != arm:  # Else one subject of that arm replaces another.
            self._count_waiting(arm, 1)
            for _, run in known:
                self._count_waiting(run[1], -1)
        if len(self._assigned) == COHORT:
            self._earlier.append((self._cohort, np.array(self._assigned), np.array(self._values)))
            self._admit_cohort()
        tally.vector[: self._width] = self._encoded[len(self._assigned)]
        return self._transition(self._outcomes(runs, tuple(dropped)), self._reward())

    def _outcome(self, subject: int, arm: int, context: FloatArray) -> Values:
        if self._contexts_recur:
            return self._replications.take(arm, context, 1)
        return self._replications.once(arm, context, subject)

    def _drifted(
        self, values: FloatArray, times: FloatArray, subjects: tuple[IntArray, FloatArray]
    ) -> FloatArray:
        assert self._drift
        shifts = self._drift.at(times)
        uniforms = self._drift_stream.random(len(times))
        self._shifts += float(shifts.sum())
        return self._drift.applied(values, shifts, uniforms, self.instance, subjects)

    def _count_waiting(self, arm: int, change: int) -> None:
        self._waiting[arm] += change
        self._tally.vector[self._tally.after + arm] = math.log1p(self._waiting[arm])

    def _observation(self) -> Observation:
        plain = super()._observation()
        if not self._width:
            return plain
        return TrialObservation.of(plain, self._width, self._subject)

    @property
    def _subject(self) -> FloatArray:
        return self._cohort[len(self._assigned)]

    def pending(self) -> Outcomes:
        if self._blocks:
            return self._blocks.pending()
        runs = [run for _, run in self._trial.pending()]
        dropped = tuple(run[0] for run in runs if not run[3])
        return self._outcomes([run for run in runs if run[3]], dropped)

    def score(self, rule: Any) -> Score:
        score = super().score(rule)
        if self.truth is None or not self.truth.everywhere:
            return score
        return replace(score, metrics=score.metrics | {"regret": self._regret()})

    def trace(self, arms: Iterable[int], *, seed: int = 0) -> "pd.DataFrame":
        """The events of the episode that `reset(seed=seed)` and these actions give.

        It runs on a copy, so an episode in progress is not disturbed.

        Args:
            arms: The arm of each subject in turn. With fewer than the budget, the outcomes that
                are still pending are left out.
            seed: The seed of the episode.

        Returns:
            A DataFrame in order of time, with the columns `time`, `event`, `entity` and `value`.
            The entity is the subject's number. On arrival a subject has a "covariate NAME" row
            for each covariate, and an "assignment" whose value is the arm. Later comes their
            "outcome", in the simulator's own sign, or their "dropout".
        """
        env = copy.deepcopy(self)
        due = []
        env._trace_rows = []
        env.reset(seed=seed)
        for subject, arm in enumerate(arms):
            trial = env._trial
            due.append(trial.due)
            for name, value in zip(self.task.covariates.names, trial.context, strict=True):
                env.log_event(trial.now, f"covariate {name}", subject, value)
            env.log_event(trial.now, "assignment", subject, arm)
            outcomes = env.step(arm)[-1]["outcomes"]
            for outcome in outcomes:
                env.log_event(
                    due[outcome.id], "outcome", outcome.id, self.task.sign * outcome.value
                )
            for dropped in outcomes.dropped:
                env.log_event(due[dropped], "dropout", dropped)
        return env._trace_table()

    def settings(self) -> dict[str, Any]:
        return super().settings() | vars(self._timing)

    def _start(self, key: bytes) -> None:
        super()._start(key)
        self._trial: Trial[tuple[int, Run]] = Trial(
            self.task.covariates, self._timing, stream(key, b"arrivals")
        )
        self._waiting = [0] * len(self.task.arms)
        self._key = key
        self._blocks = None
        self._earlier: list[tuple[FloatArray, IntArray, FloatArray]] = []  # The full cohorts.
        if self._drift:
            self._drift_stream = stream(key, b"drift")
        self._shifts = 0.0
        self._admit_cohort()
        self._tally.vector[: self._width] = self._encoded[0]

    def _admit_cohort(self) -> None:
        """Do for a whole cohort at once what would be slow subject by subject."""
        self._cohort = self._trial.cohort
        candidates = self.task.candidates
        encoded = candidates.schema.encode(self._cohort)
        self._encoded = encoded.clip(-self._tally.limit, self._tally.limit).astype(np.float32)
        self._regions: list[int] = candidates.nearest(self._cohort).tolist()
        self._assigned: list[int] = []
        self._values: list[float] = []

    def _subjects(self) -> Subjects:
        """Pending outcomes are among them, so agents must not see this."""
        columns: Any
        if blocks := self._blocks:
            columns = blocks.calendar.contexts, blocks.arms, blocks.values
        else:
            last = self._cohort, np.array(self._assigned, dtype=np.int64), np.array(self._values)
            columns = map(np.concatenate, zip(*self._earlier, last, strict=True))
        contexts, arms, values = (column[: self.samples] for column in columns)
        outcomes = 0.0 - values if self.task.minimize else values
        return Subjects(contexts, arms, outcomes, self._shifts / max(self.samples, 1))

    def _regret(self) -> float:
        assert self.truth
        contexts, arms, *_ = self._subjects()
        if not len(arms):
            return 0.0
        means = self.truth.means_at(contexts if self._width else contexts[:1])
        given = means[np.arange(len(arms)) if self._width else 0, arms]
        return float((means.max(axis=1) - given).sum())

    def _go_in_blocks(self) -> Blocks:
        """Right after a reset, with a budget. From then on, `_enrol` replaces `step`."""
        task = self.task
        rng = stream(self._key, b"arrivals")
        self._blocks = Blocks(Calendar.of(task.budget or 0, task.covariates, self._timing, rng))
        self._running = False
        return self._blocks

    def _enrol(self, arms: IntArray) -> Outcomes:
        """What the steps with these actions would deliver between them."""
        blocks = self._blocks
        task = self.task
        assert blocks
        calendar = blocks.calendar
        block = slice(self.samples, self.samples + len(arms))
        contexts = calendar.contexts[block]
        values = np.full(len(arms), math.nan)
        given = np.where(calendar.leaving[block], -1, arms)
        if self._width:
            for place in np.flatnonzero(given >= 0).tolist():
                values[place] = self._outcome(
                    block.start + place, arms.item(place), contexts[place]
                )[0]
        else:
            for arm in range(len(task.arms)):
                if len(own := (given == arm).nonzero()[0]):
                    values[own] = self._replications.take(arm, contexts[0], len(own))
        if self._drift:
            values = self._drifted(values, calendar.arrivals[block], (arms, contexts))
        outcomes = blocks.enrol(arms, values)
        self.samples = block.stop
        cells = outcomes.arms
        if self._width and len(cells):
            cells = cells + len(task.arms) * task.candidates.nearest(outcomes.contexts)
        self._tally.moments.add_each(cells, outcomes.values)
        return outcomes
