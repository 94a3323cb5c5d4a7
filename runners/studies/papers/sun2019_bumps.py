"""The bump of Sun (2019, section 5.5.1), moved and stretched: how much KDSK gains depends on it."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

from allocgym.envs import MetamodelEnv
from allocgym.policies import KDSK, MaxMSE, UniformDesign
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.plots.style import styled, subplots
from allocgym.runners.studies.study import PaperFigure, Study
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.synthetic import Bump

TITLE = "Sun (2019), chapter 5: kriging designs over a spread of bumps"

_SHARPNESS = {"wide": 60, "as in the thesis": 250, "narrow": 1000}
_SEQUENTIAL = {"KDSK, EI": KDSK("ei"), "KDSK, PI": KDSK("pi"), "max MSE": MaxMSE()}
_QUANTILES = {"least gain": 0, "10%": 0.1, "median": 0.5, "90%": 0.9, "most": 1}


class _MovingBump(Bump):
    """sin(3x) exp(−`sharpness` (x − c)²), with c drawn from (0.1, 0.9) in each episode."""

    def __init__(self, sharpness: float) -> None:
        super().__init__()
        self.sharpness = sharpness
        self._centre = 0.25

    def instance(self, rng: Generator) -> Self:
        drawn = copy.copy(self)
        drawn._centre = rng.uniform(0.1, 0.9)
        return drawn

    def _means(self, contexts: FloatArray) -> FloatArray:
        return np.sin(3 * contexts) * np.exp(-self.sharpness * (contexts - self._centre) ** 2)


def study(paper_size: bool) -> Study:
    agents = _SEQUENTIAL | {"uniform": UniformDesign()}
    bumps = 1000 if paper_size else 100
    contests = [
        Contest(name, MetamodelEnv(_MovingBump(sharpness), 23), agents, bumps)
        for name, sharpness in _SHARPNESS.items()
    ]
    return Study(TITLE, contests, compare=_compare, figures={"gains": _figure})


def _gains(results: Results, env: str, agent: str) -> FloatArray:
    """For each bump, the uniform design's IMSE over the agent's."""
    rows = results.table().query("env == @env")
    errors = rows.pivot(index="replication", columns="agent", values="imse")
    return (errors["uniform"] / errors[agent]).to_numpy()


def _compare(results: Results) -> Iterator[PaperFigure]:
    table = "The uniform design's IMSE over the agent's"
    for env in _SHARPNESS:
        for agent in _SEQUENTIAL:
            gains = _gains(results, env, agent)
            for name, level in _QUANTILES.items():
                gain = float(f"{np.quantile(gains, level):.2g}")
                yield PaperFigure(table, env, agent, name, "-", gain, np.nan)
            share = float(np.mean(gains > 1))
            error = np.sqrt(share * (1 - share) / len(gains))
            yield PaperFigure(table, env, agent, "share above 1", "-", share, error)


@styled
def _figure(results: Results) -> Figure:
    figure, panels = subplots(10, 3.8, len(_SHARPNESS), sharey=True)
    for axes, env in zip(panels, _SHARPNESS, strict=True):
        for place, agent in enumerate(_SEQUENTIAL):
            gains = _gains(results, env, agent)
            axes.semilogy(place + np.linspace(-0.25, 0.25, len(gains)), gains, ".", alpha=0.6)
        axes.axhline(1, color="black", linestyle=":")
        axes.set_xticks(range(len(_SEQUENTIAL)), list(_SEQUENTIAL))
        axes.set_title(f"Bumps: {env}")
    panels[0].set_ylabel("uniform design's IMSE / agent's IMSE")
    return figure
