"""Many training episodes at once, in one compiled step."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from allocgym.envs.base import EpisodeOver
from allocgym.envs.training.state import State, compiled, record
from allocgym.simmodels.support import IntArray, LazyModule, checks

_special = LazyModule("scipy.special")
_TRUTH = record("mean sd threshold ar shock level", flags="binary")
_SLOT = record("value", "context arm", "waits")
_SUBJECT = record("", "context", "drops_out")
_SETTINGS = (
    *("arms", "groups", "family", "budget", "delay", "dropout"),
    *("reward", "price", "choose", "masks"),
)


class TrainingVectorEnv(VectorEnv):
    """What `gymnasium.make_vec` gives for a training id. It has the single environment's law.

    All episodes draw from one generator, so a seed fixes them together and not one by one.
    """

    def __init__(
        self,
        problem: Callable[..., Any],
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        single = problem(**settings)  # It checks the settings, and fills in the rest.
        core = single.unwrapped
        task = core.task
        for name, value in settings.items():
            random_delay = name == "delay" and not isinstance(task.delay, int)
            if random_delay or (name not in _SETTINGS and value is not None):
                raise ValueError(
                    f"the compiled vector environment cannot do {name}={checks.show(value)}: leave "
                    'it out, or use vectorization_mode="sync"'
                )
        self.num_envs = count = checks.whole("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.one_of("autoreset_mode", autoreset_mode, modes))
        self.autoreset_mode = autoreset_mode
        self.metadata = {"autoreset_mode": autoreset_mode}
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, count)
        self.observation_space = batch_space(single.observation_space, count)

        self._arms = core.simulator
        self._kind = task.kind
        self._masks = single._masks
        self._dropout = settings.get("dropout", 0)
        self._state = State(task, count, *single._rules)
        self._truths = np.zeros(self._state.cells.shape, _TRUTH)
        slots = min(task.delay, task.budget) + 1 if task.kind == "trial" else 0
        self._queues = np.zeros((count, slots), _SLOT)
        self._subjects = np.zeros(count, _SUBJECT)
        self._rows: np.ndarray | None = None
        self._ended = np.arange(count)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin all episodes, or those that `options["reset_mask"]` marks."""
        if seed is not None:  # Gymnasium's own vectors also take a seed for each environment.
            seeds = [checks.whole("seed", each) for each in np.ravel(seed).tolist()]
            self.np_random = np.random.default_rng(seeds)
        everyone = np.ones(self.num_envs, dtype=bool)
        marked = np.asarray((options or {}).get("reset_mask", everyone))
        if marked.shape != everyone.shape or marked.dtype != bool:
            raise ValueError(f"reset_mask must be {self.num_envs} bools, got {checks.show(marked)}")
        if self._rows is None and not marked.all():
            raise EpisodeOver("the first reset() must begin every episode: leave out reset_mask")
        rows = self._state.rows() if self._rows is None else self._rows.copy()
        self._begin(np.flatnonzero(marked), rows)
        return rows, self._keep(rows)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take one action in each episode. If any is not valid, no episode is changed."""
        state = self._state
        count = self.num_envs
        rng = self.np_random
        mode = self.autoreset_mode
        ended = self._ended
        if self._rows is None or (len(ended) and mode is not AutoresetMode.NEXT_STEP):
            raise EpisodeOver(f"episode {ended[0]} has ended, or has not begun: call reset()")
        actions = self._checked(actions)
        normals = rng.standard_normal((count, state.choices if self._kind == "restless" else 1))
        if self._kind == "trial":
            self._subjects["context"] = rng.integers(self._arms.groups, size=count)
            self._subjects["drops_out"] = rng.random(count) < self._dropout
        rows = state.rows()
        rewards = np.zeros(count)
        terminated = np.zeros(count, dtype=bool)
        world = self._truths, self._queues, actions, normals, self._subjects
        records = state.cells, state.runs, state.rules
        final: dict[str, Any] = {}
        if compiled.step_all(*records, *world, rows, rewards, terminated):
            self._ended = np.flatnonzero(terminated)
        if mode is AutoresetMode.SAME_STEP and len(ended := self._ended):
            final = {"final_obs": rows.copy(), "_final_obs": terminated.copy()}
            final |= {"final_info": self._keep(rows), "_final_info": terminated.copy()}
        self._begin(ended, rows)
        return rows, rewards, terminated, np.zeros(count, dtype=bool), self._keep(rows) | final

    def action_masks(self) -> np.ndarray:
        """A row for each episode, as the single environment gives it."""
        if self._rows is None:
            raise EpisodeOver("no episode has begun: call reset() first")
        return self._state.masks(self._rows)

    def _checked(self, actions: Any) -> IntArray:
        given = np.asarray(actions)
        size = int(self._state.action_space.n)
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {self.num_envs} integers, one for each environment, got "
                f"{given.dtype} of shape {given.shape}"
            )
        given = np.ascontiguousarray(given, dtype=np.int64)
        # Read without its sign, a negative action is the largest.
        checks.index("action", given.item(given.view(np.uint64).argmax()), size)
        return given

    def _begin(self, which: IntArray, rows: np.ndarray) -> None:
        if not len(which):
            return
        state = self._state
        rng = self.np_random
        groups = self._arms.groups
        means, sd, binary, ar = self._arms.draw(rng, len(which))
        truths = np.zeros(means.shape, _TRUTH)
        truths["mean"] = means
        truths["sd"] = sd
        truths["binary"] = binary
        truths["threshold"][binary] = _special.ndtri(means[binary])
        costs = (means.max(axis=2, keepdims=True) - means) / groups
        if self._kind == "restless":
            truths["ar"] = ar
            truths["shock"] = sd * np.sqrt(1 - ar**2)
            truths["level"] = means + sd * rng.standard_normal(means.shape)
            costs[:] = 0
        elif self._kind == "trial":
            state.runs["context"][which] = rng.integers(groups, size=len(which))
            self._queues["waits"][which] = False
        self._truths[which] = truths
        compiled.begin(state.cells, state.runs, state.rules, which, costs, rows)
        self._ended = np.flatnonzero(state.runs["over"])

    def _keep(self, rows: np.ndarray) -> dict[str, Any]:
        """Note the latest observations, and give their `info`."""
        self._rows = rows
        if not self._masks:
            return {}
        return {"action_mask": self.action_masks(), "_action_mask": np.ones(self.num_envs, bool)}


def make_sb3_vec(identifier: str, num_envs: int, **settings: Any) -> Any:
    """Make a Stable-Baselines3 `VecEnv` over a training id's compiled vector environment.

    Args:
        identifier: A training id, such as "allocgym/TrainSelection-v0".
        num_envs: The number of episodes that run side by side.
        **settings: The id's own arguments.

    Returns:
        The `VecEnv`, which has masks for `MaskablePPO`. Wrap it in `VecMonitor` to log returns.
    """
    training = [
        name
        for name, spec in gymnasium.registry.items()
        if spec.namespace == "allocgym" and spec.vector_entry_point
    ]
    checks.one_of("training id", identifier, training)
    try:
        from allocgym.envs.training.stable_baselines import NativeVecEnv
    except ModuleNotFoundError as error:
        raise ImportError("make_sb3_vec needs the rl extra: pip install 'allocgym[rl]'") from error
    mode = AutoresetMode.SAME_STEP
    return NativeVecEnv(gymnasium.make_vec(identifier, num_envs, autoreset_mode=mode, **settings))
