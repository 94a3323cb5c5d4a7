"""Your RL agent, with Stable-Baselines3 (the rl extra): stock PPO against equal allocation.

    python examples/train_ppo.py

Each episode is a new problem, and the tournament's seeds are fresh.
"""

import gymnasium
import torch
from stable_baselines3 import PPO

from allocgym.envs import make_sb3_vec
from allocgym.policies import EqualAllocation, PolicyAgent
from allocgym.runners import tournament

ID = "allocgym/TrainSelection-v0"


def train(steps: int) -> PPO:
    # The shaped reward pays for a sample at once, so a short horizon will do.
    settings = {"n_steps": 32, "batch_size": 2048, "n_epochs": 3, "gamma": 0.5, "gae_lambda": 0.8}
    envs = make_sb3_vec(ID, 512)
    model = PPO(
        "MlpPolicy", envs, lambda left: 1e-3 * left, ent_coef=0.01, seed=0, device="cpu", **settings
    )
    return model.learn(steps)


def main(steps: int = 2_000_000, replications: int = 2000, workers: int | None = None):
    torch.set_num_threads(1)  # The network is too small to gain from more.
    agents = {"PPO": PolicyAgent(train(steps)), "equal": EqualAllocation()}
    results = tournament({"arms": gymnasium.make(ID)}, agents, replications, workers=workers)
    print(results.standings("opportunity_cost")[["agent", "mean", "low", "high"]])
    print(results.pairs("opportunity_cost")[["first", "second", "mean", "low", "high", "verdict"]])
    return results


if __name__ == "__main__":
    main()
