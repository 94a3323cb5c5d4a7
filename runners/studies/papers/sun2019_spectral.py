"""The experiments of Sun (2019, chapter 2): the toy problem, and figures 2.1 to 2.5."""

from collections.abc import Iterator
from itertools import product

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from allocgym.envs import SelectionEnv
from allocgym.policies import (
    Agent,
    EpsilonGraph,
    EqualAllocation,
    ExponentialGraph,
    GaussianGraph,
    OracleOCBA,
    Spectral,
)
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.plots.scores import panels
from allocgym.runners.plots.style import styled, subplots
from allocgym.runners.studies.study import Figures, Lookup, PaperFigure, Study
from allocgym.simmodels import NormalArms

TITLE = "Sun (2019), chapter 2: the spectral index"

_ALLOCATIONS: dict[str, Agent] = {"equal": EqualAllocation(), "OCBA": OracleOCBA()}
_GRAPHS = {
    "epsilon": EpsilonGraph(3, weight=0.4),
    "exponential": ExponentialGraph(),
    "Gaussian": GaussianGraph(),
}
_BOWL = (np.arange(1, 11) - 5.75) ** 2 / 4
_SHOWN_AT = 250  # The checkpoint in the printed tables.


def study(paper_size: bool) -> Study:
    toy = {"sample means": EqualAllocation(), "index": Spectral(graph=_all_but_first(3))}
    contests = [
        Contest(
            "toy",
            SelectionEnv(NormalArms([1, 0, 0], 10), 3),
            toy,
            100_000 if paper_size else 20_000,
        )
    ]
    for name, agent in _ALLOCATIONS.items():
        agents = {"sample means": agent} | {
            f"lambda = {smoothing}": Spectral(agent, _all_but_first(5), smoothing)
            for smoothing in (0.1, 0.5, 1, 2)
        }
        env = gymnasium.make("allocgym/Slippage-v0", budget=1500)
        stops = (50, 100, 250, 500, 1000, 1500)
        contests.append(
            Contest(
                f"slippage, {name}",
                env,
                agents,
                10_000 if paper_size else 1000,
                checkpoints=stops,
                metric="pcs",
            )
        )
    # Section 2.5.2 does not say whether the largest mean is the best or the smallest.
    for best, (name, agent) in product(("largest", "smallest"), _ALLOCATIONS.items()):
        agents = {"sample means": agent} | {
            f"{graph}, {smoothing}": Spectral(agent, _GRAPHS[graph], smoothing)
            for graph, smoothing in product(_GRAPHS, (0.2, 0.3))
        }
        env = SelectionEnv(NormalArms(_BOWL, 10**0.5, minimize=best == "smallest"), 3000)
        contests.append(
            Contest(
                f"{best} best, {name}",
                env,
                agents,
                1000 if paper_size else 300,
                checkpoints=(50, 100, 250, 500, 1000, 3000),
            )
        )
    return Study(TITLE, contests, compare=_compare, figures=_figures())


def _all_but_first(arms: int) -> np.ndarray:
    """The graph in which all arms are alike except the first (equation 2.15)."""
    others = np.arange(arms) > 0
    return np.outer(others, others).astype(np.float64)


def _compare(results: Results) -> Iterator[PaperFigure]:
    yield from Lookup(results).row("Section 2.2", "toy", ("pcs",), "0.362 0.472")
    for row in results.summary(checkpoint=_SHOWN_AT).query("metric == 'pcs'").itertuples():
        table = "Section 2.5.1" if row.env.startswith("slippage") else "Section 2.5.2"
        yield PaperFigure(
            table,
            row.env,
            row.agent,
            f"PCS at {_SHOWN_AT} samples",
            "-",
            row.mean,
            row.standard_error,
        )


def _figures() -> Figures:
    def curves(results: Results) -> list[tuple[str, str]]:
        return [(env, "pcs") for env in results.contests if env != "toy"]

    return {
        "figures-2-1-and-2-2": lambda r: panels(r, curves(r)[:2]),
        "figure-2-3": lambda _: _problem(),
        "figures-2-4-and-2-5": lambda r: panels(r, curves(r)[2:]),
    }


@styled
def _problem() -> Figure:
    figure, (left, right) = subplots(10, 3.6, 2)
    best = _BOWL.argmin()
    left.plot(np.arange(1, 11), _BOWL, "o-")
    left.set(xlabel="arm", ylabel="mean")
    others = np.argsort(_BOWL)[1:]
    for name, graph in _GRAPHS.items():
        right.plot(
            _BOWL[others] - _BOWL[best],
            graph.similarities(10).toarray()[best, others],
            "o-",
            label=name,
        )
    right.set(xlabel="gap to the smallest mean", ylabel="similarity to that arm")
    right.legend()
    return figure
