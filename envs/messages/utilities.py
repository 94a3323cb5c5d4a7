"""Utilities: what makes an arm good, when that is not its mean (Sun 2019, chapter 3)."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.support.arguments import Recorded


class Utility(Recorded):
    """What makes an arm good, when that is not its mean. A larger utility is better.

    Args:
        function: `function(mean)`, `function(mean, sd)` or `function(mean, sd, arm)`, which gets an
            arm's mean and standard deviation in the user's sign and units, and the arm's number. It
            is tried on arrays first, and on single numbers if that fails. No derivative is needed.

    Example:
        >>> from allocgym.envs import Utility
        >>> sharpe_ratio = Utility(lambda mean, sd: mean / sd)
        >>> sharpe_ratio(means=[1.0, 3.0], sds=[0.5, 2.0], arms=[0, 1]).tolist()
        [2.0, 1.5]
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        checks.instance("a utility", function, Callable, "a function")
        self._function = function
        self._arguments = _required_arguments(function)
        self.name = getattr(function, "__name__", type(function).__name__)
        if not 1 <= self._arguments <= 3:
            raise ValueError(
                f"the utility {self.name} takes {self._arguments} arguments: write it as "
                "function(mean), function(mean, sd) or function(mean, sd, arm)"
            )

    @property
    def uses_sd(self) -> bool:
        """Whether the utility takes an arm's standard deviation as well as its mean."""
        return self._arguments > 1

    def check(self, arms: int) -> None:
        """Refuse a task whose number of arms does not fit this utility.

        Args:
            arms: The task's number of arms.

        Raises:
            ValueError: If the utility has parameters for another number of arms.
        """

    def __call__(
        self,
        means: ArrayLike,
        sds: ArrayLike,
        arms: ArrayLike,
        minimize: bool = False,
        needed: Any = True,
    ) -> FloatArray:
        """Compute the utility of many arms at once. The arrays are broadcast together.

        Args:
            means: The arms' means, in the user's sign and units.
            sds: The standard deviations of their outcomes.
            arms: The arms' numbers.
            minimize: Whether the outcomes are costs. `MeanLessDeviation` and `Quantile` allow for
                that; a function of your own must do so itself.
            needed: Where the utility must be finite, as an array of booleans. By default,
                everywhere.

        Returns:
            The utilities, with larger values better.

        Raises:
            ValueError: If a utility that is needed is not finite.
        """
        given = np.broadcast_arrays(
            np.asarray(means, float), np.asarray(sds, float), np.asarray(arms)
        )
        with np.errstate(all="ignore"):
            values = self._values(given[0], given[1], given[2], minimize)
        if (wrong := ~np.isfinite(values) & needed).any():
            mean, sd, arm, value = (column[wrong][0] for column in (*given, values))
            where = f"for arm {arm} at mean {mean:g}"
            if self.uses_sd:
                where += f" and sd {sd:g}"
            raise ValueError(
                f"the utility {self.name} returned {str(value).replace('nan', 'NaN')} {where}: it "
                "must be finite wherever an estimate may fall"
            )
        return values

    def _values(self, means: FloatArray, sds: FloatArray, arms: Any, minimize: bool) -> FloatArray:
        given = (means, sds, arms)[: self._arguments]
        try:
            values = np.asarray(self._function(*(column.copy() for column in given)), np.float64)
            if values.shape == means.shape:
                return values
        except (TypeError, ValueError):
            pass
        return np.vectorize(self._one, otypes=[np.float64])(*given)

    def _one(self, *given: float) -> float:
        try:
            return self._function(*given)
        except (ValueError, ArithmeticError):  # What numpy calls NaN, `math` raises.
            return np.nan

    def __repr__(self) -> str:
        return self.name


class MeanLessDeviation(Utility):
    """A risk-averse utility: the mean less a multiple of the standard deviation.

    For a cost, the arm with the smallest mean plus that multiple is best.

    Args:
        multiple: The number of standard deviations to take off. A negative one favours risk.
    """

    def __init__(self, multiple: float = 1.0) -> None:
        self.multiple = checks.number("multiple", multiple)
        self.name = f"MeanLessDeviation({multiple:g})"
        self._arguments = 2

    def _values(self, means: FloatArray, sds: FloatArray, arms: Any, minimize: bool) -> FloatArray:
        return (-means if minimize else means) - self.multiple * sds


