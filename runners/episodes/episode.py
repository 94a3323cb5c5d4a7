"""One agent on one environment."""

import copy
import secrets
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from allocgym.envs import AllocationEnv, Batch, Task, TrialEnv
from allocgym.envs.sampling.streams import child_seed
from allocgym.envs.scoring import Score
from allocgym.policies import Agent, Auto, Guarantee, IncompatibleTask, Rule
from allocgym.runners.episodes.recording import Recorder, TrialRecord
from allocgym.runners.episodes.trained import let_choose, offer_masks, warn_of_fixed_truth
from allocgym.runners.episodes.wrappers import task_of, unwrap
from allocgym.simmodels.support import IntArray, checks, pd
from allocgym.simmodels.support.lazy import working_clock


class GuaranteeWarning(UserWarning):
    """A procedure ended without earning its guarantee."""


@dataclass(frozen=True)
class Episode:
    """How an episode ended: the agent's rule, its scores, and where the samples went.

    Attributes:
        seed: The seed with which `run_episode` repeats this episode.
        samples: The number of samples spent.
        metrics: By name, the rule's scores (such as `pcs` and `opportunity_cost`), the agent's own
            diagnostics, and the `seconds` that the episode took, without any time to compile.
        rule: What the agent recommends: an arm for each context, or a metamodel's fit.
        score: The environment's scoring of the rule, with its gap to the best arm in each scoring
            context.
        allocation: The number of outcomes delivered, with a row for each candidate context and a
            column for each arm. An outcome counts for the candidate that is nearest to its context.
        checkpoints: For each checkpoint that was named, the episode as it stood after that many
            samples. An agent that had already stopped keeps its last result.
        trial: In a trial, what `log` and `analyze` read, and the agent's `conclusion`. Otherwise it
            is `None`.
    """

    seed: int
    samples: int
    metrics: dict[str, float]
    rule: Rule
    score: Score = field(repr=False)
    allocation: IntArray = field(repr=False)
    checkpoints: dict[int, "Episode"] = field(default_factory=dict, repr=False)
    trial: TrialRecord | None = field(default=None, repr=False, compare=False)

    @property
    def guarantee(self) -> Guarantee | None:
        """What the agent guarantees for its rule, or `None` if it gives no guarantee."""
        return getattr(self.rule, "guarantee", None)

    def log(self) -> "pd.DataFrame":
        """The subjects of a trial, in the order of their arrival.

        Returns:
            A row for each: their `id`, `arm`, covariates and `outcome`, which is NaN for a dropout.
            If the agent gives them, a column such as "probability placebo" has each arm's chance.

        Raises:
            ValueError: If the episode was not a trial.
        """
        if self.trial is None:
            raise ValueError("only an episode of a TrialEnv keeps a log")
        return self.trial.table()


def run_episode(
    env: gymnasium.Env,
    agent: Agent,
    seed: int | None = None,
    *,
    budget: int | None = None,
    checkpoints: Iterable[int] = (),
) -> Episode:
    """Run one agent on one environment, until it is done or the budget is spent.

    Both are reset first. The agent itself is used, not a copy, so it can be inspected afterwards.

    Args:
        env: An allocgym environment, with or without Gymnasium wrappers.
        agent: The procedure that chooses the samples.
        seed: Fixes the random numbers of both the environment and the agent. By default a fresh one
            is drawn, and kept in the result's `seed`.
        budget: A smaller number of samples for this agent than the environment's budget, which is
            the default.
        checkpoints: Numbers of samples at which the agent's rule is scored too. That does not
            change the rest of the episode.

    Returns:
        The recommended rule, its scores, and the samples spent.

    Raises:
        IncompatibleTask: If the agent cannot do the task, or would never stop.

    Warns:
        GuaranteeWarning: If the agent ends without earning its guarantee.
        FixedTruthWarning: If a trained policy is scored on a problem whose best arm never changes.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import EqualAllocation
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0, 1, 5], 1), budget=60)
        >>> episode = run_episode(env, EqualAllocation(), seed=0)
        >>> episode.rule.select().tolist()
        [2]
        >>> episode.allocation.tolist()
        [[20, 20, 20]]
    """
    seed = secrets.randbits(63) if seed is None else checks.whole("seed", seed)
    task = task_of(env).limited(budget, checkpoints)
    warn_of_fixed_truth(env, agent, type(agent).__name__)
    episode = rollout(env, agent, seed, task)
    if episode.guarantee is not None and not episode.guarantee.holds:
        message = f"{type(agent).__name__}: {episode.guarantee}"
        warnings.warn(message, GuaranteeWarning, stacklevel=2)
    return episode


