"""Selection by a spectral index."""

from typing import Any

import numpy as np
from scipy import sparse

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.base import Agent, BeliefAgent, Wrapper, inner_agent
from allocgym.policies.baselines.static import EqualAllocation
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.one_best.graphs import EpsilonGraph, Graph, checked_similarities
from allocgym.policies.rules import Rule
from allocgym.policies.rules.base import MeanRule
from allocgym.simmodels.support import FloatArray, checks

_LARGEST_DIRECT = 2000
_UNSAMPLED = 1e-6  # The weight that ties an arm without samples to the lowest mean.


class Spectral(Wrapper, BeliefAgent):
    """Lets `agent` allocate, and selects by sample means smoothed over a graph of similar arms.

    It selects the largest spectral index z = (I + λ L)⁻¹ ȳ, where ȳ holds the sample means and L is
    the graph's Laplacian (Sun 2019, equation 2.7). This helps where similar arms have similar
    means. The smoothing does not fade as samples grow, so where they do not, it can mislead at any
    budget. Any guarantee of `agent` is lost.

    Each candidate context is smoothed separately. If `agent` fits a model, its fitted means take
    the place of ȳ. An arm without samples takes its value from its neighbours.

    It takes the selection and trial tasks that `agent` takes, and stops when `agent` does. It
    counts pending samples if `agent` does.

    Args:
        agent: The agent that chooses the samples. The default is `EqualAllocation("table")`.
        graph: How similar the arms are: a `Graph`, or a dense or sparse matrix with a row and a
            column for each arm, symmetric and nowhere negative. The default links each arm to the
            next, with a similarity of 1.
        smoothing: λ, the weight of the graph against the sample means. At 0 nothing is smoothed.
        solver: How the linear system is solved: "direct", "iterative" (conjugate gradients), or
            "auto" for direct up to 2,000 arms and iterative beyond.
    """

    kinds = ("selection", "trial")
    heeds_utility = True
    belief: TableBelief

    def __init__(
        self,
        agent: Agent | None = None,
        graph: Any = None,
        smoothing: float = 1.0,
        solver: str = "auto",
    ) -> None:
        self.agent = EqualAllocation("table") if agent is None else inner_agent(agent)
        self.needs_budget = self.agent.needs_budget
        self.oracle = self.agent.oracle
        self.takes_warm_start = self.agent.takes_warm_start
        self.counts_pending = self.agent.counts_pending
        graph = EpsilonGraph() if graph is None else graph
        self.graph = graph if isinstance(graph, Graph) else checked_similarities(graph)
        self.smoothing = checks.number("smoothing", smoothing, least=0)
        self.solver = checks.one_of("solver", solver, ("auto", "direct", "iterative"))

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        arms = len(task.arms)
        graph = self.graph
        similar = graph.similarities(arms) if isinstance(graph, Graph) else graph
        self.require(
            similar.shape[0] == arms,
            f"has a graph of {similar.shape[0]} arms, but the task has {arms}",
        )
        self._penalty = self.smoothing * (sparse.diags_array(similar.sum(axis=1)) - similar)
        self.agent.reset(task, seed)
        self.belief = TableBelief(task, self.rng)
        inner = self.agent
        while not hasattr(inner, "utility") and hasattr(inner, "agent"):
            inner = inner.agent
        self.belief.use(getattr(inner, "utility", None) or task.utility)
        self.needs_budget = self.agent.needs_budget
        self.done = self.agent.done
        self.counts_pending = self.agent.counts_pending

    def observe(self, outcomes: Outcomes) -> None:
        super().observe(outcomes)
        self.belief.observe(outcomes)

    def warm_start(self, outcomes: Outcomes) -> None:
        self.agent.warm_start(outcomes)
        self.belief.observe(outcomes)

    def index(self) -> FloatArray:
        """Compute the spectral index z from the outcomes so far.

        Returns:
            The smoothed means, of shape (candidate contexts, arms), with larger better. A context
            without any estimate has minus infinity.
        """
        scores = self.belief.scores()
        if isinstance(inner := self.agent.recommend(), MeanRule):
            scores = self.task.sign * inner.means(self.task.contexts)
        return np.array([self._smooth(row) for row in scores])

    def recommend(self) -> Rule:
        return self.belief.rule(self.index())

    def _smooth(self, means: FloatArray) -> FloatArray:
        """An arm without samples takes its value from its neighbours."""
        from scipy.sparse.linalg import cg, spsolve

        sampled = np.isfinite(means)
        if not sampled.any():
            return means
        lowest = means[sampled].min()  # Measured from here, a huge mean costs no accuracy.
        excess = np.where(sampled, means - lowest, 0.0)
        system = self._penalty + sparse.diags_array(np.where(sampled, 1.0, _UNSAMPLED))
        if self.solver == "direct" or (self.solver == "auto" and len(means) <= _LARGEST_DIRECT):
            return lowest + spsolve(system.tocsc(), excess)
        smoothed, failed = cg(
            system, excess, rtol=1e-12, M=sparse.diags_array(1 / system.diagonal())
        )
        if failed:
            raise ValueError(
                "the iterative solver did not converge: use solver='direct', or less smoothing"
            )
        return lowest + smoothed
