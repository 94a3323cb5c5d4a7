"""The compiled vector environments, beside Gymnasium's vector CartPole."""

from collections.abc import Iterator

import gymnasium
from measure import Ratio, Work, side_by_side, timed

ENVIRONMENTS, STEPS = 1024, 602  # Enough steps for each kind to reset at least twice.


def vector_steps(identifier: str) -> Work:
    """Random actions, with the resets."""
    envs = gymnasium.make_vec(identifier, ENVIRONMENTS)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    plan = [envs.action_space.sample() for _ in range(STEPS)]

    def run() -> None:
        for actions in plan:
            envs.step(actions)

    return timed(run, ENVIRONMENTS * STEPS)


def vectors() -> Iterator[Ratio]:
    for kind in ("Selection", "Contextual", "Trial", "Restless"):
        ours, theirs = vector_steps(f"allocgym/Train{kind}-v0"), vector_steps("CartPole-v1")
        yield side_by_side(f"Train{kind} step, 1,024 at once", ours, "vector CartPole-v1", theirs)


BENCHMARKS = [vectors]
