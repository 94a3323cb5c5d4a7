"""Checks for the usual slips in a user's simulator or agent."""

import copy
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any

import gymnasium
import numpy as np

from allocgym.envs import AllocationEnv, SelectionEnv
from allocgym.policies import Agent, IncompatibleTask
from allocgym.runners.episodes.episode import begin, prepare
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.execution.pickling import dumps
from allocgym.runners.global_state import Call, borrowed, seeded_from_rng
from allocgym.runners.store.comparison import differences
from allocgym.runners.store.description import Named, attributes_of, describe
from allocgym.simmodels import Simulator
from allocgym.simmodels.simulator import CheckedSampler, pairs_at_once
from allocgym.simmodels.support.distributions import keep_normal_in_copies

_MOST_ARMS = 10
_MOST_STEPS = 200
_STOCK = ("Slippage", "Linear", "Trial", "RestlessBandit", "Bump")


class CheckFailed(ValueError):
    """A simulator or an agent breaks a rule that fair comparisons rest on."""


def check_simulator(simulator: Simulator) -> None:
    """Look for the usual slips in a simulator, and raise at the first, with its fix.

    Among them are random numbers that do not come from `rng`, state kept between replications, and
    a wrong declaration of `aligned`, `binary` or `bounds`. A model may use the global generator of
    `random` or `numpy.random` if each call first seeds it from `rng`. Both are left as they were.

    The check takes at most 100 samples, or 150 if the model seeds another generator. A pass is no
    proof: a slip that shows only now and then can be missed.

    Args:
        simulator: The simulator to try, on up to ten of its arms.

    Raises:
        CheckFailed: At the first slip, or if the simulator itself raises.

    Example:
        >>> import random
        >>> from allocgym.runners import CheckFailed, check_simulator
        >>> from allocgym.simmodels import FunctionSimulator
        >>> check_simulator(FunctionSimulator(lambda arm, context, rng: rng.normal(arm), 3))
        >>> try:
        ...     check_simulator(FunctionSimulator(lambda arm, context, rng: random.random(), 3))
        ... except CheckFailed as slip:
        ...     print(str(slip).partition(":")[0])
        FunctionSimulator uses the global state of random
    """
    fix = "draw every random number from the rng that sample() is given"
    with _checking(simulator, fix, _random_calls(simulator)):
        env = SelectionEnv(simulator, 1, truth_samples=2)
        instance = simulator.instance(np.random.default_rng(0))
        count = len(simulator.arms)
        before = describe(Named(attributes_of(instance)))
        cases = _cases(simulator)
        arms = [arm for arm, _ in cases]
        context = cases[0][1]
        sampler = CheckedSampler(instance, env.task.arms, env.task.binary, env.task.bounds)
        first = [_draw(sampler, case, (3,)) for case in cases]
        if [_draw(sampler, case, (3,)) for case in reversed(cases)] != first[::-1]:
            changed = next(differences(before, describe(Named(attributes_of(instance)))), None)
            raise CheckFailed(
                f"keeps state between replications ({changed}): build it afresh in each"
                if changed
                else "gives other outcomes from the same generator: draw only from rng, and keep "
                "no state between replications"
            )
        _check_batches(instance, first, [_draw(sampler, case, (1, 2)) for case in cases])
        if instance.has_mean and env.truth is not None:
            env.truth.of(instance).means_at(np.tile(context, (count + 1, 1)))
        dumps(simulator)
        _check_draws(instance, arms, context)
        if pairs_at_once(instance):
            _check_pairing(instance, sampler, arms, context)


