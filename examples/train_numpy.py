"""Your RL agent, in plain numpy: a policy gradient on vectorised restless bandits."""

import gymnasium
import numpy as np

from allocgym.policies import PolicyAgent, StaticBest, TemporalExp2
from allocgym.runners import tournament

ID = "allocgym/RestlessBandit-v0"


def features(observations):
    """Shape (..., arms, 3). All arms share the weights, so what one teaches serves the rest."""
    parts = observations[..., :-1].reshape(*observations.shape[:-1], 5, -1)
    _, _, _, last, recency = np.moveaxis(parts, -2, 0)
    return np.stack([last * recency**0.5, last, recency], axis=-1)


def train(steps: int, copies: int = 16, rate: float = 0.1):
    envs = gymnasium.make_vec(ID, copies)
    rng = np.random.default_rng(0)
    weights = np.zeros(3)
    observations, _ = envs.reset(seed=0)
    for _ in range(steps):
        seen = features(observations)
        logits = seen @ weights
        actions = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
        observations, rewards, *_ = envs.step(actions)
        chances = np.exp(logits - logits.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        slopes = seen[np.arange(copies), actions] - np.einsum("ca,caf->cf", chances, seen)
        weights += rate * (rewards - rewards.mean()) @ slopes / copies
    return weights


def main(steps: int = 2000, replications: int = 50, workers: int | None = None):
    weights = train(steps)
    agents = {
        "trained": PolicyAgent(lambda observation: (features(observation) @ weights).argmax()),
        "static best": StaticBest(),
        "Exp2": TemporalExp2(),
    }
    results = tournament({"bandit": gymnasium.make(ID)}, agents, replications, workers=workers)
    print(results.pairs()[["first", "second", "mean", "low", "high", "verdict"]])
    return results


if __name__ == "__main__":
    main()
