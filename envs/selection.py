"""The agent picks arms and contexts, and is scored on its rule."""

from typing import Any

from gymnasium.spaces import Discrete, MultiDiscrete

from allocgym.envs.base import Step
from allocgym.envs.messages import Batch
from allocgym.envs.simulated import SimulatedEnv, task_for
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import checks


class SelectionEnv(SimulatedEnv):
    """Ranking and selection: spend simulation runs on learning the best arm in every context.

    The agent picks the arm, and the context if there are covariates. The observation has the count,
    sample mean and standard deviation of each arm at each candidate context, and last the share of
    the budget that is left. The reward is minus the opportunity cost of choosing by sample means.

    Args:
        simulator: What makes the outcomes: an instance of a `Simulator`, such as a
            `FunctionSimulator` around your own function.
        budget: The number of samples in an episode. With `None` it lasts until the agent stops.
        contexts: The candidate contexts that a discrete action picks from, one row of covariates
            for each. By default they are the whole population if that has at most 1,024 contexts,
            and otherwise a fixed space-filling set.
        delta: The indifference zone, in the outcomes' units: a selected arm that is less than this
            far from the best counts as good. With 0, only the best does.
        paired: Whether to use common random numbers across arms: the n-th replications of all arms
            in a context then share theirs. By default arms are independent.
        utility: A `Utility`, or a function to make one from, by which arms are scored in place of
            their means, in the reward too.
        reward: When the reward is paid: "terminal" at the end of the episode, or "dense" at every
            step, as the change in the loss. The total is the same.
        scoring: Whether to find the true means. Without them every reward is 0 and there are no
            scores, but no replications are spent on estimating the truth.
        truth_samples: If the simulator has no `mean`, or the utility needs more than it declares,
            the number of extra replications of each arm from which the truth is estimated. They do
            not count against the budget.
        workers: The number of processes that draw a `Batch`, unless the simulator is `cheap`. The
            outcomes are the same for any number.
        render_mode: "rgb_array" for `render` to give a picture, or `None`.

    Example:
        >>> from allocgym.envs import Batch, SelectionEnv
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0.0, 1.0, 3.0], sd=1.0), budget=31)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(2)
        >>> observation, reward, terminated, truncated, info = env.step(Batch([0, 1, 2], None, 10))
        >>> terminated, len(info["outcomes"]), env.allocation().tolist()
        (True, 30, [[10, 10, 11]])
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
        render_mode: str | None = None,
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
        """Take one sample, or a batch of them.

        Args:
            action: An arm's number or, with covariates, a pair of an arm's number and a position in
                `task.contexts`. It can also be a `Batch`, which may name any context in the support
                and is cut off where the budget ends.

        Returns:
            The observation, the reward, whether the budget is spent, `False` (an episode is never
            truncated), and a dict whose "outcomes" are the samples taken.

        Raises:
            ValueError: If the action is not valid. The episode is then unchanged.
            EpisodeOver: If the episode has ended, or has not begun.
        """
        if not self._running:
            raise self._over()
        if isinstance(action, Batch):
            return self._step_batch(action)
        candidates = self.task.candidates.rows
        position = 0
        if self._picks_context:
            try:
                action, position = action
            except (TypeError, ValueError):
                raise ValueError(
                    "an action must be a pair (arm, position in task.contexts) or a Batch, "
                    f"got {checks.show(action)}"
                ) from None
            position = checks.index("context", position, len(candidates))
        arm = checks.index("arm", action, self._arm_count)
        context = candidates[position]
        values = self._replications.take(arm, context, 1)
        self._tally.add(position * self._arm_count + arm, values)
        self.samples += 1
        outcomes = self._outcomes([(self.samples - 1, arm, context, values)])
        return self._transition(outcomes, self._reward())
