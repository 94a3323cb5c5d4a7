"""A trained model, or any function from observations to actions, as an agent."""

import copy
from typing import Any, Self

import numpy as np

from allocgym.policies.base import Model
from allocgym.policies.baselines.static import RandomAllocation
from allocgym.simmodels.support import checks


class PolicyAgent(RandomAllocation):
    """Lets a trained model, or any function from observations to actions, choose the samples.

    The policy only allocates: the rule is estimated from the outcomes by `model`. It takes any kind
    of task, but needs a budget, and an environment to give it observations.

    Args:
        policy: A function from the environment's observation to its action, or a model with
            Stable-Baselines3's `predict`, whose likeliest action is taken. It must keep no state,
            because all episodes share it. With no policy the agent acts at random, as an untrained
            one would.
        model: How it recommends: by the sample means in the nearest candidate context ("table"), by
            a regression ("linear" or a `LinearModel`), or by Gaussian processes ("kriging" or a
            `KrigingModel`). The default is the task's linear model if it declares one, kriging for
            a metamodel, and otherwise the table.
    """

    takes_warm_start = False  # The observation, which is all that the policy sees, would lack it.
    counts_pending = False

    def __init__(self, policy: Any = None, model: Model = None) -> None:
        super().__init__(model)
        # Stable-Baselines3's algorithms also hold their training environments, and these are left.
        inner = getattr(policy, "policy", None)
        self.policy = inner if hasattr(inner, "predict") else policy
        if not (policy is None or callable(self.policy) or hasattr(self.policy, "predict")):
            raise ValueError(
                f"policy must be a function or have predict(), got {checks.show(policy)}"
            )

    def act(self, observation: Any = None) -> Any:
        if self.policy is None:
            return super().act(observation)
        if observation is None:
            raise ValueError("a policy needs an environment's observation: pass it to act()")
        if hasattr(self.policy, "predict"):
            action, _ = self.policy.predict(observation, deterministic=True)
        else:
            action = self.policy(observation)
        return action.item() if isinstance(action, np.ndarray) and not action.ndim else action

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self.policy)] = self.policy
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin
