"""The agent plays one arm at a time while all of them move."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from allocgym.envs.base import AllocationEnv, Step
from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.sampling.streams import stream
from allocgym.envs.sampling.tally import Tally
from allocgym.envs.scoring import Score
from allocgym.simmodels.restless import ArmaArm, ArmaSystem, RestlessArms
from allocgym.simmodels.support import checks


class RestlessBanditEnv(AllocationEnv):
    """Collect as much as possible in `budget` plays of `arms`, a list of `ArmaArm`.

    The reward is the played arm's outcome. Regret is dynamic: it is measured against an oracle that
    plays the arm that is highest at each step (Sun 2019, equation 4.3). The arms' parameters are
    in `task.dynamics`, unless `known_dynamics` is false.

    Before the budget left, the observation has each arm's last outcome, and then 1 over the number
    of steps since (zero if never played). Outcomes are shown in units of `outcome_scale`, a centre
    and a spread.
    """

    def __init__(
        self,
        arms: Sequence[ArmaArm],
        budget: int | None,
        *,
        known_dynamics: bool = True,
        outcome_scale: tuple[float, float] = (0.0, 1.0),
        render_mode: None = None,
    ) -> None:
        self.system = ArmaSystem(arms)
        dynamics = self.system if checks.flag("known_dynamics", known_dynamics) else None
        task = Task(len(arms), budget=budget, kind="restless", dynamics=dynamics)
        super().__init__(task, Tally(len(arms), outcome_scale, after=2 * len(arms)), render_mode)
        self.action_space = Discrete(len(arms))

    def step(self, action: Any) -> Step:
        if not self._running:
            raise self._over()
        tally, arms = self._tally, len(self._played_at)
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
        return Score({"reward": self._collected, "regret": self._regret})

    def settings(self) -> dict[str, Any]:
        known = self.task.dynamics is not None
        return super().settings() | {"arms": self.system.arms, "known_dynamics": known}

    def _start(self, key: bytes) -> None:
        self._arms = RestlessArms(self.system, stream(key, b"outcomes"))
        self._played_at = np.full(len(self.task.arms), -np.inf)
        self._collected = self._regret = 0.0
