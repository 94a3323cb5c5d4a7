"""All that an agent may know about a problem."""

import bisect
import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from allocgym.envs.messages.factors import Factors
from allocgym.envs.messages.linear_model import LinearModel
from allocgym.envs.messages.trial_observation import TrialObservation
from allocgym.envs.messages.utilities import Utility, as_utility
from allocgym.simmodels.covariates import ContextSet, Covariates, as_covariates
from allocgym.simmodels.restless import ArmaSystem
from allocgym.simmodels.support import FloatArray, checks, read_only
from allocgym.simmodels.support.arguments import Recorded
from allocgym.simmodels.support.bounds import as_bounds

KINDS = ("selection", "trial", "restless", "metamodel")
MANY_ARMS = 1024
_MOST_DEFAULT_CANDIDATES = 1024


@dataclass(frozen=True, eq=False, init=False)
class Task(Recorded):
    """A problem as an agent sees it. The true means are never part of it.

    Environments make their own, as `env.task`. Make one by hand to run an agent with no
    environment. Each argument is kept in a read-only attribute of the same name.

    Args:
        arms: The arms' labels, or their number, which labels them "0", "1" and so on. The attribute
            is a tuple of labels.
        covariates: The population of contexts: a `Covariates`, a dict of scipy.stats distributions
            by name, or a DataFrame or CSV file with a row for each subject. By default there are no
            covariates.
        budget: The number of samples, or `None` if the agent decides when to stop.
        contexts: The candidate contexts that a discrete action picks from, one row of covariates
            for each. By default they are the whole population if that has at most 1,024 contexts,
            and otherwise a fixed space-filling set.
        kind: The kind of problem: "selection", "trial", "restless" or "metamodel".
        delta: The indifference zone, in the outcomes' units: an arm that is less than this far from
            the best counts as good.
        delay: In a trial, how late outcomes come: a number of arrivals, or a scipy.stats
            distribution of times.
        paired: Whether arms have common random numbers: the n-th replications of all arms in a
            context share theirs.
        minimize: Whether smaller is better for the user. Agents always maximise, so the outcomes
            that they observe are then the user's values negated.
        noise_sd: The standard deviation of an outcome, as one number or one for each arm, if it is
            known.
        binary: Whether each of the user's values is 0 or 1.
        bounds: The least and the most that one of the user's values can be, if that is known. An
            end with no bound is `None` or infinite. The attribute is a pair of floats, or `None`.
        normal: Whether the outcomes are known to be normal, so that a `Quantile` follows from
            their mean and standard deviation.
        dynamics: How the arms of a restless bandit move, as a list of `ArmaArm`, if it is known.
        model: A `LinearModel` with the active terms and the prior, if they are known.
        utility: A `Utility`, or a function to make one from, if an arm is to be judged by something
            other than its mean.
        checkpoints: The sample counts at which the agent's rule will be looked at.
        factors: What the arms are made of, as a DataFrame with a row for each arm or a dict of such
            columns. `Auto` learns a surface over their numbers and labels.

    Example:
        >>> from allocgym.envs import Outcomes, Task
        >>> from allocgym.policies import EqualAllocation
        >>> task = Task(arms=["old", "new"], budget=4)
        >>> agent = EqualAllocation()
        >>> agent.reset(task, seed=0)
        >>> agent.act()
        Batch(4 samples in 2 rows)
        >>> agent.observe(Outcomes(arms=[0, 0, 1, 1], values=[1.0, 1.2, 2.1, 1.9]))
        >>> task.arms[agent.recommend().select()[0]]
        'new'
    """

    arms: tuple[str, ...]
    covariates: Covariates
    budget: int | None
    contexts: FloatArray
    kind: str
    delta: float
    delay: Any
    paired: bool
    minimize: bool
    noise_sd: FloatArray | None
    binary: bool
    normal: bool
    dynamics: Any
    model: LinearModel | None
    utility: Utility | None
    checkpoints: tuple[int, ...]
    bounds: tuple[float, float] | None
    factors: Factors | None

    def __init__(
        self,
        arms: int | Iterable[str],
        covariates: Any = None,
        budget: int | None = None,
        contexts: Any = None,
        *,
        kind: str = "selection",
        delta: float = 0.0,
        delay: Any = 0,
        paired: bool = False,
        minimize: bool = False,
        noise_sd: Any = None,
        binary: bool = False,
        bounds: tuple[float | None, float | None] | None = None,
        normal: bool = False,
        dynamics: Any = None,
        model: LinearModel | None = None,
        utility: Any = None,
        checkpoints: Iterable[int] = (),
        factors: Any = None,
    ) -> None:
        arms = checks.labels("arms", arms)
        covariates = as_covariates(covariates)
        checks.instance("model", model, LinearModel | None, "a LinearModel or None")
        if (utility := as_utility(utility)) is not None:
            utility.check(len(arms))
        if not isinstance(dynamics, ArmaSystem | None):
            dynamics = ArmaSystem(dynamics)
        if dynamics and len(dynamics.arms) != len(arms):
            raise ValueError(
                f"dynamics has {len(dynamics.arms)} arms, but the task has {len(arms)}"
            )
        if noise_sd is not None:
            noise_sd = read_only(checks.per_arm("noise_sd", noise_sd, len(arms)))
        vars(self).update(
            arms=arms,
            covariates=covariates,
            budget=None if budget is None else checks.whole("budget", budget, 1),
            contexts=read_only(_candidates(covariates, contexts)),
            kind=checks.one_of("kind of task", kind, KINDS),
            delta=checks.number("delta", delta, least=0),
            delay=delay,
            paired=checks.flag("paired", paired),
            minimize=checks.flag("minimize", minimize),
            noise_sd=noise_sd,
            binary=checks.flag("binary", binary),
            bounds=as_bounds(bounds),
            normal=checks.flag("normal", normal),
            dynamics=dynamics,
            model=model,
            utility=utility,
            checkpoints=checks.wholes("checkpoints", checkpoints),
            factors=None if factors is None else Factors.of(factors, len(arms)),
        )

    @property
    def sign(self) -> float:
        """-1 if the task minimises, and otherwise 1: it turns the user's values into outcomes."""
        return -1.0 if self.minimize else 1.0

    @property
    def width(self) -> float | None:
        """How far apart two outcomes can be, or `None` unless they are binary or bounded."""
        if self.binary:
            return 1.0
        least, most = self.bounds or (-math.inf, math.inf)
        return most - least if math.isfinite(most - least) else None

    @property
    def crowded(self) -> bool:
        """Whether there are over 1,024 arms and no covariates. Samples are then kept in bulk."""
        return len(self.arms) > MANY_ARMS and not self.covariates.names

    @cached_property
    def candidates(self) -> ContextSet:
        """The candidate contexts, `contexts`, with a look-up of the nearest to any context."""
        return ContextSet(self.covariates.schema, self.contexts)

    @cached_property
    def lists_population(self) -> bool:
        """Whether the population is finite, and every member of it is a candidate context."""
        size = self.covariates.size
        if size is None or size > len(self.candidates):
            return False
        return all(
            context in self.candidates for context in self.covariates.representative(size)[0]
        )

    @cached_property
    def candidate_shares(self) -> FloatArray:
        """The share of the population that is nearest to each candidate context."""
        most = max(4096, len(self.candidates) * self.lists_population)
        contexts, weights = self.covariates.representative(most)
        shares = np.bincount(self.candidates.nearest(contexts), weights, len(self.candidates))
        return read_only(shares.astype(np.float64))

    menu = property(attrgetter("candidates"), doc="Same as `candidates`.")
    menu_shares = property(attrgetter("candidate_shares"), doc="Same as `candidate_shares`.")

    def limited(self, budget: int | None = None, checkpoints: Iterable[int] = ()) -> "Task":
        """Copy the task with a smaller budget, or with checkpoints.

        Args:
            budget: The new number of samples. By default the budget stays as it is.
            checkpoints: The sample counts at which the agent's rule will be looked at. They replace
                any that the task has.

        Returns:
            The copy. This task is not changed.

        Raises:
            ValueError: If the budget is above this task's, or a checkpoint is beyond the budget.
        """
        budget = self.budget if budget is None else checks.whole("budget", budget, 1)
        stops = checks.wholes("checkpoints", checkpoints)
        if budget and self.budget and budget > self.budget:
            raise ValueError(
                f"a budget of {budget} is above the environment's {self.budget}: raise that, or "
                "give the environment budget=None"
            )
        if budget and stops and stops[-1] > budget:
            raise ValueError(f"the checkpoint {stops[-1]} is beyond the budget of {budget}")
        task = copy.copy(self)
        vars(task).update(budget=budget, checkpoints=stops, candidates=self.candidates)
        return task

    def after(self, spent: int) -> "Task":
        """What is left of the task once some samples have been taken.

        Args:
            spent: How many. It must be below the budget.

        Returns:
            A copy with the budget and the checkpoints lowered by that many.
        """
        stops = [stop - spent for stop in self.checkpoints if stop > spent]
        return self.limited(self.budget and self.budget - spent, stops)

    def with_budget(self, budget: int) -> "Task":
        """Copy the task with any other budget, larger or smaller.

        Args:
            budget: The new number of samples.

        Returns:
            The copy. This task is not changed.
        """
        task = copy.copy(self)
        vars(task).update(budget=checks.whole("budget", budget, 1))
        return task

    def among(self, arms: Any) -> "Task":
        """Copy the task with only some of its arms.

        Args:
            arms: Their positions.

        Returns:
            The copy. It has no `model`, `utility` or `dynamics`, as those may number the arms.
        """
        return replace(
            self,
            arms=tuple(self.arms[arm] for arm in arms),
            noise_sd=None if self.noise_sd is None else self.noise_sd[arms],
            factors=self.factors and self.factors.among(arms),
            model=None,
            utility=None,
            dynamics=None,
        )

    def action(self, arm: int, context: int = 0) -> Any:
        """Write one sample as an action of the environment's discrete action space.

        Args:
            arm: The number of the arm to sample.
            context: The position of a candidate context in `contexts`. It is used only where the
                agent picks the context.

        Returns:
            The array (arm, context) in a selection task with covariates, and otherwise the arm.
        """
        picks_context = self.kind == "selection" and self.covariates.names
        return np.array((arm, context)) if picks_context else arm

    def subject(self, observation: Any) -> FloatArray:
        """Read the context of the subject who is waiting in a trial.

        Args:
            observation: An observation from a `TrialEnv`, or simply the subject's covariates. If
                the observation has been rebuilt as a plain array, as a vector environment does,
                its float32 keeps about seven digits of a covariate's standard deviation.

        Returns:
            The subject's covariates as a vector of numbers, in their own units.
        """
        schema = self.covariates.schema
        if not schema.fields:
            return self.contexts[0]
        if isinstance(observation, TrialObservation) and observation.ndim == 2:
            return observation.subject  # It has a row for each arm, and only carries the subject.
        length = schema.width + len(self.arms) * (3 * len(self.contexts) + 1) + 1
        if not isinstance(observation, np.ndarray) or observation.shape != (length,):
            return schema.one(observation)
        encoded = observation[: schema.width]
        if isinstance(observation, TrialObservation) and observation.shown == encoded.tobytes():
            return observation.subject
        if (listed := self._encoded_candidates.get(encoded.tobytes())) is not None:
            return listed
        context = schema.decode(encoded.tolist())
        for position, levels in self._levels:  # Undo the rounding of discrete numbers.
            value = context[position]
            above = min(bisect.bisect(levels, value), len(levels) - 1)
            low = levels[max(above - 1, 0)]
            high = levels[above]
            context[position] = low if value - low < high - value else high
        return np.array(context, dtype=np.float64)

    def room(self, spent: int) -> int | None:
        """Count the samples that an agent may ask for before its rule is next looked at.

        Args:
            spent: The number of samples taken so far.

        Returns:
            The samples until the next checkpoint or the end of the budget, or `None` if there is
            neither.

        Raises:
            RuntimeError: If the budget is already spent.
        """
        if self.budget is not None and spent >= self.budget:
            raise RuntimeError(
                f"the budget of {self.budget} samples is spent: call recommend(), or reset()"
            )
        place = bisect.bisect(self.checkpoints, spent)
        stop = self.checkpoints[place] if place < len(self.checkpoints) else self.budget
        return None if stop is None else min(stop, self.budget or stop) - spent

    @cached_property
    def _encoded_candidates(self) -> dict[bytes, FloatArray]:
        encoded = self.covariates.schema.encode(self.contexts).astype(np.float32)
        return {
            row.tobytes(): context
            for row, context in zip(encoded, self.candidates.rows, strict=True)
        }

    @cached_property
    def _levels(self) -> list[tuple[int, list[float]]]:
        return [
            (position, column.levels.tolist())
            for position, column in enumerate(self.covariates.columns)
            if column.levels is not None and column.exact and not column.labels
        ]


def noise_free(task: Task) -> bool:
    """Whether the task declares that no arm has any noise."""
    return task.noise_sd is not None and not task.noise_sd.any()


def _candidates(covariates: Covariates, contexts: Any) -> FloatArray:
    if contexts is not None:
        given = covariates.check(contexts)
        if not len(given):
            raise ValueError("contexts must hold at least one context")
        distinct, counts = np.unique(given, axis=0, return_counts=True)
        if len(distinct) < len(given):
            raise ValueError(
                f"contexts lists {distinct[counts.argmax()].tolist()} more than once: "
                "give each context once"
            )
        return given
    if covariates.size is not None and covariates.size <= _MOST_DEFAULT_CANDIDATES:
        return covariates.representative(_MOST_DEFAULT_CANDIDATES)[0]
    return covariates.covering(covariates.space_filling(max(16, 2 * (covariates.schema.width + 1))))
