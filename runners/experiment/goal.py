"""What the user asks of a model's outputs, by their names."""

import math
from collections.abc import Mapping
from typing import Any

from allocgym.policies.auto.question import Question
from allocgym.runners.experiment.replies import ONLY
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.bounds import as_bounds

_DIRECTIONS = {"min": True, "minimize": True, "max": False, "maximize": False}


class Goal:
    """`names` are the outputs behind the `question`, and `signs` make larger values better.

    The objective's name is `None` until the first call shows what the model's only output is.
    """

    def __init__(self, objective: Any, minimize: bool | None, constraints: Any, top: Any) -> None:
        minimize = None if minimize is None else checks.flag("minimize", minimize)
        if isinstance(objective, Mapping) and 1 <= len(objective) <= 2:
            directions = {
                name: _DIRECTIONS[checks.one_of(f"direction of {name!r}:", way, _DIRECTIONS)]
                for name, way in objective.items()
            }
            if minimize and not all(directions.values()):
                raise ValueError(f"minimize=True contradicts objective={objective}: leave it out")
        elif isinstance(objective, str | None):
            directions = {objective: bool(minimize)}
        else:
            raise ValueError(
                "objective must be an output's name, or for a Pareto set two of them in a dict "
                f'such as {{"cost": "min", "served": "max"}}; got {checks.show(objective)}'
            )
        if top is not None and len(directions) > 1:
            raise ValueError("two objectives give no order to take the top of: leave top out")
        self.limits = _limits(constraints)
        self.names: list[Any] = [*directions, *self.limits]
        # Where a limit is from above, large values are the bad ones, which a belief must be told.
        capped = [least == -math.inf for least, _ in self.limits.values()]
        self.signs = [-1 if lower else 1 for lower in (*directions.values(), *capped)]
        limits = [
            (-most, math.inf) if least == -math.inf else (least, most)
            for least, most in self.limits.values()
        ]
        self.several = top is not None or len(directions) > 1
        """Whether the answer is a list."""
        count = 1 if top is None else checks.whole("top", top, 1)
        self.question = Question(len(directions), count, tuple(limits))

    @property
    def plain(self) -> bool:
        """Whether it asks just for the one best mean."""
        return self.question == Question()

    def check(self, outputs: Mapping[str, float]) -> None:
        """Hold the names to those of a model's first outputs."""
        numeric = [name for name, value in outputs.items() if not math.isnan(value)]
        if self.names[0] is None:
            if len(outputs) != 1 and len(numeric) != 1:
                raise ValueError(
                    f"the model returned the outputs {checks.show(list(outputs))}: say which to "
                    f"select by, as in objective={next(iter(outputs), 'cost')!r}"
                )
            self.names[0] = (numeric or list(outputs))[0]
        for name in self.names:
            if list(outputs) == [ONLY] and name != ONLY:
                raise ValueError(
                    f"the model returned one number, so it has no output {name!r}: return a dict "
                    "of outputs by name"
                )
            checks.one_of("output of the model", name, outputs)

    def lacking(self, outputs: Mapping[str, float]) -> str | None:
        """Why these outputs will not do, if they will not."""
        for name in self.names:
            if math.isnan(outputs.get(name, math.nan)):
                fault = "NaN, or no finite number" if name in outputs else "missing"
                return f"its output {name!r} is {fault}"
        return None


def _limits(constraints: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(constraints, Mapping | None):
        raise ValueError(
            'constraints must be a dict such as {"wait": (None, 15)}, got '
            + checks.show(constraints)
        )
    limits = {}
    for name, given in (constraints or {}).items():
        try:
            exact = isinstance(given, tuple | list) and len(given) == 2 and given[0] == given[1]
            found = (checks.number(name, given[0]),) * 2 if exact else as_bounds(given)
        except ValueError:
            found = None
        if found is None:
            raise ValueError(
                f"the constraint on {name!r} must be (least, most) for its mean, with None for no "
                f"limit, as in (None, 15); got {checks.show(given)}"
            )
        limits[str(name)] = found
    return limits
