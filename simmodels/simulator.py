"""What a simulator is, and how a plain function becomes one."""

import inspect
import math
import re
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from allocgym.simmodels.covariates import Covariates, as_covariates
from allocgym.simmodels.support import FloatArray, IntArray, checks
from allocgym.simmodels.support.arguments import Recorded
from allocgym.simmodels.support.bounds import Bounds, are_bools, as_bounds, breach

_BOOL = re.compile(r"(\w+\.)*(bool_?|(list|NDArray)\[(\w+\.)*bool_?\])")
_PLAIN = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})


class SimulatorError(ValueError):
    """A simulator returned something that is not an outcome, or failed in `select`.

    Attributes:
        result: From `select`, the result of the calls before the failure, if any ended well.
    """

    result: Any = None


class Simulator(Recorded):
    """Makes the outcome of an arm in a context. Subclasses set `arms` and write `sample`.

    A context is a float64 vector of raw covariates, in which a category is its index.

    Three flags let an environment call `sample` less often. They declare how one
    implementation behaves, so a subclass that rewrites `sample` must declare them again.

    - `vectorized`: many replications may be asked for in one call, on one generator. Without it
      each replication gets a call and a generator of its own.
    - `aligned`: replications draw one after another, and each draws the same random numbers
      whichever the arm. Paired arms then have common random numbers on one generator.
    - `cheap`: replications may be drawn before they are asked for.

    Attributes:
        arms: The arms' labels. An arm is passed as its index among them.
        covariates: The population of contexts. By default there are no covariates.
        minimize: Whether smaller outcomes are better. By default larger ones are.
        noise_sd: The standard deviation of an outcome (one, or one for each arm), if agents may
            know it.
        binary: Whether every outcome is 0 or 1.
        bounds: The least and the most that an outcome can be, if that is known. An end with no
            bound is `None` or infinite.
        normal: Whether outcomes are normal, so that a `Quantile` follows from their mean and
            standard deviation. A subclass that rewrites `sample` must declare it again.
        outcome_scale: A rough centre and spread of outcomes, by which observations are scaled.
        factors: What the arms are made of, if agents may learn from that: a DataFrame with a row
            for each arm, or a dict of such columns.

    Example:
        >>> import numpy as np
        >>> from allocgym.simmodels import Simulator
        >>> class Machines(Simulator):
        ...     arms = ("old", "new")
        ...
        ...     def sample(self, arm, context, n, rng):
        ...         return rng.weibull(1.5, n) * (90, 110)[arm]
        >>> Machines().sample(1, np.empty(0), 3, np.random.default_rng(0)).round().tolist()
        [85.0, 111.0, 8.0]
    """

    arms: tuple[str, ...]
    covariates: Covariates = Covariates()
    minimize: bool = False

    vectorized: bool = False
    aligned: bool = False
    cheap: bool = False

    noise_sd: float | FloatArray | None = None
    """The standard deviation of an outcome (one, or one for each arm), if agents may know it."""
    binary: bool = False
    """Whether every outcome is 0 or 1."""
    bounds: tuple[float | None, float | None] | None = None
    """The least and the most that an outcome can be, if that is known."""
    normal: bool = False
    """Whether outcomes are normal, so that a `Quantile` follows from their mean and variance."""
    outcome_scale: tuple[float, float] = (0.0, 1.0)
    """A rough centre and spread of outcomes, by which observations are scaled."""
    factors: Any = None
    """What the arms are made of: a DataFrame with a row for each, or a dict of such columns."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        implied = {"redraws": True} if "instance" in vars(cls) else {}
        if "sample" in vars(cls):
            implied |= dict.fromkeys(("vectorized", "aligned", "cheap"), False)
        latest = next(vars(base) for base in cls.__mro__ if {"sample", "normal"} & set(vars(base)))
        if cls.normal is True and "normal" not in latest:
            implied["normal"] = False
        implied = {name: value for name, value in implied.items() if name not in vars(cls)}
        # A store reads `__implied__` to tell these from what the subclass's author wrote.
        for name, value in (*implied.items(), ("__implied__", implied)):
            setattr(cls, name, value)

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        """Draw independent outcomes of one arm in one context.

        Args:
            arm: The arm's index.
            context: The values of the covariates, which is an empty array if there are none.
            n: The number of replications.
            rng: The generator from which every random number must come.

        Returns:
            The `n` outcomes, in the model's own units and sign.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample(arm, context, n, rng)")

    def sample_paired(
        self, arms: IntArray, context: FloatArray, n: int, rng: Generator
    ) -> FloatArray:
        """Draw the outcomes of many arms on common random numbers. Writing this is optional.

        It is worth writing for an `aligned` simulator with thousands of arms, if drawing its random
        numbers once for all of them saves time. Each arm must get what `sample` would give it.

        Args:
            arms: The arms' indices.
            context: The values of the covariates, which is an empty array if there are none.
            n: The number of replications.
            rng: The generator, which is left as `sample` would leave it.

        Returns:
            An array of shape (arms, n).
        """
        start = rng.bit_generator.state
        rows = []
        for arm in arms:
            rng.bit_generator.state = start
            rows.append(self.sample(int(arm), context, n, rng))
        return np.array(rows)

    def mean(self, contexts: FloatArray) -> FloatArray:
        """The true mean of each arm in each context. Writing this method is optional.

        Args:
            contexts: The contexts, one to a row, with a column for each covariate.

        Returns:
            An array of shape (contexts, arms).

        Raises:
            NotImplementedError: If the means are not known.
        """
        raise NotImplementedError(f"{type(self).__name__} has no known mean")

    def variance(self, contexts: FloatArray) -> FloatArray | None:
        """The true variances of the outcomes, for oracles and utilities. Optional.

        Args:
            contexts: The contexts, one to a row, with a column for each covariate.

        Returns:
            An array of shape (contexts, arms), or `None` if the variances are not known.
        """
        return None

    @property
    def has_mean(self) -> bool:
        """Whether `mean` gives the true means. If not, scoring estimates them by sampling."""
        return type(self).mean is not Simulator.mean

    @property
    def redraws(self) -> bool:
        """Whether `instance` draws new true means. Writing that method makes this true."""
        return False

    def instance(self, rng: Generator) -> "Simulator":
        """The simulator for a new episode. Override it to draw new true means each time.

        Args:
            rng: The generator from which to draw the new true means.

        Returns:
            A simulator with those means, or by default this one.
        """
        return self

    def _checked(self, arm: int, context: Any) -> tuple[int, FloatArray]:
        """Refuse an arm out of range and a context of the wrong length."""
        arm = checks.index("arm", arm, len(self.arms))
        if type(context) is np.ndarray and context.shape == (len(self.covariates.names),):
            return arm, context
        return arm, self.covariates.schema.one(context)


