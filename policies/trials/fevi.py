"""The functional expected value of information (Alban, Chick and Zoumpoulis 2024)."""

import copy
from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.base import BeliefAgent, Model, random_argmax
from allocgym.policies.beliefs import LinearBelief
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.policies.trials.bins import Bins
from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.support import FloatArray, LazyModule, checks

_compiled = LazyModule("allocgym.policies.trials.fevi_compiled")
_MOST_CONTEXTS = 4096
_QUASI_RANDOM = 1024
_DRAWN_AT_ONCE = 4096


class _ValueOfInformation(BeliefAgent):
    kinds = ("selection", "trial")
    models = ("linear",)
    needs_budget = takes_warm_start = bayesian = counts_pending = True
    belief: LinearBelief

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        # What all arms share cancels from h. Leaving it out is exact, and spares the rounding.
        labelling = self.belief.labelling
        offsets = labelling.by_arm(task.sign * labelling.prior_mean, shared=False)
        loadings = labelling.by_arm(labelling.prior_root, shared=False)
        self._decisive = (offsets != 0).any(axis=0) | loadings.any(axis=(0, 2))
        self._decisive[0] = True
        self._offsets = np.ascontiguousarray(offsets[:, self._decisive])
        self._loadings = np.ascontiguousarray(loadings[:, self._decisive])
        self._large = np.diff(self.belief.blocks[:, 2:]).max() > _compiled.SMALL_BLOCK

    def indices(self, subject: Any = None) -> FloatArray:
        """Compute what one more outcome from a subject is worth on each arm.

        Asking does not change what the agent does next.

        Args:
            subject: The subject's covariates, as a row or a dict by name, or an observation from a
                `TrialEnv`. Leave it out only if the task has no covariates.

        Returns:
            For each arm, the expected gain of the final rule for a member of the population, in the
            outcome's units (Alban et al. 2024, equation 7).
        """
        return np.exp(self.log_indices(subject))

    def log_indices(self, subject: Any = None) -> FloatArray:
        """Compute the logs of `indices`, which still tell the arms apart when those round to zero.

        Args:
            subject: The subject's covariates, as a row or a dict by name, or an observation from a
                `TrialEnv`. Leave it out only if the task has no covariates.

        Returns:
            The natural log of each arm's index.

        Raises:
            ValueError: For `FEVIMonteCarlo` without conditioning, whose indices can be negative.
        """
        return self._aside()._scores(self.task.subject(subject))

    def _aside(self) -> "_ValueOfInformation":
        """A copy whose use leaves this agent's random numbers and rounding as they are."""
        return copy.deepcopy(self, {id(self.task): self.task})

    def _choose(self, context: FloatArray) -> int:
        scores = on_one_thread(self._scores) if self._large else self._scores
        return random_argmax(scores(context), self.rng)

    def _scores(self, context: FloatArray) -> FloatArray:
        raise NotImplementedError