class Quantile(Utility):
    """A quantile of an arm's outcomes: the least value x for which P(outcome ≤ x) ≥ `level`.

    For a cost, the arm with the smallest such quantile is best. Agents estimate it by sample
    quantiles. If the outcomes are declared normal, here or by the simulator, they use the mean and
    standard deviation, which takes fewer samples. Calling it always gives that normal quantile.

    Args:
        level: The probability of an outcome below the quantile, between 0 and 1. To guard against
            bad outcomes, use a low level for a gain and a high one for a cost.
        normal: Declares that the outcomes are normal, which is then taken on trust in choosing and
            in scoring.
    """

    def __init__(self, level: float = 0.05, *, normal: bool = False) -> None:
        self.level = checks.number("level", level, above=0, below=1)
        self.normal = checks.flag("normal", normal)
        self.name = f"Quantile({level:g}, normal=True)" if self.normal else f"Quantile({level:g})"
        self._arguments = 2

    def _values(self, means: FloatArray, sds: FloatArray, arms: Any, minimize: bool) -> FloatArray:
        return (means + ndtri(self.level) * sds) * (-1 if minimize else 1)


class Prospect(Utility):
    """A lottery ticket's worth in prospect theory: (prize − cost) p^w₁ − cost (1 − p)^w₂.

    The arm's mean is its chance p of winning. The default weights are those of Sun (2019, section
    3.6.1).

    Args:
        prizes: What a winning ticket pays: one number, or one for each arm.
        costs: What a ticket costs: one number, or one for each arm.
        gain_weight: The power w₁ to which the chance of winning is raised.
        loss_weight: The power w₂ to which the chance of losing is raised.
    """

    def __init__(
        self,
        prizes: ArrayLike,
        costs: ArrayLike = 1.0,
        gain_weight: float = 1.1,
        loss_weight: float = 100.0,
    ) -> None:
        self.prizes = checks.numbers("prizes", prizes)
        self.costs = checks.numbers("costs", costs)
        self.gain_weight = checks.number("gain_weight", gain_weight, above=0)
        self.loss_weight = checks.number("loss_weight", loss_weight, above=0)
        self.name = "Prospect"
        self._arguments = 1

    def check(self, arms: int) -> None:
        checks.one_or_each("prizes", self.prizes, arms)
        checks.one_or_each("costs", self.costs, arms)

    def _values(self, means: FloatArray, sds: FloatArray, arms: Any, minimize: bool) -> FloatArray:
        prizes, costs = (values.take(arms, mode="clip") for values in (self.prizes, self.costs))
        return (prizes - costs) * means**self.gain_weight - costs * (1 - means) ** self.loss_weight


class Staffing(Utility):
    """The staffing utilities of Sun (2019, equations 3.24 and 3.25), by a mean service time μ.

    Args:
        number: Which of the two: 1 is exp(10 μ − 10), and 2 is −exp(−4 μ) − μ, which weighs cost
            against quality.
    """

    def __init__(self, number: int = 2) -> None:
        if number not in (1, 2):
            raise ValueError(
                f"the staffing utility's number must be 1 or 2, got {checks.show(number)}"
            )
        self.number = number
        self.name = f"Staffing({number})"
        self._arguments = 1

    def _values(self, means: FloatArray, sds: FloatArray, arms: Any, minimize: bool) -> FloatArray:
        return np.exp(10 * means - 10) if self.number == 1 else -np.exp(-4 * means) - means


def as_utility(given: Any) -> Utility | None:
    if isinstance(given, type) and issubclass(given, Utility):
        raise ValueError(f"a utility must be an instance: write {given.__name__}(...)")
    return given if given is None or isinstance(given, Utility) else Utility(given)


def _required_arguments(function: Callable[..., Any]) -> int:
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-in functions have no signature.
        return 1
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return sum(p.default is p.empty for p in positional)
