"""`certify`, and what it returns."""

import math
import os
from dataclasses import dataclass
from typing import Any

import gymnasium

from allocgym.envs.simulated import SimulatedEnv, task_for
from allocgym.policies import load_rule
from allocgym.runners.certifying.designs import ENOUGH, Finding, measure
from allocgym.runners.certifying.holdout import Holdout
from allocgym.runners.certifying.matching import MatchedRule
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.simmodels import Simulator
from allocgym.simmodels.support import checks

_FEWEST_ROUNDS = 10


@dataclass(frozen=True)
class Certificate:
    """What fresh samples show of a rule. As a string it is `statement`.

    Attributes:
        opportunity_cost: An upper confidence bound on how far the rule's arm falls short of the
            best, averaged over the population, in the outcomes' units. It is infinite if the
            samples show nothing.
        estimate: The point estimate of that cost. Noise makes it too high on average.
        samples: The number of samples spent.
        alpha: The chance allowed that the true cost is above the bound.
        assumes: What the bound rests on, in short sentences.
        doubts: Where the samples themselves speak against that. With any, do not rely on the bound.
    """

    opportunity_cost: float
    estimate: float
    samples: int
    alpha: float
    assumes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def statement(self) -> str:
        """The bound in a sentence, followed by any doubts and by what it assumes."""
        if math.isinf(self.opportunity_cost):
            return " ".join([f"{self.samples:,} fresh samples give no bound.", *self.doubts])
        bound = (
            f"With {100 * (1 - self.alpha):.10g}% confidence, the rule's opportunity cost is at "
            f"most {_rounded_up(self.opportunity_cost)} (estimated at "
            f"{checks.figure(self.estimate)}, from {self.samples:,} fresh samples)."
        )
        doubts = ("That is in doubt.", *self.doubts) if self.doubts else ()
        return " ".join([bound, *doubts, *self.assumes])

    def __str__(self) -> str:
        return self.statement