class FEVI(_ValueOfInformation):
    """Gives each subject the arm whose outcome is expected to improve the final rule the most.

    This is response-adaptive allocation by the functional expected value of information, fEVI
    (Alban, Chick and Zoumpoulis 2024, equation 7). The index is exact for a population of up to
    4,096 contexts with no outcome pending. Pending outcomes count for the variance that they will
    remove, but not for how they may move the means: `FEVIMonteCarlo` does both.

    A larger or continuous population is cut into bins, to average the index over (section 5.3). If
    that still leaves too many contexts, or the covariates are dependent, it averages over 1,024
    fixed ones.

    It assumes a linear model with a normal prior and normal noise. It aims at the best rule for the
    population after the trial, and not at treating the trial's own subjects well. It takes trial
    tasks, and selection tasks, in which it visits the candidate contexts in turn. It never stops by
    itself, so it needs a budget, and it gives no guarantee.

    Args:
        model: A `LinearModel`, which gives the regression's terms and prior. The default, like
            "linear", is the task's model if it declares one, and otherwise an intercept and all
            linear terms for every arm, under a vague prior.
        bins: The number of equally likely bins for each numeric covariate, where the population is
            cut into bins.
        bin_subjects: Whether the regression too sees only a subject's bins, each at its mean,
            however small the population is. By default it sees their exact covariates.

    Example:
        >>> from allocgym.envs import TrialEnv
        >>> from allocgym.policies import FEVI
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import FunctionSimulator
        >>> def outcome(arm, context, rng):  # Treatment helps only those with the marker.
        ...     return arm * (4 * context[0] - 2) + rng.normal()
        >>> simulator = FunctionSimulator(outcome, ["control", "treated"], {"marker": [0, 1]})
        >>> env = TrialEnv(simulator, budget=60, scoring=False)
        >>> episode = run_episode(env, FEVI(), seed=0)
        >>> episode.rule.select([[0], [1]]).tolist()
        [0, 1]
    """

    def __init__(self, model: Model = None, bins: int = 5, bin_subjects: bool = False) -> None:
        self.model = self._checked_model(model)
        self.bins = checks.whole("bins", bins, 1)
        self.bin_subjects = checks.flag("bin_subjects", bin_subjects)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        size = task.covariates.size
        listed = size is not None and size <= _MOST_CONTEXTS
        bins = Bins(task.covariates, self.bins) if self.bin_subjects or not listed else None
        self._bin = bins if self.bin_subjects else None
        population = (
            self._reduced(bins) if bins and task.covariates.independent else task.covariates
        )
        listed = population.size is not None and population.size <= _MOST_CONTEXTS
        contexts, weights = population.representative(_MOST_CONTEXTS if listed else _QUASI_RANDOM)
        rows = self.belief.labelling.basis(contexts)[:, self._decisive]
        rows, groups = np.unique(rows, axis=0, return_inverse=True)
        self._rows = np.ascontiguousarray(rows[None])
        self._log_weights = np.log(np.bincount(groups.ravel(), weights))

    def observe(self, outcomes: Outcomes) -> None:
        if self._bin is not None and isinstance(outcomes, Outcomes):
            one = self.task.covariates.schema.one
            runs = [
                (first, arm, self._bin(one(x)), values) for first, arm, x, values in outcomes.runs
            ]
            outcomes = Outcomes.from_runs(runs, outcomes.dropped)
        self.belief.observe(outcomes)

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        if self._bin is not None:
            taken = Sample(taken.arm, self._bin(taken.context))
        super().overrule(decision, planned, taken)

    def _ask(self, arm: int, position: int = 0, context: FloatArray | None = None) -> Any:
        if self._bin is not None and context is not None:  # As its outcome will be.
            context = self._bin(context)
        return super()._ask(arm, position, context)

    def _reduced(self, bins: Bins) -> Covariates:
        """The bins of the covariates that bear on the choice of arm, and one value of the rest."""
        terms = zip(self.belief.labelling.basis.terms, self._decisive, strict=True)
        used = {factor.column for term, decisive in terms if decisive for factor in term}
        columns = enumerate(zip(bins.covariates.names, bins.covariates.columns, strict=True))
        middle = np.array([0.5])
        return Covariates(
            {n: c if i in used else list(c.quantile(middle)) for i, (n, c) in columns}
        )

    def _scores(self, context: FloatArray) -> FloatArray:
        belief = self.belief
        terms = belief.terms(context if self._bin is None else self._bin(context))
        subject = belief.cleared_root(), belief.loadings, belief.blocks, terms, belief.noises
        population = self._offsets, self._loadings, self._rows, self._log_weights
        return _compiled.exact(belief.state, *subject, *population)


