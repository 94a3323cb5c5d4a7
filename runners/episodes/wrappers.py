"""What a runner must allow for when an environment comes in Gymnasium's wrappers."""

import copy
import warnings
from collections.abc import Iterator

import gymnasium
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from allocgym.envs import AllocationEnv, Task
from allocgym.simmodels.support import checks


def unwrap(env: gymnasium.Env) -> AllocationEnv:
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, AllocationEnv):
        raise ValueError(
            f"{checks.show(env)} is not an allocgym environment: use one such as "
            "gymnasium.make('allocgym/Slippage-v0')"
        )
    return core


def layers(env: gymnasium.Env) -> Iterator[gymnasium.Wrapper]:
    """The wrappers from the outside in, but for the two checks that `gymnasium.make` adds."""
    while isinstance(env, gymnasium.Wrapper):
        if not isinstance(env, OrderEnforcing | PassiveEnvChecker):
            yield env
        env = env.env


def task_of(env: gymnasium.Env) -> Task:
    """A time limit counts steps, and a `Batch` is one. So it becomes a budget, the same for all."""
    task = unwrap(env).task
    limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, TimeLimit)]
    return task.limited(min([*limits, task.budget or limits[0]])) if limits else task


def with_fresh_wrappers(env: gymnasium.Env) -> gymnasium.Env:
    """The same environment in copies of its wrappers, so that an episode leaves nothing in them."""
    if not any(layers(env)):
        return env
    core = unwrap(env)
    try:
        return copy.deepcopy(env, {id(core): core})
    except (TypeError, RuntimeError, copy.Error) as error:
        warnings.warn(
            f"the environment's wrappers cannot be copied ({error}), so whatever they remember "
            "passes from one episode to the next: give them a __deepcopy__",
            stacklevel=2,
        )
        return env
