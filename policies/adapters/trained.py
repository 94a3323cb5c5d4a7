"""A trained model, or any function from observations to actions, as an agent."""

import copy
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Self

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.base import Model
from allocgym.policies.baselines.static import RandomAllocation
from allocgym.policies.rules import FixedRule, NearestRule, Rule
from allocgym.simmodels.support import FloatArray, IntArray, checks


class PolicyAgent(RandomAllocation):
    """Lets a trained model, or any function from observations to actions, choose the samples.

    The rule is estimated from the outcomes by `model`, unless the environment has the policy
    `choose`. It takes any kind of task, but needs a budget, and an environment to give it
    observations.

    Args:
        policy: A function from the environment's observation to its action, or a model with
            Stable-Baselines3's `predict`. A model's `VecNormalize` is applied as it stands now, a
            recurrent model's memory lasts for an episode, and a maskable one gets the environment's
            masks. A function must keep no state, because all episodes share it. With no policy the
            agent acts at random, as an untrained one would.
        model: How it recommends: by the sample means in the nearest candidate context ("table"), by
            a regression ("linear" or a `LinearModel`), or by Gaussian processes ("kriging" or a
            `KrigingModel`). The default is the task's linear model if it declares one, kriging for
            a metamodel, and otherwise the table.
        deterministic: Whether a model's likeliest action is taken. If not, its actions are sampled,
            from the episode's seed.

    Attributes:
        action_masks: A function that gives the current masks. A runner sets it after each `reset`.
        choices: The policy's own arm for each candidate context, once a runner has had it choose.
    """

    takes_warm_start = False  # The observation, which is all that the policy sees, would lack it.
    counts_pending = False
    action_masks: Callable[[], Any] | None = None
    choices: IntArray | None = None
    _memory: Any = None
    _scaling: tuple[FloatArray, FloatArray, float] | None = None

    def __init__(
        self, policy: Any = None, model: Model = None, *, deterministic: bool = True
    ) -> None:
        super().__init__(model)
        # Stable-Baselines3's algorithms also hold their training environments, and these are left.
        inner = getattr(policy, "policy", None)
        self.policy: Any = inner if hasattr(inner, "predict") else policy
        if not (policy is None or callable(self.policy) or hasattr(self.policy, "predict")):
            raise ValueError(
                f"policy must be a function or have predict(), got {checks.show(policy)}"
            )
        self.deterministic = checks.flag("deterministic", deterministic)
        if not (deterministic or policy is None or hasattr(self.policy, "predict")):
            raise ValueError("a function's actions cannot be sampled: leave out deterministic")
        self._scaling = _scaling_of(policy)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._memory = self.action_masks = self.choices = None

    def act(self, observation: Any = None) -> Any:
        if self.policy is None:
            return super().act(observation)
        if observation is None:
            raise ValueError("a policy needs an environment's observation: pass it to act()")
        if hasattr(self.policy, "predict"):
            action = self._predict(observation)
        else:
            action = self.policy(observation)
        return action.item() if isinstance(action, np.ndarray) and not action.ndim else action

    def recommend(self) -> Rule:
        if self.choices is None:
            return super().recommend()
        if len(self.choices) == 1:
            return FixedRule(self.task, self.choices.item())
        return NearestRule(self.task, self.task.contexts, self.choices)

    def _predict(self, observation: Any) -> Any:
        if self._scaling:
            mean, sd, limit = self._scaling
            observation = np.clip((observation - mean) / sd, -limit, limit).astype(np.float32)
        given: dict[str, Any] = {"deterministic": self.deterministic}
        if self._memory is not None and "state" in checks.keywords(self.policy.predict):
            given["state"] = self._memory
        if self.action_masks and "action_masks" in checks.keywords(self.policy.predict):
            given["action_masks"] = self.action_masks()
        with nullcontext() if self.deterministic else _seeded(int(self.rng.integers(1 << 32))):
            action, self._memory = self.policy.predict(observation, **given)
        return action

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self.policy)] = self.policy
        memo[id(self.action_masks)] = self.action_masks
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


def _scaling_of(model: Any) -> tuple[FloatArray, FloatArray, float] | None:
    """The mean, deviation and clipping of observations, if it was trained under `VecNormalize`."""
    scaler = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    if scaler is None and getattr(model, "_last_original_obs", None) is not None:
        warnings.warn(
            "this model was trained under VecNormalize, and was loaded without it. If that scaled "
            "observations, load it with env=VecNormalize.load(...). If not, pass model.policy",
            stacklevel=3,
        )
    if scaler is None or not scaler.norm_obs:
        return None
    seen = scaler.obs_rms
    return seen.mean.copy(), np.sqrt(seen.var + scaler.epsilon), scaler.clip_obs


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Models sample from torch's global generator, which is left as it was found."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