class FunctionSimulator(Simulator):
    """A simulator made from a plain function.

    Args:
        function: `function(arm, context, rng)`, which returns one outcome. It gets the arm's
            index, the values of the covariates, and the generator for all its random numbers.
        arms: The number of arms, or their labels.
        covariates: A `Covariates`, a dict of columns such as scipy.stats distributions,
            or a DataFrame or CSV file whose rows are the population. By default there are none.
        mean: `mean(contexts)`, which returns the true means in an array of shape (contexts,
            arms). Without it, scoring estimates them by sampling.
        minimize: Whether smaller outcomes are better. By default larger ones are.
        vectorized: Whether the function is `function(arm, context, n, rng)`, and returns `n`
            outcomes. They may then depend on how an agent batches its samples, unless it is
            also `aligned`.
        aligned: Declares that replications draw one after another, and that each draws the same
            random numbers whichever the arm. Paired arms can then share one generator.
        cheap: Lets a vectorized function be sampled ahead of need, which is faster but wastes
            some replications.
        noise_sd: The standard deviation of an outcome, if agents may know it.
        outcome_scale: A rough centre and spread of outcomes, by which observations are scaled.
        binary: Declares that every outcome is 0 or 1. So does `-> bool` on the function.
        bounds: Declares the least and the most that an outcome can be, with `None` for an end that
            has no bound. Guarantees then need not assume that outcomes are normal.

    Example:
        >>> import numpy as np
        >>> from allocgym.simmodels import FunctionSimulator
        >>> def cost(arm, context, rng):
        ...     return (arm - context[0]) ** 2 + rng.normal()
        >>> simulator = FunctionSimulator(cost, 3, {"demand": [0, 1, 2]}, minimize=True)
        >>> simulator.sample(0, [2], 3, np.random.default_rng(0)).round(2).tolist()
        [4.13, 3.87, 4.64]
    """

    def __init__(
        self,
        function: Callable[..., Any],
        arms: int | Iterable[str],
        covariates: Any = None,
        mean: Callable[[FloatArray], Any] | None = None,
        minimize: bool = False,
        vectorized: bool = False,
        *,
        aligned: bool = False,
        cheap: bool = False,
        noise_sd: float | None = None,
        outcome_scale: tuple[float, float] = (0.0, 1.0),
        binary: bool = False,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        checks.instance("function", function, Callable, "callable")
        checks.instance("mean", mean, Callable | None, "a function of the contexts")
        self.function = function
        self._mean = mean
        self.arms = checks.labels("arms", arms)
        self.covariates = as_covariates(covariates)
        self.minimize = checks.flag("minimize", minimize)
        self.vectorized = checks.flag("vectorized", vectorized)
        self.aligned = checks.flag("aligned", aligned)
        self.cheap = checks.flag("cheap", cheap)
        self.noise_sd = noise_sd
        self.outcome_scale = outcome_scale
        # A subclass may declare these itself, or make other outcomes from the function's.
        as_returned = type(self).sample is FunctionSimulator.sample
        if checks.flag("binary", binary) or (as_returned and promises_bools(function)):
            self.binary = True
        if bounds is not None:
            self.bounds = as_bounds(bounds)

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        arm, context = self._checked(arm, context)
        returned = self._returned(arm, context, n, rng)
        return as_outcomes(returned, self.arms[arm], context, n)

    def mean(self, contexts: FloatArray) -> FloatArray:
        if self._mean is None:
            return super().mean(contexts)
        return np.asarray(self._mean(self.covariates.schema.parse(contexts)), dtype=np.float64)

    @property
    def has_mean(self) -> bool:
        return self._mean is not None

    def _returned(self, arm: int, context: FloatArray, n: int, rng: Generator) -> Any:
        if self.vectorized:
            return self.function(arm, context, n, rng)
        return [self.function(arm, context, rng) for _ in range(n)]


class CheckedSampler:
    """Samples a simulator, and holds its outcomes to what a task declares of them.

    Attributes:
        boolean: Whether all that the simulator has returned were bools, or `None` before it has.
    """

    def __init__(
        self, simulator: Simulator, arms: tuple[str, ...], binary: bool, bounds: Bounds | None
    ) -> None:
        self._arms = arms
        self._binary = binary
        self._bounds = bounds
        self._sample: Callable[..., Any] = simulator.sample
        self._simulator = simulator
        plain = getattr(simulator.sample, "__func__", None) is FunctionSimulator.sample
        if plain and isinstance(simulator, FunctionSimulator):  # Its `sample` makes bools floats.
            self._sample = simulator._returned
        self.boolean: bool | None = None

    def draw(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        """`n` outcomes in the simulator's own sign, for an arm and context known to be valid."""
        return self._checked(self._sample(arm, context.copy(), n, rng), arm, context, n)

    def draw_paired(
        self, arms: IntArray, context: FloatArray, n: int, rng: Generator
    ) -> FloatArray:
        """The same for many arms at once, of shape (arms, n)."""
        returned = np.asanyarray(self._simulator.sample_paired(arms.copy(), context.copy(), n, rng))
        if returned.shape != (len(arms), n):
            raise SimulatorError(
                f"sample_paired returned shape {returned.shape}: it must return (arms, n), which "
                f"is {len(arms), n}"
            )
        try:
            return self._checked(returned.ravel(), arms[0], context, returned.size).reshape(-1, n)
        except SimulatorError:  # Again, so that the message names the right arm.
            for arm, row in zip(arms, returned, strict=True):
                self._checked(row, arm, context, n)
            raise

    def _checked(self, returned: Any, arm: int, context: FloatArray, n: int) -> FloatArray:
        outcomes = as_outcomes(returned, self._arms[arm], context, n)
        declared = self._binary or self._bounds
        if declared and (found := breach(outcomes, self._binary, self._bounds)):
            place = _place(self._arms[arm], context)
            raise SimulatorError(f"{found[0]} from the simulator for {place}: {found[1]}")
        if self.boolean is not False:
            self.boolean = are_bools(returned)
        return outcomes


def pairs_at_once(simulator: Simulator) -> bool:
    """Whether it has a `sample_paired` of its own, which no later `sample` has left behind."""
    for kind in type(simulator).__mro__:
        if "sample_paired" in vars(kind):
            return kind is not Simulator and simulator.aligned
        if "sample" in vars(kind):
            break
    return False


def as_outcomes(returned: Any, arm: str, context: FloatArray, n: int) -> FloatArray:
    """Check that a simulator returned `n` finite numbers, with no marker of a failed run."""
    try:
        outcomes = _as_floats(returned)
    except (TypeError, ValueError, OverflowError):
        problem = checks.show(returned)
        fix = "numbers"
    else:
        if outcomes.shape == () and math.isnan(outcomes):
            problem, fix = _complaint(returned)
        elif outcomes.shape != (n,):
            problem = f"shape {outcomes.shape}"
            fix = f"one number for each of {n} replication(s)"
        elif math.isfinite(outcomes[0]) if n == 1 else np.isfinite(outcomes).all():
            return outcomes
        else:
            problem, fix = _complaint(_items(returned)[int(np.isfinite(outcomes).argmin())])
    raise SimulatorError(
        f"the simulator returned {problem} for {_place(arm, context)}: it must return {fix}"
    )


def _as_floats(returned: Any) -> FloatArray:
    """With NaN for whatever is no outcome, of which numpy alone would make some into numbers."""
    kind = type(returned)
    if (kind is list and _PLAIN.issuperset(map(type, returned))) or (
        kind is np.ndarray and returned.dtype.kind in "biuf"
    ):
        return np.asarray(returned, dtype=np.float64)
    if not isinstance(returned, list | tuple):
        array = np.asarray(returned)
        masked = isinstance(returned, np.ma.MaskedArray) and np.ma.is_masked(returned)
        if array.dtype.kind in "biuf" and not masked:
            return np.asarray(array, dtype=np.float64)
        if array.ndim == 0:
            return np.asarray(math.nan if masked else _as_float(array[()]))
    items = _items(returned)
    values = [_as_floats(item) if np.ndim(item) else _as_float(item) for item in items]
    floats = np.array(values, dtype=np.float64)
    durations = (item for item in items if isinstance(item, np.timedelta64))
    if len({item.dtype for item in durations}) > 1 and np.isfinite(floats).all():
        raise ValueError("durations in different units")
    return floats


def _items(returned: Any) -> Any:
    """By position and not by label, and each as the simulator wrote it."""
    if isinstance(returned, list | tuple | np.ma.MaskedArray):
        return returned
    array = np.asarray(returned)
    return array if array.dtype.kind in "mM" else np.asarray(returned, dtype=object)


def _as_float(item: Any) -> float:
    """Text that spells a number counts as it, and a numpy duration as so many of its unit."""
    if isinstance(item, np.ndarray):
        item = None if np.ma.is_masked(item) else item[()]
    if isinstance(item, np.timedelta64):
        return math.nan if np.isnat(item) else float(item.astype(np.float64))
    if isinstance(item, complex | np.complexfloating):
        return math.nan if item.imag else float(item.real)
    try:
        return math.nan if isinstance(item, np.datetime64) else float(item)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _complaint(item: Any) -> tuple[str, str]:
    """What was returned in place of an outcome, and what is wanted."""
    if isinstance(item, np.ndarray) and np.ma.is_masked(item):
        return "a masked value", "finite numbers"
    if isinstance(item, np.ndarray):
        item = item[()]
    if isinstance(item, float | np.floating):
        return checks.show(item).replace("nan", "NaN"), "finite numbers"
    if isinstance(item, np.datetime64 | np.timedelta64 | date | timedelta):
        fix = "finite numbers, such as a duration in seconds"
        return str(item), "finite numbers" if str(item) == "NaT" else fix
    real = "real " if isinstance(item, complex | np.complexfloating) else ""
    return checks.show(item), f"finite {real}numbers"


def _place(arm: str, context: FloatArray) -> str:
    return f"arm {arm!r}" + (f" in context {context.tolist()}" if len(context) else "")


def promises_bools(function: Callable[..., Any]) -> bool:
    """Whether it is annotated to return a bool, or a list or array of them."""
    try:
        annotation = inspect.signature(function).return_annotation
    except (TypeError, ValueError, NameError):
        return False
    if isinstance(annotation, str):
        return bool(_BOOL.fullmatch(annotation.strip("'\"")))
    return annotation in (bool, np.bool_, list[bool], NDArray[np.bool_])
