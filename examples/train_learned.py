"""Train the network of `allocgym.policies.Learned`, by evolution strategies.

    python examples/train_learned.py policies/one_best/learned.txt

Each problem is run twice, on the same random numbers, with the weights moved a random step forwards
and backwards. The difference in loss says which way to go. A problem's means are drawn from 32
values of the training family. The loss is what a judge who knew those values would expect from the
data, which has the same mean as the real loss and far less noise.
"""

import argparse
import math

import numba
import numpy as np

from allocgym.policies.one_best.learned_compiled import HIDDEN, OWN, SHARED, posterior, scores
from allocgym.simmodels.families import broad

VALUES = 32
PAIRS = 256
STEP = 0.15
RATE = 0.03


@numba.njit
def episode(weights, outcomes):
    """The counts and sample means that `Learned` ends with, and the arm that it recommends."""
    arms, budget = outcomes.shape
    counts = np.ones(arms)
    means = outcomes[:, 0].copy()
    squares = np.zeros(arms)
    unknown = np.full(arms, np.nan)
    for left in range(budget - arms, 0, -1):
        arm = scores(counts, counts, means, squares, unknown, float(left), weights).argmax()
        surprise = outcomes[arm, int(counts[arm])] - means[arm]
        counts[arm] += 1
        means[arm] += surprise / counts[arm]
        squares[arm] += surprise**2 * (1 - 1 / counts[arm])
    return counts, means, posterior(counts, means, squares, unknown)[0].argmax()


@numba.njit
def expected_loss(counts, means, chosen, values, sd, binary):
    """The posterior mean of the best arm's value less the chosen arm's. `values` are sorted."""
    all_below = np.ones(len(values))
    loss = 0.0
    for arm in range(len(counts)):
        if binary:
            fit = means[arm] * np.log(values) + (1 - means[arm]) * np.log1p(-values)
        else:
            fit = -0.5 * ((means[arm] - values) / sd[arm]) ** 2
        chances = np.exp(counts[arm] * (fit - fit.max()))
        chances /= chances.sum()
        all_below *= chances.cumsum()
        if arm == chosen:
            loss -= (chances * values).sum()
    return loss + values[-1] - (all_below[:-1] * (values[1:] - values[:-1])).sum()


def losses(candidates, rng):
    """The losses of each problem's candidate weights, scaled so that all budgets count alike."""
    family = broad(rng, (len(candidates), 1, VALUES))
    found = np.empty(candidates.shape[:2])
    for number, rivals in enumerate(candidates):
        arms = round(3 * (64 / 3) ** rng.random())
        each = 3 * (25 / 3) ** rng.random()
        values = np.sort(family["means"][number, 0])
        binary = family["binary"][number].item()
        means = rng.choice(values, (arms, 1))
        sd = rng.choice(family["sd"][number, 0], arms)
        shape = arms, round(arms * each)
        if binary:
            outcomes = 1.0 * (rng.random(shape) < means)
        else:
            outcomes = means + sd[:, None] * rng.standard_normal(shape)
        for place, weights in enumerate(rivals):
            loss = expected_loss(*episode(weights, outcomes), values, sd, binary)
            found[number, place] = loss * math.sqrt(each / 10)
    return found


def train(generations, seed=0):
    """Adam on the estimated gradient. The result is the average over the last third."""
    rng = np.random.default_rng(seed)
    weights = rng.normal(0, 0.5, (OWN + SHARED + 1, HIDDEN + 1))
    weights[-1] = weights[:, -1] = 0
    weights[:2, -1] = -4, 1  # It starts out liking an arm that is close, and little known.
    momentum = 0.0
    power = 0.0
    kept = []
    recent = []
    for generation in range(1, generations + 1):
        steps = rng.normal(0, STEP, (PAIRS, *weights.shape))
        found = losses(weights + np.stack([steps, -steps], axis=1), rng)
        slope = np.tensordot(found[:, 0] - found[:, 1], steps, 1)
        momentum = 0.9 * momentum + 0.1 * slope
        power = 0.99 * power + 0.01 * np.mean(slope**2)
        weights = weights - RATE * momentum / math.sqrt(power / (1 - 0.99**generation))
        if 3 * generation > 2 * generations:
            kept.append(weights)
        recent.append(found.mean())
        if generation % 100 == 0:
            print(f"generation {generation}: loss {np.mean(recent[-100:]):.5f}", flush=True)
    return np.mean(kept, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", help="the text file for the weights")
    parser.add_argument("--generations", type=int, default=1200)
    given = parser.parse_args()
    header = "The weights of Learned, from examples/train_learned.py."
    np.savetxt(given.out, train(given.generations), "%8.4f", header=header)
