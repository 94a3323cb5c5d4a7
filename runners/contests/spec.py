"""A contest as plain data: all that results and reports need, without its live objects."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from allocgym.envs.simulated import SimulatedEnv
from allocgym.runners.contests.contest import Contest, episode_seed
from allocgym.runners.contests.record import pack, unpack
from allocgym.runners.contests.view import View
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.support import FloatArray


class PlotGrid(NamedTuple):
    """What rules are drawn against: a view, and where it is known, the truth on its grids.

    `best` and `good` mark arms, in shape (slices, contexts, arms). `curve` is a metamodel's true
    mean along the view's first covariate.
    """

    view: View
    best: NDArray[np.uint8] | None = None
    good: NDArray[np.uint8] | None = None
    curve: FloatArray | None = None


@dataclass
class ContestSpec:
    """`agents` gives each agent's replications. `points` counts the scoring contexts."""

    name: str
    kind: str
    metric: str
    agents: dict[str, int]
    checkpoints: list[int]
    arms: list[str]
    delta: float
    points: int
    find_plot_grid: Callable[[], dict[str, Any] | None] = field(repr=False, compare=False)

    @classmethod
    def of(cls, contest: Contest, seed: int) -> Self:
        env = unwrap(contest.env)
        truth = getattr(env, "truth", None)
        return cls(
            contest.name,
            env.task.kind,
            contest.metric,
            contest.sizes,
            sorted(map(int, set(contest.checkpoints))),
            list(env.task.arms),
            env.task.delta,
            0 if truth is None else len(truth.points),
            partial(_find_plot_grid, contest, episode_seed(seed, 0)),
        )

    def to_json(self) -> dict[str, Any]:
        entries = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.compare}
        return entries | {"backdrop": self._plot_grid}

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> Self:
        given = {name: value for name, value in entries.items() if name != "backdrop"}
        return cls(**given, find_plot_grid=partial(entries.get, "backdrop"))

    @cached_property
    def plot_grid(self) -> PlotGrid | None:
        """`None` where there are no covariates to draw a rule over."""
        if (held := self._plot_grid) is None:
            return None
        ticks, slices = ([np.array(row) for row in held[name]] for name in ("ticks", "slices"))
        view = View(Schema.from_json(held["covariates"]), held["axes"], ticks, slices)
        if "marks" in held:
            shape = len(slices), len(view.contexts(slices[0])), len(self.arms)
            return PlotGrid(view, *unpack(held["marks"], 2, *shape))
        return PlotGrid(view, curve=np.array(held["curve"]) if "curve" in held else None)

    @cached_property
    def _plot_grid(self) -> dict[str, Any] | None:
        return self.find_plot_grid()


def _find_plot_grid(contest: Contest, seed: int) -> dict[str, Any] | None:
    env = unwrap(contest.env)
    if not (isinstance(env, SimulatedEnv) and env.task.covariates.names):
        return None
    view = View.of(env.task.covariates, **contest.view)
    found = {
        "covariates": view.schema.to_json(),
        "axes": view.axes,
        "ticks": [ticks.tolist() for ticks in view.ticks],
        "slices": [fixed.tolist() for fixed in view.slices],
    }
    try:
        return found | _truth_over(view, env, seed)
    except Exception:  # A user's mean need not be defined all over the grid.
        return found


def _truth_over(view: View, env: SimulatedEnv, seed: int) -> dict[str, Any]:
    env.reset(seed=seed)  # The instance on which the kept rules were learnt.
    if env.truth is None or not env.instance.has_mean or env.task.utility is not None:
        return {}
    if env.task.kind == "metamodel":
        return {"curve": np.ravel(env.instance.mean(view.line())).tolist()}
    marks = [env.truth.best_and_good_at(view.contexts(fixed)) for fixed in view.slices]
    return {"marks": pack(np.swapaxes(marks, 0, 1))}
