"""Which procedure suits a task, and why. Every choice that `Auto` makes is made here."""

import math
from typing import NamedTuple

from allocgym.envs.messages import Task
from allocgym.policies.auto.audited import AuditedKriging
from allocgym.policies.auto.design import TargetedDesign
from allocgym.policies.auto.doubt import DoubtAllocation
from allocgym.policies.auto.linear import CheckedRegression
from allocgym.policies.auto.narrowing import Narrowing
from allocgym.policies.auto.pooled import PooledAllocation
from allocgym.policies.auto.question import ONE_BEST, Question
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
from allocgym.policies.rules.assumptions import noise_free
from allocgym.policies.trials.fevi import FEVI

# Heuristics, which weigh the cost of planning against what it gains.
_MOST_POOLED_ARMS = 128  # A pooled fit costs the cube of the number of arms.
_MOST_PLAIN_ARMS = 256  # Unpaired arms in one context are cheaper to pool,
_SAMPLES_PER_PLAIN_ARM = 4  # if the budget goes well past a first stage of two each.
_SAMPLES_PER_HALVED_ARM = 8  # In each context where arms are halved.
_MOST_FITS = 256  # A sequential design fits again after each sample.


class Choice(NamedTuple):
    """A procedure, the `reason` for it, and the samples that were `spent` before it begins."""

    agent: Agent
    reason: str
    spent: int = 0

    def __str__(self) -> str:
        return f"{type(self.agent).__name__}, because {self.reason}"


def for_a_budget(task: Task, question: Question) -> Choice:
    if task.kind == "restless":
        return _restless(task)
    if task.kind == "metamodel":
        return _metamodel(task)
    if len(task.arms) == 1:
        return Choice(EqualAllocation("table"), "there is only one arm")
    if question != ONE_BEST:
        agent = Narrowing() if task.crowded else DoubtAllocation()
        return Choice(agent, "the question is of the best few, constraints or two objectives")
    if task.model is not None and task.utility is None:
        return Choice(FEVI(), "the task declares a linear model, under which its index is exact")
    if task.factors and task.factors.informative and not (task.covariates.names or task.crowded):
        reason = "the arms have factors, so each can tell of those like it"
        return Choice(PooledAllocation(), reason)
    if len(task.arms) <= _most_arms_to_pool(task):
        reason = "the task declares no model, so the data must show what arms and contexts share"
        return Choice(PooledAllocation(), reason)
    return _too_many_to_pool(task)


def for_earlier_data(chosen: Agent) -> Choice | None:
    """What must take the place of the `chosen` procedure in a warm start, if anything."""
    if chosen.takes_warm_start or chosen.task.kind != "selection":
        return None
    return Choice(TopTwoIDS("table"), "the arms are too many to pool, and it can start from data")


def obstacle(task: Task, question: Question, delta: float) -> str | None:
    """Why no procedure can guarantee a good selection, if none can."""
    if task.kind not in ("selection", "trial"):
        return f"a {task.kind} task selects nothing"
    if question != ONE_BEST:
        return "there is none for top, constraints or two objectives"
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
        several = len(task.contexts) > 1
        reason = "the contexts can be settled one by one" if several else "there is one context"
        return Choice(SequentialTest(delta, alpha, rarest), reason)
    if task.width:
        reason = "outcomes are bounded, so a rule can be tested with no other assumption"
        return Choice(AuditedKriging(delta, alpha, rarest), reason)
    reason = "a linear model needs the fewest samples, and nothing has contradicted it"
    return Choice(CheckedRegression(delta, alpha, rarest), reason)


def to_follow(finished: Agent) -> Choice | None:
    """What takes over from a procedure that is done, if anything."""
    if not (isinstance(finished, CheckedRegression) and finished.curved):
        return None
    spent = finished.belief.samples
    if spent >= (finished.task.budget or math.inf):
        return None
    agent = AuditedKriging(finished.delta, finished.alpha, finished.rarest)
    agent.first_rule = finished.recommend()
    return Choice(agent, f"no polynomial fitted the first {spent:,} samples", spent)


def _most_arms_to_pool(task: Task) -> int:
    if task.covariates.names or task.paired or task.budget is None:
        return _MOST_POOLED_ARMS
    affordable = min(task.budget // _SAMPLES_PER_PLAIN_ARM, _MOST_PLAIN_ARMS)
    return max(affordable, _MOST_POOLED_ARMS)


def _too_many_to_pool(task: Task) -> Choice:
    reason = f"{len(task.arms)} arms are too many to pool"
    if task.kind == "trial" or task.utility is not None or not (task.budget or task.crowded):
        return Choice(TopTwoIDS("table"), reason)
    if task.crowded and task.factors and task.factors.informative:
        return Choice(Narrowing(), f"{reason}, but their factors can rule out most of them untried")
    if len(task.contexts) == 1:
        return Choice(Narrowing(), reason)
    assert task.budget
    affordable = task.budget // (_SAMPLES_PER_HALVED_ARM * len(task.arms))
    design = task.covariates.typical(min(max(affordable, 1), LARGEST_DEFAULT_DESIGN))
    return Choice(RSCC(design=design, agent=SequentialHalving()), reason)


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
    if task.budget is None or noise_free(task):
        cause = "there is no noise" if task.budget else "there is no budget to spread evenly"
        return Choice(KDSK(), f"{cause}, so each point goes where the fit is worst")
    return Choice(TargetedDesign(), "an even design is best unless the fit errs beyond the noise")
