"""What a procedure guarantees of its rule, and on what grounds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from allocgym.policies.rules.assumptions import Doubt


@dataclass(frozen=True)
class Guarantee:
    """What a procedure guarantees of its rule, and whether it did all that the guarantee needs.

    As a truth value it is `holds`, and as a string it is `statement`.

    Attributes:
        delta: The indifference zone: an arm within this much of the best counts as good, in the
            outcome's units.
        alpha: The probability of error allowed.
        holds: False if the procedure has not finished, was cut short by the budget, or has
            `doubts`.
        statement: The guarantee and what it assumes, or else why it does not hold and what to do.
        worst_case: Whether it is for each context, and not just for a random one.
        on_average: Whether it is that the gap to the best arm averages less than `delta` over the
            population.
        design_only: Whether it is for the design points alone, and not for the population.
        assumes: What it rests on, in short sentences.
        doubts: Those of the sentences in `assumes` that the task or the run's own data contradict.
    """

    delta: float
    alpha: float
    holds: bool
    statement: str
    worst_case: bool = False
    on_average: bool = False
    design_only: bool = False
    assumes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        vars(self).update(assumes=tuple(self.assumes), doubts=tuple(self.doubts))  # From JSON.

    def voided(self, reason: str) -> "Guarantee":
        """Make a copy that does not hold.

        Args:
            reason: Why not, as a clause with no full stop: "the budget ended first", say.

        Returns:
            The copy, whose `statement` gives the reason.
        """
        return replace(self, holds=False, statement=f"The guarantee does not hold: {reason}.")

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        return self.statement


def resting_on(claim: Guarantee, assumes: Iterable[str], doubts: Iterable[Doubt] = ()) -> Guarantee:
    """The claim with its assumptions spelt out, or withdrawn for the first cause of each doubt."""
    causes: dict[str, str] = {}
    for doubt in doubts:
        causes.setdefault(*doubt)
    assumed = tuple(dict.fromkeys([*assumes, *causes]))
    statement = claim.statement + f" It assumes: {' '.join(assumed)}" * bool(assumed)
    stated = replace(claim, statement=statement, assumes=assumed, doubts=tuple(causes))
    return stated.voided(". Also, ".join(causes.values())) if causes else stated
