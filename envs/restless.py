"""The agent plays one arm at a time while all of them move."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from allocgym.envs.base import AllocationEnv, Step
from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.sampling.streams import stream
from allocgym.envs.sampling.tally import Tally
from allocgym.envs.scoring import Score
from allocgym.simmodels.restless import ArmaArm, ArmaSystem, RestlessArms
from allocgym.simmodels.support import checks, pd
from allocgym.simmodels.traces import Traced


class RestlessBanditEnv(AllocationEnv, Traced):
    """A restless bandit: collect as much as possible from arms that move whether played or not.

    The reward is the played arm's outcome. Regret is dynamic: it is measured against an oracle that
    plays the arm that is highest at each step (Sun 2019, equation 4.3).

    The observation has the arms' counts, sample means and standard deviations; their last outcomes;
    1 over the number of steps since each was played (zero if never); and last the share of the
    budget that is left.

    Args:
        arms: An `ArmaArm` for each arm, which says how it moves.
        budget: The number of plays in an episode. With `None` it lasts until the agent stops.
        known_dynamics: Whether agents are told the arms' parameters, in `task.dynamics`.
        outcome_scale: A centre and a spread, by which the observation standardises outcomes.
            Rewards and `info["outcomes"]` are not scaled.
        render_mode: "rgb_array" for `render` to give a picture, or `None`.

    Example:
        >>> from allocgym.envs import RestlessBanditEnv
        >>> from allocgym.simmodels import ArmaArm
        >>> env = RestlessBanditEnv([ArmaArm(0.0, ar=[0.9]), ArmaArm(0.5, ar=[0.9])], budget=100)
        >>> observation, info = env.reset(seed=0)
        >>> rewards = [env.step(1)[1] for _ in range(100)]
        >>> metrics = env.score().metrics
        >>> round(sum(rewards), 1), round(metrics["reward"], 1), round(metrics["regret"], 1)
        (63.1, 63.1, 123.5)
    """

    def __init__(
        self,
        arms: Sequence[ArmaArm],
        budget: int | None,
        *,
        known_dynamics: bool = True,
        outcome_scale: tuple[float, float] = (0.0, 1.0),
        render_mode: str | None = None,
    ) -> None:
        self.system = ArmaSystem(arms)
        dynamics = self.system if checks.flag("known_dynamics", known_dynamics) else None
        task = Task(len(arms), budget=budget, kind="restless", dynamics=dynamics)
        super().__init__(task, Tally(len(arms), outcome_scale, after=2 * len(arms)), render_mode)
        self.action_space = Discrete(len(arms))

    def step(self, action: Any) -> Step:
        """Play one arm, after which all of them move.

        Args:
            action: The number of the arm to play.

        Returns:
            The observation, the reward, whether the budget is spent, `False` (an episode is never
            truncated), and a dict whose "outcomes" are the played arm's one outcome.

        Raises:
            ValueError: If the action is not valid. The episode is then unchanged.
            EpisodeOver: If the episode has ended, or has not begun.
        """
        if not self._running:
            raise self._over()
        tally = self._tally
        arms = len(self._played_at)
        arm = checks.index("arm", action, arms)
        outcomes = self._arms.values.tolist()
        outcome = outcomes[arm]
        self._arms.advance()
        self._collected += outcome
        self._regret += max(outcomes) - outcome
        self._played_at[arm] = self.samples
        run = self.samples, arm, self.task.candidates.rows[0], (outcome,)
        self.samples += 1
        tally.add(arm, (outcome,))
        tally.vector[tally.after + arm] = tally.scaled(outcome)
        tally.vector[tally.after + arms : -1] = 1 / (self.samples - self._played_at)
        return self._transition(Outcomes.from_runs([run]), outcome)

    def score(self, rule: Any = None) -> Score:
        """Measure the episode so far against the oracle. Agents must not call this.

        Args:
            rule: Not used, since a bandit is judged by what it has collected.

        Returns:
            A score, whose `metrics` are a dict of the total "reward" and the total dynamic
            "regret".
        """
        return Score({"reward": self._collected, "regret": self._regret})

    def trace(self, arms: Iterable[int], *, seed: int = 0) -> "pd.DataFrame":
        """The events of the episode that `reset(seed=seed)` and these actions give.

        It runs on a copy, so an episode in progress is not disturbed.

        Args:
            arms: The arm to play at each step, for at most `budget` steps.
            seed: The seed of the episode.

        Returns:
            A DataFrame in order of time, with the columns `time`, `event`, `entity` and `value`.
            The entity is the arm. Each step has a "state" row for every arm, whose value is what
            it would pay, and a "play" row whose value is the reward.
        """
        env = copy.deepcopy(self)
        env._trace_rows = []
        env.reset(seed=seed)
        for time, played in enumerate(arms):
            for arm, value in enumerate(env._arms.values):
                env.log_event(time, "state", arm, value)
            env.log_event(time, "play", played, env.step(played)[1])
        return env._trace_table()

    def settings(self) -> dict[str, Any]:
        known = self.task.dynamics is not None
        return super().settings() | {"arms": self.system.arms, "known_dynamics": known}

    def _start(self, key: bytes) -> None:
        self._arms = RestlessArms(self.system, stream(key, b"outcomes"))
        self._played_at = np.full(len(self.task.arms), -np.inf)
        self._collected = self._regret = 0.0
