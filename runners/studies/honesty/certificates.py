"""How often `certify`'s bound is above the true opportunity cost."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from allocgym.envs import Task
from allocgym.policies import FixedRule, NearestRule, Rule
from allocgym.runners.certifying.certificate import certify
from allocgym.runners.studies.honesty.problems import Draw, lognormal, normal
from allocgym.simmodels import FunctionSimulator
from allocgym.simmodels.support import FloatArray, checks

SAMPLES = 4000
Noise = Callable[[float], Draw]
"""What draws outcomes with a given mean."""


class RuleCase(NamedTuple):
    problem: str
    rule_name: str
    simulator: FunctionSimulator
    rule: Rule
    cost: float
    paired: bool


@cache
def coverage(replications: int) -> pd.DataFrame:
    """A row of text for each problem and rule: the true cost, the median bound, the share covered.

    Each bound is at 95%, from `SAMPLES` samples. The true costs are in closed form.
    """
    rows = []
    for case in cases():
        once = partial(certify, case.rule, case.simulator, SAMPLES, paired=case.paired)
        bounds = np.array([once(seed=seed).opportunity_cost for seed in range(replications)])
        rows.append(
            {
                "problem": case.problem,
                "rule": case.rule_name,
                "true cost": checks.figure(case.cost),
                "median bound": checks.figure(float(np.median(bounds))),
                "covered": f"{np.mean(bounds >= case.cost):.1%}",
            }
        )
    return pd.DataFrame(rows)


def cases() -> Iterator[RuleCase]:
    """Two arms, whose outcomes are costs. Any covariate x is uniform on (0, 1)."""
    noises: dict[str, Noise] = {
        "normal": _normal,
        "lognormal": partial(lognormal, sigma=1.5),
        "rare loss": _rare_loss,
        "binary": _binary,
    }
    for name, noise in noises.items():
        simulator, task = _problem(noise, lambda arm, x: (0.5, 0.45)[arm], None)
        yield RuleCase(
            f"{name}, no covariates", "wrong arm", simulator, FixedRule(task, 0), 0.05, False
        )
    yield RuleCase("binary, no covariates", "best arm", simulator, FixedRule(task, 1), 0.0, False)
    for name, noise in noises.items():
        simulator, task = _problem(noise, _crossing, {"x": stats.uniform()})
        good = NearestRule(task, [[0.5], [0.7]], [1, 0])
        yield RuleCase(name, "switches at 0.6, not 0.5", simulator, good, 0.8 * 0.1**2 / 2, True)
        yield RuleCase(
            name, "one arm for all", simulator, FixedRule(task, 0), 0.8 * 0.5**2 / 2, False
        )
    simulator, task = _problem(_normal, _subgroup, {"x": stats.uniform()})
    yield RuleCase(
        "normal, 2% differ", "wrong for those", simulator, FixedRule(task, 0), 0.04, False
    )


def _problem(
    noise: Noise, mean: Callable[[int, FloatArray], float], covariates: Any
) -> tuple[FunctionSimulator, Task]:
    def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        return noise(mean(arm, context))(rng, n)

    simulator = FunctionSimulator(
        sample, 2, covariates, minimize=True, vectorized=True, aligned=True
    )
    return simulator, Task(2, covariates, minimize=True)


def _crossing(arm: int, context: FloatArray) -> float:
    return 0.1 + 0.8 * context[0] if arm else 0.5


def _subgroup(arm: int, context: FloatArray) -> float:
    return arm * (-2.0 if context[0] < 0.02 else 0.5)


def _normal(mean: float) -> Draw:
    return normal(mean, 1.0)


def _rare_loss(mean: float) -> Draw:
    return lambda rng, n: np.where(rng.random(n) < mean / 25, 25.0, 0.0)


def _binary(mean: float) -> Draw:
    return lambda rng, n: rng.random(n) < mean