def rollout(env: gymnasium.Env, agent: Agent, seed: int, task: Task) -> Episode:
    """The loop of `run_episode`, with a task that already has its budget and checkpoints."""
    core = unwrap(env)
    clock = working_clock()
    observation = begin(env, agent, seed, task)
    recorder = Recorder(env, core, agent, task) if isinstance(core, TrialEnv) else None
    stops = sorted({*task.checkpoints, task.budget or 0} - {0}, reverse=True)
    passed: dict[int, Episode] = {}
    rest = None  # What is left of a batch that crossed a stop.
    over = False
    while not over and (rest or not agent.done):
        if recorder and recorder.in_blocks:
            agent.observe(recorder.enrol_block(stops[-1] - core.samples))
        else:
            action = rest or agent.act(observation)
            rest = None
            if recorder:
                recorder.note(action)
            if stops and isinstance(action, Batch):
                action, rest = action.split(stops[-1] - core.samples)
            observation, _, terminated, truncated, info = env.step(action)
            agent.observe(info["outcomes"])
            over = terminated or truncated
        over = over or core.samples == task.budget
        if stops and core.samples == stops[-1] and not over:
            paused = working_clock()
            stopped = copy.deepcopy(agent, {id(task): task}) if core.pending() else agent
            passed[stops.pop()] = _conclude(core, stopped, seed, paused - clock)
            clock += working_clock() - paused
    let_choose(env, agent, observation)
    episode = _conclude(core, agent, seed, working_clock() - clock, recorder)
    # An agent that stopped early would have done the same with any larger budget.
    episode.checkpoints.update({stop: passed.get(stop, episode) for stop in task.checkpoints})
    return episode


def begin(env: gymnasium.Env, agent: Agent, seed: int, task: Task) -> Any:
    """Reset both, and tell an oracle the truth. Returns the first observation."""
    prepare(agent, task, child_seed(seed, "agent"))
    observation, _ = env.reset(seed=seed)
    offer_masks(env, agent)
    if getattr(agent, "oracle", False):
        agent.reveal(*unwrap(env).truth_on_menu())
    return observation


def require_agent(agent: Any) -> None:
    if isinstance(agent, type):
        raise ValueError(f"an agent must be an instance: write {agent.__name__}()")
    for method in ("reset", "act", "observe", "recommend"):
        if not callable(getattr(agent, method, None)):
            raise ValueError(f"{checks.show(agent)} is not an agent: it has no {method}()")


def prepare(agent: Agent, task: Task, seed: int) -> None:
    """Reset an agent, and refuse one that would never stop."""
    require_agent(agent)
    agent.reset(task, seed)
    if task.budget is None and getattr(agent, "needs_budget", False):
        why = f". It chose {agent.explain()}" if isinstance(agent, Auto) else ""
        raise IncompatibleTask(
            f"{type(agent).__name__} never stops by itself, but the budget is None: "
            f"give it or the environment a budget{why}"
        )


def _conclude(
    core: AllocationEnv, agent: Any, seed: int, seconds: float, recorder: Recorder | None = None
) -> Episode:
    """Deliver what is pending, and score the agent's rule."""
    clock = working_clock()
    if (pending := core.pending()) or (pending.dropped and recorder):
        agent.observe(pending)
    rule = agent.recommend()
    seconds += working_clock() - clock
    score = core.score(rule)
    diagnostics = agent.diagnostics() if hasattr(agent, "diagnostics") else {}
    metrics = diagnostics | score.metrics | {"seconds": seconds}
    trial = recorder.finish() if recorder else None
    return Episode(seed, core.samples, metrics, rule, score, core.allocation(), {}, trial)