def check_agent(agent: Agent, env: gymnasium.Env | None = None, budget: int | None = None) -> None:
    """Look for the usual slips in an agent, and raise at the first, with its fix.

    It runs up to 200 steps of six episodes. From the same seed the agent must act alike: when new,
    when used before, when asked to recommend on the way, and when saved and restored.

    Args:
        agent: The agent to try. Copies are used, so it is left as it is.
        env: The environment to try it on. By default it is the first built-in one that the agent
            takes on.
        budget: A smaller number of samples than the environment's budget, which is the default.

    Raises:
        CheckFailed: At the first slip, or if the agent itself raises.

    Example:
        >>> from allocgym.policies import EqualAllocation
        >>> from allocgym.runners import check_agent
        >>> check_agent(EqualAllocation(), budget=50)  # Silence is a pass.
    """
    with _checking(agent, "draw every random number from self.rng, which reset() seeds"):
        core = _stock_for(agent) if env is None else copy.deepcopy(unwrap(env))
        core.task = core.task.limited(budget)
        used = copy.deepcopy(agent)
        expected = _trajectory(core, used, 0)
        if _trajectory(core, copy.deepcopy(agent), 0) != expected:
            raise CheckFailed(
                "acts differently from the same seed: draw only from self.rng, and keep no state "
                "in the class or the module"
            )
        _trajectory(core, used, 1)
        if _trajectory(core, used, 0) != expected:
            raise CheckFailed("keeps state between episodes: set all of it again in reset()")
        if _trajectory(core, copy.deepcopy(agent), 0, _after_recommending) != expected:
            raise CheckFailed("changes course when asked to recommend(): change nothing there")
        if _trajectory(core, copy.deepcopy(agent), 0, _restored) != expected:
            raise CheckFailed(
                "changes course when saved and restored: keep all state in attributes"
            )


@contextmanager
def _checking(subject: Any, fix: str, calls: Iterable[Call] = ()) -> Iterator[None]:
    """Name the subject in any error. Use of a global generator is the likeliest cause of all.

    That is allowed if `calls`, which are all that the subject does with an `rng`, seed it from it.
    """
    name = type(subject).__name__
    failure: Exception | None = None
    keep_normal_in_copies()
    with borrowed() as used:
        try:
            yield
        except Exception as error:
            failure = error
        if modules := used():
            allowed = seeded_from_rng(calls)
            if unseeded := [module for module in modules if module not in allowed]:
                raise CheckFailed(f"{name} uses the global state of {unseeded[0]}: {fix}")
    if isinstance(failure, CheckFailed):
        raise CheckFailed(f"{name} {failure}") from None
    if failure is not None:
        raise CheckFailed(f"{name} fails with {type(failure).__name__}: {failure}") from failure


def _cases(simulator: Simulator) -> list[tuple[int, Any]]:
    """The arms to try, each with a context."""
    arms = np.unique(np.linspace(0, len(simulator.arms) - 1, _MOST_ARMS).astype(int)).tolist()
    contexts = simulator.covariates.sample(len(arms), np.random.default_rng(0))
    return list(zip(arms, contexts, strict=True))


def _random_calls(simulator: Simulator) -> Iterator[Call]:
    """Each thing that a simulator does which could use random numbers."""
    try:
        instance = simulator.instance(np.random.default_rng(0))
        cases = _cases(simulator)
    except Exception:  # The check proper reports it.
        return

    def outcome(arm: int, context: Any, rng: np.random.Generator) -> bytes:
        return np.asarray(instance.sample(arm, context.copy(), 1, rng), np.float64).tobytes()

    yield lambda rng: type(simulator.instance(rng))
    yield lambda rng: simulator.covariates.sample(2, rng).tobytes()
    yield lambda _: np.asarray(instance.mean(cases[0][1][None])).tobytes()
    yield from (partial(outcome, *case) for case in cases)


def _draw(sampler: CheckedSampler, case: tuple[int, Any], sizes: tuple[int, ...]) -> list[float]:
    arm, context = case
    rng = np.random.default_rng(arm)
    values = []
    for n in sizes:
        values += sampler.draw(arm, context, n, rng).tolist()
    return values


