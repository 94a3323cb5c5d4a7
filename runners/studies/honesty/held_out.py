"""Problems written after `Auto` was final, without reading it or running any agent on them.

In each, a wrong arm trails by just over delta, and most are ones that small samples tend to favour.
"""

import numpy as np
from numpy.random import Generator
from scipy import stats

from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.runners.studies.honesty.problems import Draw, Problems, arms, normal, selection
from allocgym.simmodels import FunctionSimulator, MM1Queue
from allocgym.simmodels.support import FloatArray


def _overdispersed(rng: Generator, mean: float, shape: float, n: int) -> FloatArray:
    return rng.negative_binomial(shape, shape / (shape + mean), n).astype(float)


def _heavy_tails() -> SelectionEnv:
    """Costs with a variance but no third moment. The dearer arm has the lower median."""
    costs: list[Draw] = [
        lambda rng, n: 10 + rng.standard_t(3, n),
        lambda rng, n: 5 + 1.5 * 6.02 * rng.pareto(2.5, n),
    ]
    return arms(costs, [10, 11.02], 1, minimize=True)


def _counts() -> SelectionEnv:
    """Defects in a batch. The two worse lines make theirs in clusters, and most often none."""
    defects: list[Draw] = [
        lambda rng, n: _overdispersed(rng, 2.41, 0.2, n),
        lambda rng, n: rng.poisson(2, n),
        lambda rng, n: _overdispersed(rng, 2.41, 0.5, n),
    ]
    return arms(defects, [2.41, 2, 2.41], 0.4, minimize=True)


def _queue(paired: bool) -> SelectionEnv:
    """The slowest server trails by 0.55, through long backlogs that most runs do not have."""
    queue = MM1Queue("compiled", service_rates=[0.98, 1, 1.02], arrival_rate=0.9, service_cost=85)
    return SelectionEnv(queue, None, delta=0.54, paired=paired)


def _ratings() -> SelectionEnv:
    """One to five stars. The worse product gets more fives, and now and then a one."""
    stars = np.arange(1.0, 6.0)
    shares = np.array([[0.04, 0, 0, 0.02, 0.94], [0, 0, 0, 0.1, 0.9]])

    def rating(share: FloatArray) -> Draw:
        return lambda rng, n: rng.choice(stars, n, p=share)

    return arms(list(map(rating, shares)), (shares @ stars).tolist(), 0.079, bounds=(1, 5))


def _segments() -> SelectionEnv:
    """Each segment has its own best offer, and those who spend more are noisier."""
    means = np.array([[10.51, 10, 10], [12, 12.51, 12], [15, 15, 15.51]])
    sds = [2, 3, 5]

    def mean(contexts: FloatArray) -> FloatArray:
        return means[contexts[:, 0].astype(int)]

    def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        segment = int(context[0])
        return rng.normal(means[segment, arm], sds[segment], n)

    population = {"segment": ["consumer", "small firm", "wholesale"]}
    return selection(0.5, sample, 3, population, mean)


def _deliveries() -> SelectionEnv:
    """Delays grow with distance. The slower carrier is usually early and sometimes very late."""
    shapes = [4, 0.25]

    def mean(contexts: FloatArray) -> FloatArray:
        return 10 + 2 * contexts[:, :1] + np.array([0, 1.02])

    def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        delay = (1 + 0.4 * context[0]) * (rng.gamma(shapes[arm], 1 / shapes[arm], n) - 1)
        return mean(np.array([context]))[0, arm] + delay

    population = {"distance": stats.uniform(1, 19)}
    return selection(1, sample, 2, population, mean, minimize=True)


def _saturation() -> SelectionEnv:
    """A gain that levels off along a skewed covariate, so that a line misplaces the switch."""

    def mean(contexts: FloatArray) -> FloatArray:
        gain = 0.105 * np.tanh(4 * (contexts[:, 0] - 0.6))
        return np.column_stack([np.zeros(len(contexts)), gain])

    def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        return rng.laplace(mean(np.array([context]))[0, arm], 0.7, n)

    population = {"tenure": stats.expon()}
    return selection(0.1, sample, 2, population, mean)


def _twelve_arms() -> SelectionEnv:
    """Yields. Eleven recipes beat the best on most days, but spoil one batch in 10 to 40."""

    def recipe(odds: float) -> Draw:
        return lambda rng, n: rng.normal(79.49 + 20 / odds, 1, n) - 20 * (rng.random(n) < 1 / odds)

    draws = [recipe(odds) for odds in range(10, 41, 3)]
    draws.insert(7, normal(80, 2))
    return arms(draws, [79.49] * 7 + [80] + [79.49] * 4, 0.5)


def _trial() -> TrialEnv:
    """Days in hospital, known late or never. The worse care is quicker, but 1 in 20 relapse."""
    usual = np.array([6, 5.51])
    relapse = np.array([0, 0.05])

    def mean(contexts: FloatArray) -> FloatArray:
        return np.tile(usual + 20 * relapse, (len(contexts), 1))

    def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        extra = (rng.random(n) < relapse[arm]) * rng.poisson(20, n)
        return 1.0 + rng.poisson(usual[arm] - 1, n) + extra

    simulator = FunctionSimulator(sample, 2, None, mean, minimize=True, vectorized=True, cheap=True)
    return TrialEnv(simulator, 50_000, delay=25, dropout=0.1, delta=0.5)


def messy() -> Problems:
    yield "heavy tails", _heavy_tails()
    yield "clustered counts", _counts()
    yield "a busy queue", _queue(paired=False)
    yield "a busy queue, paired", _queue(paired=True)
    yield "star ratings", _ratings()
    yield "customer segments", _segments()
    yield "skewed delays", _deliveries()
    yield "a gain that levels off", _saturation()
    yield "twelve recipes", _twelve_arms()
    yield "a trial with relapses", _trial()
