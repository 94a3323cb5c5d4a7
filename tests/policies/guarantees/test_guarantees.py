"""The guarantees hold by simulation in least favourable problems that the papers did not try.

In each, the first arm leads all the others by exactly delta in every context.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from allocgym.envs import SelectionEnv
from allocgym.policies import RSCC, Extreme, LatinHypercube, Rinott, TwoStage, TwoStagePlus
from allocgym.simmodels import Covariates, FunctionSimulator
from toolkit import ERRORS, assert_share_at_least, case, column, rng, tournament

ALPHA = 0.1
PEOPLE = pd.DataFrame({"age": rng().integers(20, 90, 40), "site": list("aaaaaabbbc") * 4})
PEOPLE["weight"] = rng(1).exponential(size=40)


def slippage(covariates, curve, sd, arms=3, minimize=False):
    lead = (np.arange(arms) == 0) * (-1.0 if minimize else 1.0)
    simulator = FunctionSimulator(
        lambda arm, x, n, generator: generator.normal(curve(x.T) + lead[arm], sd(arm, x), n),
        arms,
        covariates,
        mean=lambda contexts: np.reshape(curve(contexts.T), (-1, 1)) + lead,
        minimize=minimize,
        vectorized=True,
    )
    return SelectionEnv(simulator, None, delta=1)


def dependent(n, generator):
    first = generator.normal(size=n)
    return np.column_stack([first, first + 0.3 * generator.normal(size=n)])


CASES = {
    "a weighted table with categories, minimised": (
        slippage(
            Covariates.from_table(PEOPLE, "weight"),
            lambda x: 0.3 * x[0] + 5 * (x[1] == 1),
            lambda arm, x: 4 + 2 * arm,
            minimize=True,
        ),
        TwoStage(alpha=ALPHA, n0=3),
    ),
    "a skewed population far outside a random design": (
        slippage({"x": stats.lognorm(1.2)}, lambda x: -2 * x[0], lambda arm, x: 6, arms=2),
        TwoStage(alpha=ALPHA, n0=4, design=LatinHypercube(3)),
    ),
    "dependent covariates": (
        slippage(Covariates.from_sampler(["a", "b"], dependent), sum, lambda arm, x: 9),
        TwoStage(alpha=ALPHA, n0=2, design="factorial"),
    ),
    "curved means and noise that varies 50-fold": (
        slippage({"x": stats.beta(2, 5)}, lambda x: 30 * x[0] ** 2, lambda arm, x: 0.2 + 10 * x[0]),
        TwoStagePlus(alpha=ALPHA, n0=6, design=[0, 0.4, 1], basis="quadratic"),
    ),
    "repeated design points with uneven noise": (
        slippage({"x": stats.uniform()}, lambda x: x[0], lambda arm, x: 3 + 9 * x[0], arms=2),
        TwoStagePlus(alpha=ALPHA, n0=20, design=Extreme(repeats=2)),
    ),
    "Rinott with unequal variances": (
        slippage(None, lambda x: 0, lambda arm, x: (12, 2, 6)[arm]),
        Rinott(alpha=ALPHA, n0=4),
    ),
}


@pytest.mark.parametrize(
    ("env", "agent"),
    [case(*CASES[name], id=name, slow=not name.startswith("Rinott")) for name in CASES],
)
def test_a_random_context_gets_a_good_arm(env, agent):
    results = tournament({"env": env}, {"agent": agent}, 600)
    assert column(results, "agent", "guarantee_holds").mean() >= 0.9
    assert_share_at_least(column(results, "agent", "pgs"), 1 - ALPHA)


@pytest.mark.slow
def test_only_the_worst_case_guarantee_covers_the_worst_context():
    env = slippage({"x": {0: 10, 1: 10, 6: 1}}, lambda x: x[0], lambda arm, x: 5, arms=2)
    agents = {
        str(w): TwoStage(alpha=ALPHA, n0=10, design=[0, 1], worst_case=w) for w in (False, True)
    }
    summary = (
        tournament({"env": env}, agents, 1000).summary().set_index(["metric", "agent"])["mean"]
    )
    error = np.sqrt(ALPHA * (1 - ALPHA) / 1000)
    # With two arms the bound is tight.
    assert summary["worst_pgs", "True"] == pytest.approx(1 - ALPHA, abs=ERRORS * error)
    assert summary["worst_pgs", "False"] < 1 - ALPHA - ERRORS * error


@pytest.mark.slow
def test_rscc_keeps_its_guarantee_where_the_best_arm_alternates():
    simulator = FunctionSimulator(
        lambda arm, x, n, generator: generator.normal(arm == x[0] % 3, 1 + x[0] / 2, n),
        3,
        {"x": range(4)},
        mean=lambda contexts: contexts % 3 == np.arange(3),
        vectorized=True,
        cheap=True,
    )
    env = SelectionEnv(simulator, None, delta=1)
    summary = tournament({"env": env}, {"rscc": RSCC(alpha=ALPHA, n0=10)}, 300).summary()
    worst = summary.set_index("metric").loc["worst_pgs", "mean"]
    assert worst > 1 - ALPHA - ERRORS * np.sqrt(ALPHA * (1 - ALPHA) / 300)
