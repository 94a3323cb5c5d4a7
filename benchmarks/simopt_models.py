"""Five models of SimOpt's testbed, each on a grid of designs, and banks of their replications.

Whatever a grid does not vary keeps SimOpt's default, and an outcome is the objective of SimOpt's
own problem on that model. The grids were laid around the optima that a short pilot showed, before
any methods were compared on them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from mrg32k3a.rust import MRG32k3a
from simopt.model import Model
from simopt.models.dualsourcing import DualSourcing
from simopt.models.ironore import IronOre
from simopt.models.rmitd import RMITD
from simopt.models.sscont import SSCont
from simopt.models.tableallocation import TableAllocation

FOLDER = Path(__file__).resolve().parents[1] / "build" / "banks"


@dataclass(frozen=True)
class Design:
    """`model` takes a level of each factor, and an outcome is the sum of its `responses`."""

    model: Callable[..., Model]
    levels: dict[str, Sequence[int]]
    responses: tuple[str, ...]
    minimize: bool
    replications: int

    @property
    def options(self) -> list[dict[str, int]]:
        """In grid order: the last factor changes fastest."""
        return [dict(zip(self.levels, row, strict=True)) for row in product(*self.levels.values())]

    def replicate(self, option: dict[str, int]) -> list[float]:
        """Common random numbers: a substream for each source, and a part of it for each row."""
        model = self.model(**option)
        sources = [MRG32k3a(s_ss_sss_index=[0, source, 0]) for source in range(model.n_rngs)]
        outcomes = []
        for _ in range(self.replications):
            model.before_replicate(sources)
            responses, _ = model.replicate()
            outcomes.append(float(sum(responses[name] for name in self.responses)))
            for source in sources:
                source.advance_subsubstream()
        return outcomes


def inventory(reorder_point: int, gap: int) -> Model:
    return SSCont({"s": reorder_point, "S": reorder_point + gap})


def dual_sourcing(expedited: int, regular: int) -> Model:
    return DualSourcing({"order_level_exp": expedited, "order_level_reg": regular})


def iron_ore(start: int, stop: int, sell: int) -> Model:
    return IronOre({"price_prod": start, "price_stop": stop, "price_sell": sell})


def revenue(capacity: int, early: int, held: int) -> Model:
    """Of three periods, the first may sell `early` units, and `held` are kept for the last."""
    return RMITD({"initial_inventory": capacity, "reservation_qtys": [capacity - early, held]})


def restaurant(fours: int, sixes: int, eights: int) -> Model:
    """Tables for two take up the rest of the 80 seats."""
    twos = (80 - 4 * fours - 6 * sixes - 8 * eights) // 2
    return TableAllocation({"num_tables": [twos, fours, sixes, eights]})


DESIGNS = {
    "inventory": Design(
        inventory,
        {"reorder_point": range(200, 901, 100), "gap": range(50, 751, 100)},
        ("avg_order_costs", "avg_holding_costs", "avg_backorder_costs"),
        minimize=True,
        replications=1000,
    ),
    "dual_sourcing": Design(
        dual_sourcing,
        {"expedited": range(42, 61, 3), "regular": range(95, 131, 5)},
        ("average_ordering_cost", "average_holding_cost", "average_penalty_cost"),
        minimize=True,
        replications=400,
    ),
    "iron_ore": Design(
        iron_ore,
        {"start": range(85, 126, 10), "stop": range(80, 111, 10), "sell": range(90, 121, 10)},
        ("total_profit",),
        minimize=False,
        replications=500,
    ),
    "revenue": Design(
        revenue,
        {"capacity": range(50, 131, 20), "early": range(0, 16, 5), "held": range(5, 36, 10)},
        ("revenue",),
        minimize=False,
        replications=5000,
    ),
    "restaurant": Design(
        restaurant,
        {"fours": range(1, 5), "sixes": range(1, 5), "eights": range(2, 6)},
        ("total_revenue",),
        minimize=False,
        replications=1000,
    ),
}


class Bank:
    """A design's outcomes, replications by options. Their column means count as the truth."""

    def __init__(self, design: Design, outcomes: np.ndarray) -> None:
        self.design, self.outcomes = design, outcomes
        means = outcomes.mean(axis=0)
        self.losses = means - means.min() if design.minimize else means.max() - means

    def replay(self, column: int, rng: np.random.Generator) -> float:
        return float(self.outcomes[rng.integers(len(self.outcomes)), column])


@cache
def bank(name: str) -> Bank:
    """Simulated once, and again if the grid or its size changes. For other changes, delete it."""
    design, path = DESIGNS[name], FOLDER / f"{name}.npz"
    factors = np.array([list(option.values()) for option in design.options])
    if path.exists():
        with np.load(path) as saved:
            outcomes = saved["outcomes"]
            if np.array_equal(saved["factors"], factors) and len(outcomes) == design.replications:
                return Bank(design, outcomes)
    outcomes = np.column_stack([design.replicate(option) for option in design.options])
    FOLDER.mkdir(parents=True, exist_ok=True)
    draft, names = path.with_suffix(".draft.npz"), list(design.levels)
    np.savez(draft, outcomes=outcomes, factors=factors, names=names, minimize=design.minimize)
    draft.replace(path)
    return Bank(design, outcomes)
