"""What all four environments share."""

from typing import Any

import gymnasium
import numpy as np

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.sampling.tally import Observation, Tally
from allocgym.envs.scoring import Score
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule
from allocgym.simmodels.support.arguments import Recorded

Step = tuple[Observation, float, bool, bool, dict[str, Any]]

_drawing = LazyModule("allocgym.envs.drawing")


class EpisodeOver(gymnasium.error.ResetNeeded, RuntimeError):
    """`step` was called before `reset`, or after the budget was spent."""


class AllocationEnv(Recorded, gymnasium.Env):
    """The base of the environments, which hand out samples until the budget is spent.

    Use it in type annotations and `isinstance`. To run an episode, make a `SelectionEnv`,
    `TrialEnv`, `RestlessBanditEnv` or `MetamodelEnv`.

    Args:
        task: The problem as agents are to see it.
        tally: The running summary of the outcomes, from which observations are made.
        render_mode: "rgb_array" for `render` to give a picture, or `None`.

    Attributes:
        task: All that an agent may know about the problem.
        samples: The number of decisions made so far in this episode.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, task: Task, tally: Tally, render_mode: str | None) -> None:
        if render_mode not in (None, "rgb_array"):  # Libraries retry without it on a TypeError.
            raise TypeError(f'render_mode must be None or "rgb_array", got {render_mode!r}')
        self.render_mode = render_mode
        self.task = task
        self.samples = 0
        self.observation_space = tally.space()
        self._tally = tally
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin a new episode.

        Args:
            seed: Fixes all of the episode's random numbers, so that agents run with the same seed
                are compared on common random numbers. With `None`, the episode follows on from the
                last seed given, or is unpredictable if there was none.
            options: Not used. Gymnasium's interface requires it.

        Returns:
            The first observation, and a dict whose "outcomes" are empty.
        """
        super().reset(seed=seed)
        self.samples = 0
        self._tally.clear()
        self._start(key=self.np_random.bytes(16))
        self._running = True
        return self._observation(), {"outcomes": Outcomes.from_runs([])}

    def render(self) -> Any:
        """Draw the sample means and counts so far. The truth is not shown.

        Returns:
            An array of 400 rows, 640 columns and 3 colours, or `None` without a `render_mode`.
        """
        if self.render_mode is None:
            return None
        return _drawing.picture(self.task, self._tally.moments, self.samples)

    def score(self, rule: Any) -> Score:
        """Measure a rule, and the episode so far, against the truth. Agents must not call this.

        Args:
            rule: What an agent recommends.

        Returns:
            A score, whose `metrics` are a dict of numbers by name.
        """
        raise NotImplementedError

    def truth_on_menu(self) -> tuple[FloatArray, FloatArray]:
        """Tell an oracle this episode's truth at the candidate contexts, `task.contexts`.

        Returns:
            The true means, with larger values better, and the variances of single outcomes. Each
            has shape (contexts, arms), and is estimated if the simulator does not give it.

        Raises:
            ValueError: If scoring is off, or the environment is a restless bandit.
        """
        raise ValueError("this environment has no truth to tell an oracle")

    def pending(self) -> Outcomes:
        """Look at what would still come in if no more decisions were made.

        The episode is not changed.

        Returns:
            The delayed outcomes of a trial. Other environments have none.
        """
        return Outcomes.from_runs([])

    def allocation(self) -> IntArray:
        """Count the outcomes delivered so far in this episode.

        Returns:
            The counts, of shape (contexts, arms). An outcome counts towards the nearest candidate
            context.
        """
        return self._tally.moments.counts.astype(np.int64).reshape(-1, len(self.task.arms))

    def settings(self) -> dict[str, Any]:
        """List what decides how episodes go, so that a store can tell when it has changed.

        A store also checks the entries that a subclass adds.

        Returns:
            The settings by name.
        """
        task = self.task
        names = ("arms", "budget", "contexts", "delta", "paired", "model", "utility")
        return {name: getattr(task, name) for name in names} | {"names": task.covariates.names}

    def _start(self, key: bytes) -> None:
        """Begin an episode whose named streams all come from `key`."""
        raise NotImplementedError

    def _observation(self) -> Observation:
        return self._tally.observation(self.samples, self.task.budget)

    def _transition(self, outcomes: Outcomes, reward: float) -> Step:
        self._running = self.samples != self.task.budget
        return self._observation(), reward, not self._running, False, {"outcomes": outcomes}

    def _over(self) -> EpisodeOver:
        if self.samples:
            return EpisodeOver(
                f"step() after the end of the episode: the budget of {self.task.budget} samples "
                "is spent. Call reset() to start another"
            )
        return EpisodeOver("step() before the episode has begun: call reset() first")