def certify(
    rule: Any,
    simulator: Simulator | gymnasium.Env,
    samples: int = 20_000,
    alpha: float = 0.05,
    seed: int = 0,
    *,
    paired: bool = True,
    workers: int = 1,
) -> Certificate:
    """Bound a rule's opportunity cost from fresh samples, with no model of the means.

    With binary outcomes or declared `bounds`, the bound is valid at every sample size. Otherwise it
    is approximate, and `assumes` says how rare an event or a subgroup could have been missed.

    Args:
        rule: Any agent's rule, or the name of a saved one. Its arms and covariates are matched to
            the simulator's by name.
        simulator: A `Simulator`, or an environment around one. If it draws new true means for each
            episode, give the environment: the means are then those of its latest episode.
        samples: The most samples to spend, over all arms.
        alpha: The chance allowed that the true cost is above the bound.
        seed: Fixes the samples. They are independent of every episode, whatever its seed.
        paired: Whether arms have common random numbers. The bound is valid either way, and is
            usually tighter with them.
        workers: The number of processes that draw samples, unless the simulator is `cheap`. The
            result is the same for any number.

    Returns:
        The bound, the estimate, and what they rest on.

    Raises:
        ValueError: If the rule is not for this simulator, or there are under 10 samples an arm.

    Example:
        >>> import allocgym
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import FixedRule
        >>> from allocgym.simmodels import BernoulliArms
        >>> env = SelectionEnv(BernoulliArms([0.30, 0.32]), budget=100)
        >>> certificate = allocgym.certify(FixedRule(env.task, arm=0), env)
        >>> 0.02 < certificate.opportunity_cost < 0.04, certificate.samples
        (True, 20000)
    """
    model = _model_of(simulator)
    task = task_for(model, None, None, paired=paired)
    matched = MatchedRule(load_rule(rule) if isinstance(rule, str | os.PathLike) else rule, task)
    count = len(task.arms)
    samples = checks.whole(f"samples, for {count} arms,", samples, _FEWEST_ROUNDS * count)
    alpha = checks.number("alpha", alpha, above=0, most=0.5)
    seed = checks.whole("seed", seed)
    workers = checks.whole("workers", workers, 1)
    if count == 1:
        return Certificate(0.0, 0.0, 0, alpha, ("There is only one arm.",))
    holdout = Holdout(matched, model, task, seed, workers)
    found = measure(holdout, samples // count, alpha)
    limit = max(found.limit, found.estimate)
    doubts = _doubts(holdout, found)
    if holdout.width is None and not holdout.noiseless and not holdout.spreads.any():
        limit = math.inf
        doubts = (
            "No outcome varied within a context, so nothing shows how large a rare one could be: "
            "declare binary or bounds, or noise_sd=0 if there is no noise.",
        )
    assumes = _assumptions(holdout, found, alpha)
    return Certificate(limit, found.estimate, holdout.spent, alpha, assumes, doubts)


def _model_of(given: Any) -> Simulator:
    """The simulator whose means the rule is judged by."""
    if isinstance(given, gymnasium.Env):
        env = unwrap(given)
        if not isinstance(env, SimulatedEnv) or env.task.kind == "metamodel":
            raise ValueError(
                f"a {env.task.kind} task has no fixed choice of arm to certify: give a simulator, "
                "a SelectionEnv or a TrialEnv"
            )
        if env.task.utility is not None:
            raise ValueError(
                "this environment judges arms by a utility, and certify compares their means: if "
                "you want that, give it env.unwrapped.simulator"
            )
        if env.instance is not env.simulator:
            return env.instance
        given = env.simulator
    if isinstance(given, Simulator) and given.redraws:
        raise ValueError(
            f"{type(given).__name__} draws new true means for each episode, and a rule is for "
            "those of one: give certify the environment, after the episode that made the rule or "
            "after env.reset(seed=...) with that episode's seed"
        )
    return given


def _assumptions(holdout: Holdout, found: Finding, alpha: float) -> tuple[str, ...]:
    def once_in(chances: float) -> str:
        return checks.figure(max(1.0, 1 / -math.expm1(math.log(alpha) / chances)), 2)

    if holdout.noiseless and found.contexts is None:
        return ("It assumes that outcomes have no noise, as declared.",)
    if holdout.width is not None:
        binary = holdout.task.binary or holdout.boolean
        known = "0 or 1" if binary else "from {:g} to {:g}".format(*holdout.task.bounds or ())
        return (f"It assumes only that every outcome is {known}.",)
    event = f"It assumes that no event rarer than 1 in {once_in(found.rounds)} matters much."
    if found.contexts is None or found.followed is None:
        return (event,)
    group = f"It assumes that no subgroup under 1 in {once_in(found.contexts)} loses much"
    if once_in(found.followed) != once_in(found.contexts):
        group += f", or under 1 in {once_in(found.followed)} if noise hides its loss"
    return (f"{group}.",) if holdout.noiseless else (event, f"{group}.")


def _doubts(holdout: Holdout, found: Finding) -> tuple[str, ...]:
    if holdout.noiseless and found.contexts is None:
        varied = "Outcomes varied within a context, though noise_sd=0 is declared: leave that out."
        return (varied,) if holdout.spreads.any() else ()
    if holdout.width is not None:
        return ()
    remedy = "give more samples, or declare binary or bounds."
    if found.values < ENOUGH:
        what = "replications of each arm" if found.contexts is None else "contexts"
        return (f"Only {found.values} {what} were measured, and it takes {ENOUGH}: {remedy}",)
    if found.dominated:
        return (f"One replication holds most of the variance, so the tail is unknown: {remedy}",)
    return ()


def _rounded_up(bound: float) -> str:
    """To three digits, and still a bound."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 2) if bound else 1.0
    return checks.figure(math.ceil(bound / unit - 1e-9) * unit)
