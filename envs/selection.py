"""The agent picks arms and contexts, and is scored on its rule."""

from typing import Any

from gymnasium.spaces import Discrete, MultiDiscrete

from allocgym.envs.base import Step
from allocgym.envs.messages import Batch, Outcomes
from allocgym.envs.simulated import SimulatedEnv, task_for
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import checks


class SelectionEnv(SimulatedEnv):
    """Spend a budget of simulation runs on learning the best arm in every context.

    An action is an arm, or with covariates an arm and a position in the menu `contexts`. It can
    also be a `Batch`, which may name any context in the support and is cut off where the budget
    ends. With `budget=None` the episode lasts until the agent stops.

    `delta` is the indifference zone by which a selection counts as good. `paired` gives the arms
    common random numbers. The reward is minus the opportunity cost of choosing by sample means, at
    the end or, with `reward="dense"`, as its change at each step.

    With a `utility`, a `Utility` or a function, arms are scored by that in place of their means.

    If the simulator has no `mean`, the truth is estimated from `truth_samples` extra replications
    of each arm. `scoring=False` saves those, and leaves no rewards or scores.

    With `workers`, a costly simulator's batches are drawn by that many processes. The outcomes
    are the same.
    """

    def __init__(
        self,
        simulator: Simulator,
        budget: int | None,
        contexts: Any = None,
        delta: float = 0.0,
        paired: bool = False,
        *,
        utility: Any = None,
        reward: str = "terminal",
        scoring: bool = True,
        truth_samples: int = 20_000,
        workers: int = 1,
        render_mode: None = None,
    ) -> None:
        task = task_for(simulator, budget, contexts, delta=delta, paired=paired, utility=utility)
        super().__init__(simulator, task, reward, scoring, truth_samples, render_mode, workers)
        self._arm_count = len(task.arms)
        self._picks_context = bool(task.covariates.names)
        if self._picks_context:
            self.action_space = MultiDiscrete([self._arm_count, len(task.contexts)])
        else:
            self.action_space = Discrete(self._arm_count)

    def step(self, action: Any) -> Step:
        if not self._running:
            raise self._over()
        if isinstance(action, Batch):
            return self._step_batch(action)
        menu, position = self.task.candidates.rows, 0
        if self._picks_context:
            try:
                action, position = action
            except (TypeError, ValueError):
                raise ValueError(
                    "an action must be a pair (arm, position in the menu of contexts) or a Batch, "
                    f"got {checks.show(action)}"
                ) from None
            position = checks.index("context", position, len(menu))
        arm = checks.index("arm", action, self._arm_count)
        context = menu[position]
        values = self._replications.take(arm, context, 1)
        self._tally.add(position * self._arm_count + arm, values)
        self.samples += 1
        outcomes = Outcomes.from_runs([(self.samples - 1, arm, context, values)])
        return self._transition(outcomes, self._reward())
