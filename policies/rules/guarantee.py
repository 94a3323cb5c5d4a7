"""What a procedure guarantees of its rule, and on what grounds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum, auto

from allocgym.policies.rules.assumptions import Doubt


class Reason(StrEnum):
    """Why a guarantee does not hold, as a code for programs. Its `statement` says it in words.

    Attributes:
        BUDGET: The budget, or the procedure's `max_samples`, ran out first.
        UNFINISHED: The procedure is still sampling.
        TIME: The time limit was reached first.
        INTERRUPTED: The user stopped the run.
        ERROR: An error ended the run.
        OVERRULED: Some samples are not those that the procedure chose.
        CLOSED: An arm was closed or dropped after sampling had begun.
        IMPOSSIBLE: No procedure gives a guarantee for this task or question.
        DOUBTED: The task or the data contradict an assumption. The guarantee's `doubts` say which.
        OTHER: Any other cause, or one that was not saved with the rule.
    """

    BUDGET = auto()
    UNFINISHED = auto()
    TIME = auto()
    INTERRUPTED = auto()
    ERROR = auto()
    OVERRULED = auto()
    CLOSED = auto()
    IMPOSSIBLE = auto()
    DOUBTED = auto()
    OTHER = auto()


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
        reason: The `Reason` why it does not hold, or `None` while it does.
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
    reason: Reason | None = None

    def __post_init__(self) -> None:
        # JSON gives lists and plain text, and formats before version 3 have no reason.
        reason = Reason(self.reason or (Reason.DOUBTED if self.doubts else Reason.OTHER))
        vars(self).update(
            assumes=tuple(self.assumes),
            doubts=tuple(self.doubts),
            reason=None if self.holds else reason,
        )

    def voided(self, reason: str, code: Reason = Reason.OTHER) -> "Guarantee":
        """Make a copy that does not hold.

        Args:
            reason: Why not, as a clause with no full stop: "the budget ended first", say.
            code: The same as a `Reason`, which becomes the copy's `reason`.

        Returns:
            The copy, whose `statement` gives the reason.
        """
        statement = f"The guarantee does not hold: {reason}."
        return replace(self, holds=False, statement=statement, reason=code)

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
    statement = f"{claim} It assumes: {' '.join(assumed)}" if assumed else claim.statement
    stated = replace(claim, statement=statement, assumes=assumed, doubts=tuple(causes))
    return stated.voided(". Also, ".join(causes.values()), Reason.DOUBTED) if causes else stated
