"""Which procedure suits a task, and why."""

from typing import NamedTuple

from allocgym.envs.messages import Task
from allocgym.policies.auto.audited import AuditedKriging
from allocgym.policies.auto.design import TargetedDesign
from allocgym.policies.auto.linear import CheckedRegression
from allocgym.policies.auto.narrowing import Narrowing
from allocgym.policies.auto.pooled import PooledAllocation
from allocgym.policies.auto.screened import ScreenedTest
from allocgym.policies.auto.sequential import SequentialTest
from allocgym.policies.base import Agent
from allocgym.policies.baselines.bandits import ThompsonSampling, TopTwoIDS
from allocgym.policies.baselines.static import EqualAllocation
from allocgym.policies.guarantees.rscc import LARGEST_DEFAULT_DESIGN, RSCC
from allocgym.policies.many_arms.halving import SequentialHalving
from allocgym.policies.metamodels.sequential import KDSK
from allocgym.policies.metamodels.uniform import UniformDesign
from allocgym.policies.restless.temporal import TemporalExp2, TemporalLearner
from allocgym.policies.trials.fevi import FEVI

_MOST_POOLED_ARMS = 128
# Unpaired arms in one context may be more, if the budget goes well past a first stage of two each.
_MOST_PLAIN_ARMS, _SAMPLES_EACH = 256, 4
_MOST_FITS = 256  # A sequential design fits again after each sample.


class Choice(NamedTuple):
    agent: Agent
    reason: str


def for_a_budget(task: Task) -> Choice:
    if task.kind == "restless":
        return _restless(task)
    if task.kind == "metamodel":
        return _metamodel(task)
    if len(task.arms) == 1:
        return Choice(EqualAllocation("table"), "there is only one arm")
    if task.model is not None and task.utility is None:
        return Choice(FEVI(), "the task declares a linear model, under which its index is exact")
    surface = task.factors is not None and task.factors.informative
    if surface and not (task.covariates.names or task.crowded):
        return Choice(
            PooledAllocation(), "the arms have factors, so each can tell of those like it"
        )
    plain = not (task.covariates.names or task.paired)
    affordable = min((task.budget or 0) // _SAMPLES_EACH, _MOST_PLAIN_ARMS) if plain else 0
    if len(task.arms) <= max(affordable, _MOST_POOLED_ARMS):
        reason = "the task declares no model, so the data must show what arms and contexts share"
        return Choice(PooledAllocation(), reason)
    crowd = f"{len(task.arms)} arms are too many to pool"
    if task.kind == "trial" or task.utility is not None or not (task.budget or task.crowded):
        return Choice(TopTwoIDS("table"), crowd)
    if surface and task.crowded:
        return Choice(Narrowing(), f"{crowd}, but their factors can rule out most of them untried")
    if len(task.contexts) == 1:
        return Choice(Narrowing(), crowd)
    assert task.budget
    points = int(min(max(task.budget // (8 * len(task.arms)), 1), LARGEST_DEFAULT_DESIGN))
    return Choice(RSCC(design=task.covariates.typical(points), agent=SequentialHalving()), crowd)


def for_earlier_data() -> Choice:
    return Choice(TopTwoIDS("table"), "the arms are too many to pool, and it can start from data")


def obstacle(task: Task, delta: float) -> str | None:
    """Why no procedure can guarantee a good selection, if none can."""
    if task.kind not in ("selection", "trial"):
        return f"a {task.kind} task selects nothing"
    if task.utility is not None:
        return "no procedure guarantees anything about a utility"
    if len(task.arms) == 1:
        return "there is only one arm"
    if task.kind == "trial" and not task.lists_population:
        return "a trial can be certified only if its candidate contexts list the whole population"
    return None if delta else "neither the agent nor the task has a delta above zero"


def for_a_guarantee(task: Task, delta: float, alpha: float, rarest: float) -> Choice:
    if task.crowded and task.kind == "selection":
        reason = f"most of {len(task.arms):,} arms can be screened out cheaply"
        return Choice(ScreenedTest(delta, alpha, rarest), reason)
    few = task.lists_population and len(task.contexts) <= LARGEST_DEFAULT_DESIGN
    if few or task.kind == "trial":
        reason = "the contexts can be settled one by one"
        reason = reason if len(task.contexts) > 1 else "there is one context"
        return Choice(SequentialTest(delta, alpha, rarest), reason)
    if task.width:
        reason = "outcomes are bounded, so a rule can be tested with no other assumption"
        return Choice(AuditedKriging(delta, alpha, rarest), reason)
    reason = "a linear model needs the fewest samples, and nothing has contradicted it"
    return Choice(CheckedRegression(delta, alpha, rarest), reason)


def after_curvature(linear: CheckedRegression) -> Choice:
    agent = AuditedKriging(linear.delta, linear.alpha, linear.rarest, linear.recommend())
    return Choice(agent, f"no polynomial fitted the first {linear.belief.samples:,} samples")


def _restless(task: Task) -> Choice:
    if task.dynamics:
        return Choice(TemporalExp2(), "the arms move, by dynamics that are known")
    learner = TemporalLearner()
    if task.budget and task.budget < 2 * learner.n0 * len(task.arms):
        return Choice(ThompsonSampling(), "the budget is too small to learn how the arms move")
    return Choice(learner, "the arms move, by dynamics that must be learnt")


def _metamodel(task: Task) -> Choice:
    if task.budget and task.budget > _MOST_FITS:
        return Choice(UniformDesign(), "the budget is too large to fit again after each sample")
    if task.budget is None or (task.noise_sd is not None and not task.noise_sd.any()):
        cause = "there is no noise" if task.budget else "there is no budget to spread evenly"
        return Choice(KDSK(), f"{cause}, so each point goes where the fit is worst")
    return Choice(TargetedDesign(), "an even design is best unless the fit errs beyond the noise")
