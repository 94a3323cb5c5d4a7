"""The view of an environment that a policy is trained on."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from allocgym.envs.base import AllocationEnv, Step
from allocgym.envs.messages import Batch, Outcomes
from allocgym.envs.messages.trial_observation import TrialObservation
from allocgym.envs.numeric_info import Info
from allocgym.envs.training.state import State, compiled
from allocgym.envs.trial import TrialEnv
from allocgym.simmodels.support import FloatArray, IntArray, checks

_NO_CELLS = np.empty(0, dtype=np.int64)
_NO_VALUES = np.empty(0)


class Training(gymnasium.Wrapper, RecordConstructorArgs):
    """Gives an environment a `Discrete` action, and an observation with a row for each choice.

    The training ids are this wrapper around a problem that is drawn anew in each episode. Put it
    around your own environment to run a policy that was trained on them. A row is an arm, or in a
    selection task an arm in a context, with the arms changing fastest. Rows are scaled from the
    data, so the outcomes' origin and units do not matter. Every other agent still runs on it.

    Args:
        env: A `SelectionEnv`, `TrialEnv` or `RestlessBanditEnv` with a budget.
        reward: How minus the final opportunity cost is paid. "shaped" pays each sample a small
            advance, by its row's uncertainty times its doubt, which the last step takes back.
            "dense" pays each step the change in the true cost, and "terminal" pays all at the end.
            A restless bandit's reward is always the outcome.
        price: What each sample costs, in the outcomes' units. If it is given, one more action, the
            last, stops the sampling.
        choose: Whether the policy makes the final choice. When the sampling ends, it then takes one
            more step for each context in turn, and that action's arm is chosen.
        masks: Whether `info["action_mask"]` holds the `action_masks()`.

    Example:
        >>> from allocgym.envs import SelectionEnv, Training
        >>> from allocgym.simmodels import NormalArms
        >>> env = Training(SelectionEnv(NormalArms([900, 950, 1000], sd=50), budget=30), price=0.1)
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, int(env.action_space.n)
        ((3, 6), 4)
        >>> observation, *_ = env.step(0)
        >>> env.action_masks().tolist()  # The untried arms come first.
        [False, True, True, False]
    """

    def __init__(
        self,
        env: gymnasium.Env,
        *,
        reward: str = "shaped",
        price: float | None = None,
        choose: bool = False,
        masks: bool = False,
    ) -> None:
        RecordConstructorArgs.__init__(self, reward=reward, price=price, choose=choose, masks=masks)
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, AllocationEnv) or core.task.kind == "metamodel":
            raise ValueError(
                "Training needs a SelectionEnv, TrialEnv or RestlessBanditEnv, got "
                + checks.show(env if core is None else core)
            )
        super().__init__(env)
        self._core = core
        task = core.task
        if task.budget is None:
            raise ValueError("Training shows the share of the budget that is left: set a budget")
        if task.utility is not None:
            raise ValueError(f"Training ranks by the mean, but the task has {task.utility}")
        self._rules = (
            checks.one_of("reward", reward, ("shaped", "dense", "terminal")),
            None if price is None else checks.number("price", price, least=0),
            checks.flag("choose", choose),
        )
        if task.kind == "restless" and self._rules != ("shaped", None, False):
            raise ValueError(
                "a restless bandit pays each outcome until the end, and chooses no arm: leave out "
                "reward, price and choose"
            )
        self._masks = checks.flag("masks", masks)
        self._state = State(task, 1, *self._rules)
        self.action_space = self._state.action_space
        self.observation_space = self._state.observation_space
        self._rows = np.zeros_like(self._state.rows())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a new episode.

        Args:
            seed: Fixes all of the episode's random numbers.
            options: Passed on to the wrapped environment.

        Returns:
            The first observation, and a dict of numbers.
        """
        _, info = self.env.reset(seed=seed, options=options)
        state = self._state
        truth = getattr(self._core, "truth", None)
        costs = np.zeros(state.cells.shape) if truth is None else truth.costs[None]
        self._waiting: dict[int, int] = {}  # The cells of a trial's pending decisions.
        state.runs["context"] = self._context()
        which = np.zeros(1, dtype=np.int64)
        compiled.begin(state.cells, state.runs, state.rules, which, costs, self._rows)
        return self._observation(), self._info(info)

    def step(self, action: Any) -> Step:
        """Take a sample, stop, or make a final choice.

        Args:
            action: A row's number or, with a price, the number of rows to stop. While sampling it
                can also be any action of the wrapped environment, such as a `Batch`.

        Returns:
            The observation, the reward, whether the episode has ended, whether it was cut short,
            and a dict of numbers that also gives `info["outcomes"]` when asked.
        """
        state = self._state
        core = self._core
        if state.runs["over"][0]:
            raise core._over()
        number = -1
        reward = 0.0
        truncated = False
        if self.choosing or not (isinstance(action, Batch) or np.ndim(action)):
            number = checks.index("action", action, int(state.action_space.n))
        asked = _NO_CELLS
        heard = _NO_CELLS
        values = _NO_VALUES
        info: dict[str, Any] = {"outcomes": Outcomes.from_runs([])}
        if self.choosing:
            pass
        elif number == state.choices:
            heard, values = self._heard(core.pending())
        else:
            context, arm = divmod(number, len(core.task.arms))
            action = action if number < 0 else core.task.action(arm, context)
            _, reward, _, truncated, info = self.env.step(action)  # type: ignore[assignment]
            if isinstance(core, TrialEnv):
                asked = np.array([state.runs["context"][0] * len(core.task.arms) + arm])
                self._waiting[core.samples - 1] = asked.item()
            heard, values = self._heard(info["outcomes"])
            asked = asked if len(asked) else heard
        records = state.cells, state.runs, state.rules
        paid = compiled.follow(*records, number, asked, heard, values, self._context(), self._rows)
        reward = float(reward if core.task.kind == "restless" else paid)
        return self._observation(), reward, bool(state.runs["over"][0]), truncated, self._info(info)

    def action_masks(self) -> np.ndarray:
        """Say which actions make sense now. The others are still carried out.

        Untried rows come before all else. A final choice is among the arms of the context in turn.

        Returns:
            A bool for each action.
        """
        return self._state.masks(self._rows)[0]

    @property
    def choosing(self) -> bool:
        """Whether the next action is a final choice."""
        return bool(self._state.runs["choosing"][0])

    @property
    def choices(self) -> IntArray | None:
        """The policy's arm for each candidate context, once it has chosen. Otherwise `None`."""
        if not (self._state.rules["choose"][0] and self._state.runs["over"][0]):
            return None
        return self._state.cells["chosen"][0].argmax(axis=1)

    def _context(self) -> int:
        """The position of the waiting subject's nearest candidate."""
        core = self._core
        return core.task.candidates.index(core._subject) if isinstance(core, TrialEnv) else 0

    def _heard(self, outcomes: Outcomes) -> tuple[IntArray, FloatArray]:
        """The cell of each outcome and dropout, and its value or NaN."""
        task = self._core.task
        runs = outcomes.runs
        if task.kind == "trial":
            ids = [*(run[0] for run in runs), *outcomes.dropped]
            cells = [self._waiting.pop(decision) for decision in ids]
            values = [run[3][0] for run in runs] + [np.nan] * len(outcomes.dropped)
            return np.array(cells, dtype=np.int64), np.array(values, dtype=np.float64)
        cells = [task.candidates.index(run[2]) * len(task.arms) + run[1] for run in runs]
        return np.array(cells, np.int64).repeat([len(run[3]) for run in runs]), outcomes.values

    def _observation(self) -> np.ndarray:
        rows = self._rows[0].copy()
        core = self._core
        if isinstance(core, TrialEnv) and core.task.covariates.names:
            return TrialObservation.of(rows, 0, core._subject)
        return rows

    def _info(self, inner: dict[str, Any]) -> Info:
        info = Info.of(inner)
        if self._masks:
            info["action_mask"] = self.action_masks()
        return info