class FEVIMonteCarlo(_ValueOfInformation):
    """`FEVI` for any population and any delay, by Monte Carlo (Alban et al. 2024, algorithm 1).

    It gives each subject the arm whose outcome is expected to improve the final rule the most. That
    index is estimated by simulating the pending outcomes and drawing contexts from the population.
    The paper recommends both `conditioning` and `crn`, which reduce the estimate's variance.

    It assumes a linear model with a normal prior and normal noise. It aims at the best rule for the
    population after the trial, and not at treating the trial's own subjects well. It takes trial
    tasks, and selection tasks, in which it visits the candidate contexts in turn. It never stops by
    itself, so it needs a budget, and it gives no guarantee.

    Args:
        n_on: The number of draws of the pending outcomes that each index averages over.
        n_off: The number of contexts drawn from the population for each of those draws.
        conditioning: Whether to integrate the subject's own outcome out exactly, in place of
            drawing it. This matters more than `crn`.
        crn: Whether to use common random numbers: the same draws for every arm.
        model: A `LinearModel`, which gives the regression's terms and prior. The default, like
            "linear", is the task's model if it declares one, and otherwise an intercept and all
            linear terms for every arm, under a vague prior.
    """

    def __init__(
        self,
        n_on: int = 5,
        n_off: int = 5,
        conditioning: bool = True,
        crn: bool = True,
        model: Model = None,
    ) -> None:
        self.model = self._checked_model(model)
        self.n_on = checks.whole("n_on", n_on, 1)
        self.n_off = checks.whole("n_off", n_off, 1)
        self.conditioning = checks.flag("conditioning", conditioning)
        self.crn = checks.flag("crn", crn)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._unused = np.empty((0, 0))
        self._log_weights = np.full(self.n_off, -np.log(self.n_on * self.n_off))

    def indices(self, subject: Any = None) -> FloatArray:
        """Estimate what one more outcome from a subject is worth on each arm.

        Asking does not change what the agent does next.

        Args:
            subject: The subject's covariates, as a row or a dict by name, or an observation from a
                `TrialEnv`. Leave it out only if the task has no covariates.

        Returns:
            For each arm, a Monte Carlo estimate of the expected gain of the final rule for a member
            of the population, in the outcome's units. Without conditioning it can be negative.
        """
        scores = self._aside()._scores(self.task.subject(subject))
        return np.exp(scores) if self.conditioning else scores

    def log_indices(self, subject: Any = None) -> FloatArray:
        if not self.conditioning:
            raise ValueError("without conditioning an index can be negative: use indices()")
        return super().log_indices(subject)

    def _scores(self, context: FloatArray) -> FloatArray:
        """Log indices with conditioning. Without, plain ones, which may have no log."""
        belief = self.belief
        rng = self.rng
        draws = self.n_on if self.crn else self.n_on * len(self.task.arms)
        root = belief.cleared_root()
        blocks = belief.blocks
        terms = belief.terms(context)
        rows = self._population(draws * self.n_off, rng).reshape(draws, self.n_off, -1)
        offsets = belief.offsets
        loadings = belief.loadings
        if self.conditioning:
            offsets = self._offsets
            loadings = self._loadings
        normals = rng.standard_normal((draws, len(belief.state) if belief.pending else 0))
        states = _compiled.futures(belief.state, belief.root, root, blocks, normals)
        moves, twins = _compiled.steps(root, belief.loadings, blocks, terms, belief.noises)
        lines = states, moves, offsets, loadings, blocks, rows
        if self.conditioning:
            return _compiled.conditioned(*lines, self._log_weights, twins, self.n_on)
        return _compiled.unconditioned(*lines, rng.standard_normal(draws), twins, self.n_on)

    def _population(self, n: int, rng: Generator) -> FloatArray:
        """The terms of `n` fresh members of the population, who are drawn many at a time."""
        if len(self._unused) < n:
            contexts = self.task.covariates.sample(max(n, _DRAWN_AT_ONCE), rng)
            rows = self.belief.labelling.basis(contexts)
            self._unused = np.ascontiguousarray(
                rows[:, self._decisive] if self.conditioning else rows
            )
        rows = self._unused[:n]
        self._unused = self._unused[n:]
        return rows
