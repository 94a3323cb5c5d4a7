"""The base of most agents: a belief, plus an allocation rule."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Batch, LinearModel, Outcomes, Sample, Task
from allocgym.policies.base.agent import Agent, side_stream
from allocgym.policies.beliefs import Belief, KrigingBelief, LinearBelief, TableBelief
from allocgym.policies.numerics.gaussian_process.model import KrigingModel, as_kriging
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import FloatArray, allowing_underflow, checks, rounding_at_best

Model = str | LinearModel | KrigingModel | None
ALL_MODELS = ("table", "linear", "kriging")
_MOST_IN_PAIRS = 30_000
_POSTERIOR_CONTEXTS = 64
_POSTERIOR_NUMBERS = 1 << 16  # About as many as take a millisecond or two.


class BeliefAgent(Agent):
    """An agent that is a belief, which learns and recommends, plus an allocation rule.

    A subclass names the beliefs that it can work with in `models`, or else sets `belief` in its
    own `reset`. It writes its allocation rule in `act`. If the rule only picks an arm for a given
    context, it writes `_choose` instead. That is called with each subject's context in a trial,
    and otherwise with each candidate context in turn.

    Attributes:
        models: Some of "table" (sample means), "linear" and "kriging". The first is the default.
        bayesian: Whether `believed` reports posterior figures, which a runner adds to the
            episode's metrics.
    """

    models: tuple[str, ...] = ()
    bayesian = False

    _turn = 0
    _first_stage_done = False

    @cached_property
    def belief(self) -> Belief:
        """What the agent has learnt from the outcomes so far."""
        raise RuntimeError(f"call reset(task) before using {type(self).__name__}")

    def reset(self, task: Task, seed: int | None = None) -> None:
        self._check_kind(task)
        # The model is worked out first, so that a bad one leaves the agent as it was.
        model = self._model_for(task) if type(self).models else None
        if isinstance(model, LinearModel):
            self._refuse_all_pairs(task)
            self.belief = LinearBelief(task, side_stream(seed), model)
        elif model == "kriging" or isinstance(model, KrigingModel):
            kriging = as_kriging(None if model == "kriging" else model)
            self.belief = KrigingBelief(task, side_stream(seed), kriging)
        super().reset(task, seed)
        if model == "table":
            self.belief = TableBelief(task, self.rng)
        self._turn = 0
        self._first_stage_done = False

    def act(self, observation: Any = None) -> Any:
        # The context is the subject's in a trial, and otherwise each candidate in its turn.
        task = self.task
        position = 0
        if task.kind == "trial":
            context = task.subject(observation)
        else:
            position = task.candidates.farthest_first.item(self._turn % len(task.contexts))
            context = task.candidates.rows[position]
        arm = self._choose(context)
        action = self._ask(arm, position, context)
        self._turn += 1
        return action

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)

    def recommend(self) -> Rule:
        return self.belief.rule()

    def warm_start(self, outcomes: Outcomes) -> None:
        with self.belief.pipeline.aside():
            super().warm_start(outcomes)
        self.belief.earlier += len(outcomes)

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        self.belief.reassign(decision, planned, taken)

    @allowing_underflow
    def believed(self, draws: int | None = None) -> dict[str, float]:
        """How good a `bayesian` agent believes the rule to be that it would recommend now.

        These are beliefs and not guarantees: they are only as good as the agent's model. They are
        means over draws from the posterior, in up to 64 contexts, or in the whole population if the
        candidate contexts list it.

        Args:
            draws: How many draws to average over. The default is from 64 to 2,048, fewer for a
                larger problem.

        Returns:
            `believed_pgs`, the posterior probability of good selection, and
            `believed_opportunity_cost`. The dict is empty while an arm has no posterior, and for an
            agent that is not `bayesian`.
        """
        task = self.task
        if not self.bayesian:
            return {}
        most = max(_POSTERIOR_CONTEXTS, len(task.contexts) * task.lists_population)
        contexts, weights = task.covariates.representative(most)
        if draws is None:
            draws = int(np.clip(_POSTERIOR_NUMBERS // (len(contexts) * len(task.arms)), 64, 2048))
        drawn = self._draws(contexts, copy.deepcopy(self.rng), checks.whole("draws", draws, 1))
        if drawn is None or not np.isfinite(drawn).all():
            return {}
        chosen = drawn[np.arange(len(contexts)), :, self.recommend().select(contexts)]
        gaps = drawn.max(axis=2) - chosen
        good = (gaps < task.delta) | (gaps <= rounding_at_best(drawn))
        return {
            "believed_pgs": min(float(weights @ good.mean(axis=1)), 1.0),
            "believed_opportunity_cost": float(weights @ gaps.mean(axis=1)),
        }

    def diagnostics(self) -> dict[str, float]:
        return self.believed() if self.bayesian else {}

    def require_one_context(self) -> None:
        """Refuse a task with more than one candidate context. A subclass calls this in `reset`.

        Raises:
            IncompatibleTask: If the task has several candidate contexts.
        """
        contexts = len(self.task.contexts)
        self.require(
            contexts == 1,
            f"picks one best arm in one context, but this task has {contexts} contexts. Use an "
            "agent for covariates, such as TwoStagePlus, or give the environment a single context",
        )

    def _refuse_all_pairs(self, task: Task) -> None:
        """For an agent that keeps a number for each two arms."""
        self.require(
            len(task.arms) <= _MOST_IN_PAIRS,
            f"keeps a table of all pairs of arms, and {len(task.arms):,} arms pass its limit of "
            f"{_MOST_IN_PAIRS:,}: use Knockout or Auto",
        )

    def _choose(self, context: FloatArray) -> int:
        raise NotImplementedError(f"{type(self).__name__} must define act(observation)")

    def _chooses_as(self, kind: "type[BeliefAgent]") -> bool:
        """Whether no subclass has changed how that class chooses, and so its probabilities."""
        return type(self).act is kind.act and type(self)._choose is kind._choose

    def _ask(self, arm: int, position: int = 0, context: FloatArray | None = None) -> Any:
        """The action for a sample in a candidate context, or a subject's. It becomes pending."""
        task = self.task
        belief = self.belief
        if task.budget is not None and belief.pipeline.asked >= task.budget:
            self._refuse_beyond_budget(belief.pipeline.asked)
        belief.assign(arm, task.candidates.rows[position] if context is None else context)
        return task.action(arm, position)

    def _ask_batch(self, batch: Batch) -> Batch:
        """The batch, whose samples become pending."""
        self._refuse_beyond_budget(self.belief.pipeline.asked)
        self.belief.pipeline.add_batch(batch)
        return batch

    def _refuse_beyond_budget(self, asked: int) -> None:
        """Raise if samples that are pending or dropped make up the rest of the budget."""
        if self.counts_pending and self.task.kind == "selection" and asked > self.belief.spent:
            self.task.room(asked)

    def _first_stage(self, n0: int) -> Batch | None:
        """What a table still lacks of `n0` samples of each arm in each candidate context.

        While all that it lacks is pending, this is one more sample of the cell with the fewest.
        """
        if not self._first_stage_done:
            belief = self.belief
            assert isinstance(belief, TableBelief)
            n0 = max(n0, belief.first_stage)
            if (belief.counts < n0).any():
                if not (missing := (n0 - belief.planned).clip(min=0)).any():
                    missing[belief.turns.fewest(belief.planned)] = 1
                room = self.task.room(belief.committed)
                return self._ask_batch(belief.turns.batch(missing, room))
            self._first_stage_done = True
        return None

    def _draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray | None:
        """What the arms are scored by, of shape (contexts, n, arms), if the belief covers that."""
        if self.task.kind == "restless" or self.task.utility is not None:
            return None
        return self.belief.draws(contexts, rng, n)

    def _checked_model(self, model: Model) -> Model:
        if model is not None and not isinstance(model, LinearModel):
            name = "kriging" if isinstance(model, KrigingModel) else model
            checks.one_of("model", name, self.models)
        return model

    def _model_for(self, task: Task) -> str | LinearModel | KrigingModel:
        """The model asked for, or else the one that the task declares, or else the default."""
        if self.models == ("table",):
            return "table"
        default = "kriging" if task.kind == "metamodel" else self.models[0]
        model = getattr(self, "model", None) or task.model or default
        self.require(
            model != "table" or task.kind != "metamodel",
            "cannot predict with model='table': use 'kriging' or 'linear' for a metamodel",
        )
        self.require(
            model == "table" or task.utility is None,
            "can select by a utility only with model='table'",
        )
        return (task.model or LinearModel()) if model == "linear" else model


class ModelAgent(BeliefAgent):
    """Samples until the budget is spent, and learns by the model that the user names."""

    needs_budget = True

    def __init__(self, model: Model = None) -> None:
        self.model = self._checked_model(model)


class OneBest(BeliefAgent):
    """Spends a budget on finding the best arm in one context, from a table of sample means."""

    kinds = ("selection",)
    models = ("table",)
    needs_budget = True
    belief: TableBelief

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
