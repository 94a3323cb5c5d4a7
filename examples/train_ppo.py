"""Your RL agent, with Stable-Baselines3 (the rl extra): PPO against the hand-made procedures.

    python examples/train_ppo.py selection
    python examples/train_ppo.py bandit

Each episode is a new draw from the problem's prior, and the tournament's seeds are fresh.
"""

import sys

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from allocgym import policies
from allocgym.envs import SelectionEnv
from allocgym.runners import tournament
from allocgym.simmodels import NormalArms


def selection() -> gymnasium.Env:
    """Eight arms whose means are standard normal, and four samples for each."""
    arms = NormalArms([0] * 8, prior_sd=1, known_sd=True)
    return SelectionEnv(arms, budget=32, reward="dense")


def bandit() -> gymnasium.Env:
    return gymnasium.make("allocgym/RestlessBandit-v0")


# The environment, its rivals and metric, the training steps, and the tournament's replications.
PROBLEMS = {
    "selection": (
        selection,
        ["EqualAllocation", "KnowledgeGradient"],
        "opportunity_cost",
        600_000,
        3000,
    ),
    "bandit": (bandit, ["StaticBest", "TemporalExp2"], "reward", 300_000, 40),
}


class ArmNetwork(nn.Module):
    """Scores every arm with the same weights, so that what one arm teaches serves them all."""

    def __init__(self, inputs: int, arms: int, width: int = 32):
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf, self.arms = arms, width, arms
        each = 2 * (inputs // arms) + 1
        self.actor, self.critic = (
            nn.Sequential(nn.Linear(each, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh())
            for _ in range(2)
        )
        self.score = nn.Linear(width, 1)

    def by_arm(self, observations):
        """An arm's own entries, how far each is from the highest, and the budget left."""
        own = observations[:, :-1].reshape(len(observations), -1, self.arms).transpose(1, 2)
        left = observations[:, -1:, None].expand(-1, self.arms, 1)
        return torch.cat([own, own - own.amax(dim=1, keepdim=True), left], dim=2)

    def forward_actor(self, observations):
        return self.score(self.actor(self.by_arm(observations)))[..., 0]

    def forward_critic(self, observations):
        return self.critic(self.by_arm(observations)).mean(dim=1)

    def forward(self, observations):
        return self.forward_actor(observations), self.forward_critic(observations)


class ArmPolicy(ActorCriticPolicy):
    def _build_mlp_extractor(self):
        self.mlp_extractor = ArmNetwork(self.features_dim, int(self.action_space.n))

    def _build(self, lr_schedule):
        super()._build(lr_schedule)
        self.action_net = nn.Identity()  # The arms' scores are the logits.


def train(make, steps: int) -> PPO:
    # Observations come scaled. Rewards are in the user's units, so they are scaled here.
    envs = VecNormalize(make_vec_env(make, 32, seed=0), norm_obs=False, gamma=0.8)
    settings = {"n_steps": 128, "batch_size": 512, "n_epochs": 4, "gamma": 0.8, "gae_lambda": 0.8}
    model = PPO(ArmPolicy, envs, lambda left: 2e-3 * left, seed=0, device="cpu", **settings)
    return model.learn(steps)


def main(name: str, steps: int = 0, replications: int = 0, workers: int | None = None):
    make, rivals, metric, usual_steps, usual_replications = PROBLEMS[name]
    torch.set_num_threads(1)  # The network is too small to gain from more.
    agents = {"PPO": policies.PolicyAgent(train(make, steps or usual_steps))}
    agents |= {rival: getattr(policies, rival)() for rival in rivals}
    results = tournament(
        {name: make()}, agents, replications or usual_replications, workers=workers
    )
    print(results.standings(metric)[["agent", "mean", "low", "high"]])
    print(results.pairs(metric)[["first", "second", "mean", "low", "high", "verdict"]])
    return results


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "selection")
