"""What each of `Auto`'s heuristics buys, found by switching it off.

A row gives the loss without the heuristic over the loss with it, on the same seeds. It is pooled
over the problems on which the heuristic can act, with each problem's losses in units of its mean.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from allocgym.runners.contests.contest import episode_seed
from allocgym.runners.studies.defaults.models import BANKS
from allocgym.runners.studies.defaults.scores import score
from allocgym.runners.studies.league import version2

RUNS = 100
PAIRED = ("newsvendor", "overbooking", "inventory", "spares", "hedge")
LISTS = (
    "one of 10 arms stands out",
    "one of 30 arms stands out",
    "uneven noise",
    "skewed outcomes",
)
BELIEF = "allocgym.policies.beliefs.pooled."
AUTO = "allocgym.policies.auto."


class Switch(NamedTuple):
    """`off` has the values that switch a heuristic off, by their full names."""

    name: str
    problems: tuple[str, ...]
    off: dict[str, Any]
    runs: int = RUNS


def nothing_seen(columns: list[np.ndarray]) -> np.ndarray:
    return np.zeros(len(columns))


def none_far(means: np.ndarray, *_: Any) -> np.ndarray:
    return np.zeros(len(means), dtype=bool)


def one_group(squares: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    return np.zeros(len(squares), dtype=np.int64)


def summed(forecast: Any, with_gaps: np.ndarray) -> np.ndarray:
    return (with_gaps**2).sum(axis=1)


SWITCHES = [
    Switch("near arms share more noise", PAIRED, {BELIEF + "paired._LENGTHS": (np.inf,)}),
    Switch("slopes from the data", PAIRED, {BELIEF + "paired._WEIGHTS": (1e6,)}),
    Switch("an error for unmet days", PAIRED, {BELIEF + "paired._beyond_range": nothing_seen}),
    Switch(
        "an error for rare events",
        ("spares", "spares, unpaired"),
        {BELIEF + "belief._RARITY": np.inf},
    ),
    Switch("the leader catches up", PAIRED, {AUTO + "pooled._LEADERS_SHARE": 0}),
    Switch("only close rivals", PAIRED, {AUTO + "forecast._CLOSE": -1}),
    Switch("the race", ("help desk", "M/M/c"), {AUTO + "race._SURE": -1}),
    Switch(
        "outliers apart",
        ("help desk", "inventory", "inventory, unpaired", "options with factors"),
        {BELIEF + "evidence.far_below": none_far},
    ),
    Switch(
        "noise in groups",
        ("gamble", "gamble, unpaired"),
        {BELIEF + "noise.noise_groups": one_group},
    ),
    Switch(
        "skewed variances pooled",
        ("vendors, unpaired", "skewed outcomes"),
        {BELIEF + "noise._SIGNIFICANT": np.inf},
        400,
    ),
    Switch("Student's density", LISTS, {AUTO + "forecast._DEGREES_OF_FREEDOM": 100.0}, 300),
    Switch(
        "the best comparison in a list", LISTS, {AUTO + "forecast.Forecast._over_gaps": summed}, 300
    ),
    Switch("a longer look ahead in a list", LISTS, {AUTO + "forecast._PLAIN_AHEAD": 1}, 300),
    Switch("smaller stages in a list", LISTS, {AUTO + "pooled._PLAIN_GROWTH": 0.12}, 300),
    Switch(
        "a wide prior for patterned lists",
        ("paired arms",),
        {BELIEF + "paired.Pairing.patterned": False},
        200,
    ),
    Switch(
        "OCBA at a utility's peak",
        ("a peaked utility",),
        {BELIEF + "scores.Scores.peaked": False},
        300,
    ),
    Switch(
        "a pooled final after narrowing",
        ("price and stock",),
        {AUTO + "narrowing.Narrowing._heads_for_final": False},
        60,
    ),
]


@cache
def league() -> Any:
    return version2.study(paper_size=False)


def run(problem: str, seed: int, off: dict[str, Any]) -> dict[str, Any]:
    """A problem is one of the study `defaults`, or else of the league."""
    name, unpaired, _ = problem.partition(", unpaired")
    with ExitStack() as stack:
        for target, value in off.items():
            stack.enter_context(patch(target, value))
        for bank in BANKS:
            if bank.name == name:
                return score(bank, not unpaired, seed)
        (contest,) = (contest for contest in league().contests if contest.name == problem)
        episode = contest.replicate("Auto", episode_seed(league().seed, seed))
        return {"loss": episode.metrics[contest.metric]}


def runs_of(problem: str, runs: int, off: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(run)(problem, seed, off) for seed in range(runs)))


@cache
def with_all(problem: str, runs: int) -> pd.DataFrame:
    return runs_of(problem, runs, {})


def row(switch: Switch) -> str:
    on = [with_all(problem, switch.runs) for problem in switch.problems]
    off = [runs_of(problem, switch.runs, switch.off) for problem in switch.problems]
    changes = [
        (without["loss"] - own["loss"]) / own["loss"].mean()
        for own, without in zip(on, off, strict=True)
        if own["loss"].any()
    ]
    cells = [switch.name, "no loss"]
    if changes:
        cells[1] = f"{1 + pd.concat(changes).mean():.2f} ± {pd.concat(changes).sem():.2f}"
    for column, form in (("bounded", "{:.0%} to {:.0%}"), ("contenders", "{:.1f} to {:.1f}")):
        means = [pd.concat(side).get(column, pd.Series([np.nan])).mean() for side in (on, off)]
        cells.append("" if np.isnan(means[0]) else form.format(*means))
    return f"| {' | '.join(cells)} |"


def table() -> Iterator[str]:
    yield "| switched off | loss, over that with it | `gap` covers | contenders |"
    yield "|---|--:|--:|--:|"
    yield from map(row, SWITCHES)
