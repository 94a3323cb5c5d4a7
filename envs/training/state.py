"""What is kept of each episode. One environment and a vector of them keep the same records."""

import numpy as np
from gymnasium.spaces import Box, Discrete

from allocgym.envs.messages import Task
from allocgym.simmodels.support import LazyModule

compiled = LazyModule("allocgym.envs.training.state_compiled")

LIMIT = 5.0
"""Features that are in standard deviations are clipped here."""

UNCERTAINTY, LEAD, DOUBT, NOISE, ALLOWED, LEFT = range(6)
OVERALL = LAST = 6
PENDING = FRESHNESS = 7
"""The columns of an observation. The last two depend on the kind of task."""


def record(reals: str, wholes: str = "", flags: str = "") -> np.dtype:
    kinds = (reals, np.float64), (wholes, np.int64), (flags, np.bool_)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


CELL = record(
    "count uncertainty lead sd mean chosen best second cost pending total squares last played"
)
"""An arm in a context. Its `mean` is minus infinity until there are data, and `best` and `second`
are the context's highest means. `lead` is over its best rival, `chosen` is its share of the choice
if that were made now, and `cost` is what choosing it would lose."""

RUN = record(
    "squares freedom seen mean spread scale advance paid",
    "spent untried context",
    "changed choosing over",
)
"""An episode. `squares` and `freedom` are pooled within cells, and `seen`, `mean` and `spread` are
of all outcomes. `context` is the waiting subject's, or the one whose arm is being chosen. `changed`
says that the choice is no longer the one that was `paid` for, and `advance` is the sum of the
shaped rewards."""

RULES = record("price", "budget", "trial restless shaped dense choose")


class State:
    """The records of some episodes of a task, and the spaces of one."""

    def __init__(
        self, task: Task, episodes: int, reward: str, price: float | None, choose: bool
    ) -> None:
        trial = task.kind == "trial"
        restless = task.kind == "restless"
        contexts = len(task.contexts)
        arms = len(task.arms)
        self.cells = np.zeros((episodes, contexts, arms), CELL)
        self.runs = np.zeros(episodes, RUN)
        self.runs["over"] = True
        flags = trial, restless, reward == "shaped", reward == "dense", choose
        self.rules = np.array([(price or 0, task.budget, *flags)], RULES)
        self.choices = arms if trial else contexts * arms
        """The actions that have a row. One more, if there is a price, stops."""
        self.action_space: Discrete = Discrete(self.choices + (price is not None))

        columns = 8 if trial or restless else 7 if contexts > 1 else 6
        low = [0, -LIMIT, 0, 0, 0, 0, -LIMIT, 0][:columns]
        high = [1, LIMIT, 1, LIMIT, 1, 1, LIMIT, 1][:columns]
        bounds = np.tile(np.array([low, high], np.float32)[:, None], (1, self.choices, 1))
        self.observation_space = Box(*bounds, dtype=np.float32)

    def rows(self) -> np.ndarray:
        """Room for an observation of each episode."""
        return np.empty((len(self.runs), *self.observation_space.shape), np.float32)

    def masks(self, rows: np.ndarray) -> np.ndarray:
        """For each episode, the actions that make sense."""
        allowed = rows[:, :, ALLOWED] > 0
        if self.action_space.n == self.choices:
            return allowed
        tried = (rows[:, :, UNCERTAINTY] < 1).all(axis=1)
        return np.column_stack([allowed, tried & ~self.runs["choosing"]])
