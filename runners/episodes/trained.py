"""What a runner does for a trained policy, and for no other agent."""

import warnings
from typing import Any

import gymnasium

from allocgym.envs import Training
from allocgym.policies import PolicyAgent
from allocgym.runners.episodes.wrappers import layers, unwrap


class FixedTruthWarning(UserWarning):
    """A trained policy is scored on a problem whose best arm is the same in every episode."""


def is_trained(agent: Any) -> bool:
    return isinstance(agent, PolicyAgent) and agent.policy is not None


def warn_of_fixed_truth(env: gymnasium.Env, agent: Any, name: str) -> None:
    """A bandit is judged by what it collects, and a metamodel has no arm to remember."""
    core: Any = unwrap(env)
    scored = core.task.kind in ("selection", "trial") and getattr(core, "truth", None)
    if is_trained(agent) and scored and not core.simulator.redraws:
        warnings.warn(
            f"{name} is scored on a problem whose best arm never changes. If it was trained there, "
            "it may just remember that arm. Use a training id, or a simulator that draws new means",
            FixedTruthWarning,
            stacklevel=3,
        )


def offer_masks(env: gymnasium.Env, agent: Any) -> None:
    if is_trained(agent) and env.has_wrapper_attr("action_masks"):
        agent.action_masks = env.get_wrapper_attr("action_masks")


def let_choose(env: gymnasium.Env, agent: Any, observation: Any) -> None:
    """Once the sampling has ended, take the steps in which the policy makes its final choice."""
    if not is_trained(agent):
        return
    for layer in layers(env):
        if isinstance(layer, Training):
            while layer.choosing:
                observation = env.step(agent.act(observation))[0]
            agent.choices = layer.choices
    agent.action_masks = None  # It would keep the whole environment.
