"""What the procedures that were written for `Auto` have in common."""

import math

from allocgym.policies.base import Agent, Procedure
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.rules import assumptions
from allocgym.simmodels.support import checks

MOST_FLAT = 1000  # Samples of each arm, after which outcomes that never vary end the run.


class Explained(Agent):
    """An agent that can put what it has learnt into words."""

    def findings(self) -> str:
        """Say what the data have shown so far.

        Returns:
            A few sentences for a person to read, or none.
        """
        return ""


class CheckedProcedure(Explained, Procedure):
    """A procedure with a guarantee, which samples until its data can be trusted."""

    belief: TableBelief
    max_samples = 100_000_000
    _flat = False  # Whether it gave up on outcomes that never varied.

    def __init__(
        self, delta: float | None = None, alpha: float = 0.05, rarest: float = 0.02
    ) -> None:
        super().__init__(delta, alpha)
        self.rarest = checks.number("rarest", rarest, above=0, most=1)

    def _samples_for_rare_loss(self) -> int:
        """The n for which (1 − rarest)ⁿ ≤ alpha. Bounded outcomes can hide no large loss."""
        return 1 if self.task.width else math.ceil(-math.log(self.alpha) / self.rarest)

    def _doubts(self) -> list[assumptions.Doubt]:
        return [assumptions.flat("the outcomes", self.belief.samples)] if self._flat else []