def _check_batches(simulator: Simulator, together: Any, apart: Any) -> None:
    """`together` are three replications of each arm in one call, and `apart` in two."""
    if simulator.aligned and not np.allclose(together, apart, 1e-9, 0):
        raise CheckFailed(
            "is declared aligned, but its outcomes depend on how they are batched: set aligned to "
            "False, or draw one replication's random numbers after another's"
        )
    # One generator that goes on cannot start again with the same number, and then differ.
    if all(a == b != c for a, b, c in apart) and all(len(set(three)) == 3 for three in together):
        raise CheckFailed("seeds a generator of its own in each call: draw from rng")


def _check_draws(simulator: Simulator, arms: list[int], context: Any) -> None:
    """Each arm's generator tells, by its next number, how far that arm has drawn."""
    following = set()
    for arm in arms:
        simulator.sample(arm, context.copy(), 1, rng := np.random.default_rng(0))
        following.add((rng.random(), rng.spawn(1)[0].random()))
    fresh = np.random.default_rng(0)
    noiseless = simulator.noise_sd is not None and not np.any(simulator.noise_sd)
    if following == {(fresh.random(), fresh.spawn(1)[0].random())} and not (
        noiseless or _reads_the_seed(simulator, arms[-1], context)
    ):
        raise CheckFailed(
            "never draws from rng, so all replications are alike: draw from it and not from a "
            "generator of your own, or if there is no noise, set noise_sd=0"
        )
    if simulator.aligned and len(following) > 1:
        raise CheckFailed(
            "is declared aligned, but its arms draw different amounts: set aligned to False"
        )


def _check_pairing(
    simulator: Simulator, sampler: CheckedSampler, arms: list[int], context: Any
) -> None:
    together = sampler.draw_paired(np.array(arms), context, 2, rng := np.random.default_rng(0))
    following = rng.random()
    for arm, outcomes in zip(arms, together, strict=True):
        alone = simulator.sample(arm, context.copy(), 2, rng := np.random.default_rng(0))
        if not np.allclose(alone, outcomes, rtol=1e-9, atol=0) or rng.random() != following:
            raise CheckFailed(
                f"gives arm {simulator.arms[arm]!r} other random numbers in sample_paired than in "
                "sample: draw the same in both, or leave sample_paired out"
            )


def _reads_the_seed(simulator: Simulator, arm: int, context: Any) -> bool:
    """Whether outcomes follow `rng`'s seed, which will do if each has a generator of its own."""
    if simulator.vectorized:
        return False
    draws = (simulator.sample(arm, context.copy(), 1, np.random.default_rng(n)) for n in range(20))
    first = next(draws)
    return any(not np.array_equal(first, other) for other in draws)


def _stock_for(agent: Agent) -> AllocationEnv:
    refusals = []
    for name in _STOCK:
        core = unwrap(gymnasium.make(f"allocgym/{name}-v0"))
        try:
            prepare(copy.deepcopy(agent), core.task, 0)
            return core
        except IncompatibleTask as refusal:
            refusals.append(refusal)
    raise CheckFailed(f"takes no built-in problem ({refusals[0]}): give the check an environment")


def _trajectory(
    core: AllocationEnv, agent: Any, seed: int, meddle: Callable[[Any], Any] = lambda agent: agent
) -> list[Any]:
    """The outcomes and the final scores. `meddle` may replace the agent after the first steps."""
    observation = begin(core, agent, seed, core.task)
    seen: list[Any] = []
    while len(seen) < _MOST_STEPS and not agent.done and core.samples != core.task.budget:
        observation, *_, info = core.step(agent.act(observation))
        agent.observe(info["outcomes"])
        seen.append(info["outcomes"])
        agent = meddle(agent) if len(seen) in (1, 10) else agent
    metrics = core.score(agent.recommend()).metrics
    for name, value in (agent.diagnostics() if hasattr(agent, "diagnostics") else {}).items():
        if not isinstance(value, Real | np.bool_) or value != value:
            shown = repr(value).replace("nan", "NaN")
            raise CheckFailed(f"reports {shown} as its {name!r}: return numbers from diagnostics()")
    return [*seen, metrics]


def _after_recommending(agent: Any) -> Any:
    agent.recommend()
    return agent


def _restored(agent: Any) -> Any:
    return pickle.loads(dumps(agent))
