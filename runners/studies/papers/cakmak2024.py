"""The experiments of Cakmak et al. (2024): figures 2 to 4, and the timings of tables 1 and 2."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import gymnasium
import numpy as np

from allocgym.policies import (
    COCBA,
    DSCO,
    GPCOCBA,
    IKG,
    LEVI,
    Agent,
    EqualAllocation,
    FixedBudgetTwoStage,
    FixedBudgetTwoStagePlus,
    KrigingModel,
    OptimalAllocation,
    RandomAllocation,
)
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.plots.scores import panels
from allocgym.runners.studies.study import Figures, Lookup, PaperFigure, Study
from allocgym.simmodels.sliced_functions import SlicedFunction

TITLE = "Cakmak et al. (2024): contextual selection with Gaussian processes"


class _Function(NamedTuple):
    """The first stage's size, and its contexts for each arm if not all; then seconds as printed."""

    first_stage: int
    first_contexts: int | None
    finite_seconds: str
    continuous_seconds: str


_FUNCTIONS = {
    "Branin": _Function(200, None, "249 1,218 295", "3,084 3,050 267"),
    "Griewank": _Function(400, None, "293 3,807 433", "1,445 2,651 281"),
    "Hartmann": _Function(120, 6, "441 11,096 576", "6,802 11,510 618"),
    "Cosine8": _Function(320, 16, "544 43,224 683", "4,260 19,300 523"),
}
# Branin's PCS in figure 2, from the authors' stored runs, for the agents in the order below.
_BRANIN = {
    1000: "0.947 0.942 0.949 0.867 0.868 0.945 0.926",
    2000: "0.972 0.954 0.967 0.901 0.903 0.950 0.941",
}
# Replications and iterations at the quick size.
_QUICK = {"Branin": (100, 2000), "finite": (50, 1000), "continuous": (30, 400)}


def study(paper_size: bool) -> Study:
    contests = []
    for name, function in _FUNCTIONS.items():
        size = (100, 2000) if paper_size else _QUICK.get(name, _QUICK["finite"])
        contests.append(_contest(name, _finite_agents(function), function.first_stage, *size))
    for name in _FUNCTIONS:
        model = SlicedFunction(name, continuous=True)
        agents: dict[str, Agent] = {
            "GP-C-OCBA as printed": GPCOCBA(n0=1, random_contexts=None),
            "LEVI": LEVI(n0=1),
            "random": RandomAllocation(KrigingModel(fit="map")),
            "GP-C-OCBA": GPCOCBA(n0=1),
            "equal": EqualAllocation(KrigingModel(fit="map")),
        }
        first_stage = len(model.arms) * (2 * len(model.covariates) + 2)
        size = (100, 2000) if paper_size else _QUICK["continuous"]
        # Random and equal allocation keep to the candidate contexts, so those are a fine grid.
        settings = {"continuous": True, "contexts": model.covariates.space_filling(256)}
        contests.append(_contest(name, agents, first_stage, *size, settings))
    return Study(TITLE, contests, compare=_compare, figures=_figures())


def _finite_agents(function: _Function) -> dict[str, Agent]:
    n0 = 1 if function.first_contexts else 2
    contexts = function.first_contexts
    agents: dict[str, Agent] = {
        "GP-C-OCBA": GPCOCBA(n0, contexts),
        "IKG": IKG(n0, contexts),
        "LEVI": LEVI(n0, contexts),
    }
    if contexts:  # Too small a first stage for the agents that need every arm in every context.
        return agents
    each = function.first_stage // 20
    return agents | {
        "DSCO": DSCO(),
        "C-OCBA": COCBA(),
        "TS": FixedBudgetTwoStage(each),
        "TS+": FixedBudgetTwoStagePlus(each),
        "static oracle": OptimalAllocation(KrigingModel(fit="map")),
    }


def _contest(
    name: str,
    agents: dict[str, Agent],
    first_stage: int,
    replications: int,
    iterations: int,
    continuous: dict | None = None,
) -> Contest:
    env = gymnasium.make(f"allocgym/{name}-v0", budget=first_stage + iterations, **continuous or {})
    stretches = np.clip(iterations // 50, 1, 8)  # Each checkpoint fits every arm again.
    stops = (first_stage + np.linspace(0, iterations, stretches + 1).astype(int)).tolist()
    return Contest(
        f"{name}, continuous" if continuous else name, env, agents, replications, checkpoints=stops
    )


def _compare(results: Results) -> Iterator[PaperFigure]:
    curves = results.curves().query("env == 'Branin' and metric == 'pcs'")
    for iterations, line in _BRANIN.items():
        rows = curves[curves["checkpoint"] == _FUNCTIONS["Branin"].first_stage + iterations]
        for row, figure in zip(rows.itertuples(), [*line.split(), "-"], strict=False):
            quantity = f"PCS after {iterations:,}"
            yield PaperFigure(
                "Figure 2", "Branin", row.agent, quantity, figure, row.mean, row.standard_error
            )
    beside = Lookup(results)
    for env in list(results.contests)[1:]:  # The paper gives curves, and no figures.
        table = "Figure 3" if env.endswith("continuous") else "Figures 2 and 4"
        for agent, metric in product(results.contests[env].agents, ("pcs", "opportunity_cost")):
            yield PaperFigure(table, env, agent, metric, "-", *beside.mean(env, agent, metric))
    seconds = results.table().query("final").groupby(["env", "agent"])["seconds"].median()
    for name, function in _FUNCTIONS.items():
        for table, env, line in (
            ("Table 1", name, function.finite_seconds),
            ("Table 2", f"{name}, continuous", function.continuous_seconds),
        ):
            contest = results.contests[env]
            thousands = (contest.checkpoints[-1] - contest.checkpoints[0]) / 1000
            for agent, figure in zip(contest.agents, line.split(), strict=False):
                ours = round(seconds[env, agent] / thousands, 2)
                yield PaperFigure(
                    table, env, agent, "seconds for 1,000 iterations", figure, ours, np.nan
                )


def _figures() -> Figures:
    names = list(_FUNCTIONS)
    both = [(name, metric) for name in names[:2] for metric in ("pcs", "all_correct")]
    return {
        "figure-2": lambda r: panels(r, [*both, *((name, "pcs") for name in names[2:])]),
        "figure-3": lambda r: panels(r, [(f"{name}, continuous", "pcs") for name in names]),
        "figure-4": lambda r: panels(r, [(name, "opportunity_cost") for name in names]),
    }
