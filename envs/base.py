"""What all four environments share."""

from typing import Any

import gymnasium
import numpy as np

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.sampling.tally import Observation, Tally
from allocgym.envs.scoring import Score
from allocgym.simmodels.support.arguments import Recorded
from allocgym.simmodels.support.arrays import FloatArray, IntArray

Step = tuple[Observation, float, bool, bool, dict[str, Any]]


class EpisodeOver(gymnasium.error.ResetNeeded, RuntimeError):
    """`step` was called outside an episode."""


class AllocationEnv(Recorded, gymnasium.Env):
    """Meters out samples until the budget is spent.

    `task` is all that an agent may know, and `samples` counts the decisions of this episode.
    """

    def __init__(self, task: Task, tally: Tally, render_mode: None) -> None:
        if render_mode is not None:
            # Libraries that ask for pictures, such as Stable-Baselines3, retry on a TypeError.
            raise TypeError(f"render_mode must be None, got {render_mode!r}: nothing is drawn")
        self.task = task
        self.samples = 0
        self.observation_space = tally.space()
        self._tally = tally
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self.samples = 0
        self._tally.clear()
        self._start(key=self.np_random.bytes(16))
        self._running = True
        return self._tally.observation(0, self.task.budget), {"outcomes": Outcomes.from_runs([])}

    def score(self, rule: Any) -> Score:
        """Measure a rule, and the episode so far, against the truth. Not for agents' eyes."""
        raise NotImplementedError

    def truth_on_menu(self) -> tuple[FloatArray, FloatArray]:
        """This episode's true means and variances, of shape (contexts, arms), for an oracle."""
        raise ValueError("this environment has no truth to tell an oracle")

    def pending(self) -> Outcomes:
        """What would still come in if no more decisions were made. The episode is not changed."""
        return Outcomes.from_runs([])

    def allocation(self) -> IntArray:
        """The outcomes delivered in this episode, by nearest context of the menu and by arm."""
        return self._tally.moments.counts.astype(np.int64).reshape(-1, len(self.task.arms))

    def settings(self) -> dict[str, Any]:
        """What decides how episodes go. A store also checks the entries that a subclass adds."""
        task = self.task
        names = ("arms", "budget", "contexts", "delta", "paired", "model", "utility")
        return {name: getattr(task, name) for name in names} | {"names": task.covariates.names}

    def _start(self, key: bytes) -> None:
        """Begin an episode whose named streams all come from `key`."""
        raise NotImplementedError

    def _transition(self, outcomes: Outcomes, reward: float) -> Step:
        budget = self.task.budget
        self._running = self.samples != budget
        observation = self._tally.observation(self.samples, budget)
        return observation, reward, not self._running, False, {"outcomes": outcomes}

    def _over(self) -> EpisodeOver:
        if self.samples:
            return EpisodeOver(
                f"step() after the end of the episode: the budget of {self.task.budget} samples "
                "is spent. Call reset() to start another"
            )
        return EpisodeOver("step() before the episode has begun: call reset() first")
