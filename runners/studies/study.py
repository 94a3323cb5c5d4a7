"""Studies: contests, and for a paper's experiment, what to set beside its published figures."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.simmodels.support import FloatArray

Figures = Mapping[str, Callable[[Results], Figure]]
"""What draws each of a paper's figures, by the stem of its file."""


class PaperFigure(NamedTuple):
    """A published figure, as it was printed ("-" for none), beside ours."""

    table: str
    case: str
    agent: str
    quantity: str
    published: str
    ours: float
    standard_error: float


@dataclass
class Study:
    """Without `compare` and `figures`, each contest gets a ranked table and the usual figures."""

    title: str
    contests: list[Contest]
    seed: int = 0
    compare: Callable[[Results], Iterable[PaperFigure]] | None = None
    figures: Figures = field(default_factory=dict)
    time_limit: float | None = None
    extra_tables: Mapping[str, Callable[[Results], pd.DataFrame]] = field(default_factory=dict)
    """Tables of text that sum the results up, by name. They are printed last, and written out."""
    next_round: Callable[[list[Contest], Results], list[Contest]] = lambda contests, results: []
    """The contests with more replications, if their results call for that, and otherwise none."""

    def comparisons(self, results: Results) -> pd.DataFrame:
        return pd.DataFrame(
            self.compare(results) if self.compare else [], columns=PaperFigure._fields
        )


class Lookup:
    """Sets published figures beside the means of a tournament."""

    def __init__(self, results: Results) -> None:
        self._contests = results.contests
        self._summary = results.summary().set_index(["env", "agent", "metric"])

    def row(self, table: str, env: str, metrics: Iterable[str], line: str) -> Iterator[PaperFigure]:
        """`line` has a figure for each metric of the contest's first agent, and so on."""
        cells = product(self._contests[env].agents, metrics)
        for (agent, metric), figure in zip(cells, line.split(), strict=True):
            yield PaperFigure(table, env, agent, metric, figure, *self.mean(env, agent, metric))

    def mean(self, env: str, agent: str, metric: str) -> FloatArray:
        """A mean and its standard error."""
        return self._summary.loc[(env, agent, metric), ["mean", "standard_error"]].to_numpy(float)
