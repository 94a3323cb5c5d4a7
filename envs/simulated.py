"""What the environments around a `Simulator` share: instances, batches, the truth, the reward."""

from collections.abc import Sized
from typing import Any

from allocgym.envs.base import AllocationEnv, Step
from allocgym.envs.messages import Batch, Outcomes, Run, Task
from allocgym.envs.messages.outcomes import Block, Round
from allocgym.envs.messages.plain_estimates import plain_scores, quantiles_for
from allocgym.envs.sampling.batch_cache import BatchCache
from allocgym.envs.sampling.crowd import Crowd
from allocgym.envs.sampling.replications import Replications
from allocgym.envs.sampling.streams import stream
from allocgym.envs.sampling.tally import Tally
from allocgym.envs.scoring import Score, Truth
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import FloatArray, checks


def task_for(simulator: Simulator, budget: int | None, contexts: Any, **settings: Any) -> Task:
    """The task of sampling from a simulator."""
    if not isinstance(simulator, Simulator):
        raise ValueError(
            f"simulator must be a Simulator, got {checks.show(simulator)}: wrap a function in "
            "FunctionSimulator, or make an instance of your subclass"
        )
    if not hasattr(simulator, "arms"):
        raise ValueError(f"{type(simulator).__name__} must set `arms`, a tuple of labels")
    return Task(
        simulator.arms,
        simulator.covariates,
        budget,
        contexts,
        minimize=simulator.minimize,
        noise_sd=simulator.noise_sd,
        binary=simulator.binary,
        bounds=simulator.bounds,
        normal=simulator.normal is True,  # A subclass may have a use of its own for the name.
        factors=_factors_of(simulator),
        **settings,
    )


def _factors_of(simulator: Simulator) -> Any:
    """A subclass may have a use of its own for the name, so only a table of the arms counts."""
    given = simulator.factors
    if not (hasattr(given, "items") and isinstance(simulator.arms, Sized)):
        return None
    lengths = {len(column) if isinstance(column, Sized) else 0 for _, column in given.items()}
    return given if lengths == {len(simulator.arms)} else None


class SimulatedEnv(AllocationEnv):
    """Samples a simulator, and rewards by the loss of a plain estimate from the outcomes.

    There is a cell for each arm at each candidate context, arms changing fastest. An outcome in
    another context counts towards the nearest.
    """

    def __init__(
        self,
        simulator: Simulator,
        task: Task,
        reward: str,
        scoring: bool,
        truth_samples: int,
        render_mode: str | None,
        workers: int = 1,
        before: int = 0,
        after: int = 0,
    ) -> None:
        cells = len(task.contexts) * len(task.arms)
        if cells > checks.MOST_ARMS:
            raise ValueError(
                f"{len(task.arms):,} arms in {len(task.contexts):,} contexts pass the limit of "
                f"{checks.MOST_ARMS:,} pairs: give fewer candidate contexts"
            )
        self._workers = checks.whole("workers", workers, 1)
        tally = Tally(cells, simulator.outcome_scale, task.minimize, before, after)
        super().__init__(task, tally, render_mode)
        self.simulator = simulator
        self.instance = simulator
        """The simulator of this episode, which differs if it draws new true means at each reset."""
        self._dense = checks.one_of("reward", reward, ("terminal", "dense")) == "dense"
        truth_samples = checks.whole("truth_samples", truth_samples, 2)
        self.truth = None
        """The true means of this episode, or `None` if scoring is off."""
        if checks.flag("scoring", scoring):
            self.truth = Truth(simulator, task, truth_samples)

    def score(self, rule: Any) -> Score:
        """Measure how well a rule selects, against the truth. Agents must not call this.

        Args:
            rule: What an agent recommends. It needs `select(contexts)`, which gives an arm for each
                context.

        Returns:
            A score, whose `metrics` are a dict. "pcs" and "pgs" are the shares of the population
            that get the best arm and an arm within `delta` of it, "opportunity_cost" is the mean
            shortfall from the best, and "all_correct" is 1 if every context gets the best. A trial
            adds "regret", the shortfall summed over its subjects so far, if their true means are
            all known. If the truth is estimated, "truth_error" is its standard error. With scoring
            off there are no metrics.
        """
        return Score({}) if self.truth is None else self.truth.score_choices(rule)

    def truth_on_menu(self) -> tuple[FloatArray, FloatArray]:
        if self.truth is None:
            raise ValueError("an oracle needs the truth, but scoring is off: use scoring=True")
        return self.truth.at_candidates

    def settings(self) -> dict[str, Any]:
        samples = self.truth and (0 if self.truth.exact else self.truth.samples)
        return super().settings() | {"simulator": self.simulator, "truth_samples": samples}

    def _start(self, key: bytes) -> None:
        if self.simulator.redraws:
            self.instance = self.simulator.instance(stream(key, b"instance"))
            self.truth = self.truth and self.truth.of(self.instance)
        in_bulk = self.task.crowded and (self._workers == 1 or self.instance.cheap)
        self._replications = (Crowd if in_bulk else Replications)(self.instance, self.task, key)
        self._batch_cache = BatchCache(self.task, self._replications, self.instance.cheap)
        self._paid = 0.0
        if self.truth is not None:
            cells = len(self._tally.moments.counts)
            self._tally.quantiles = quantiles_for(self.task, self.task.utility, cells)

    def _step_batch(self, batch: Batch) -> Step:
        """Take a batch's samples in order, as far as the budget goes."""
        task = self.task
        cache = self._batch_cache
        if isinstance(self._replications, Crowd):
            return self._step_block(batch, self._replications)
        cache.load(batch)
        if task.budget is not None and batch.size > task.budget - self.samples:
            batch, _ = batch.split(task.budget - self.samples)
        elif cache.is_round:
            measured = cache.sample_round(batch, self._tally)
            outcomes = Round(batch, self.samples, measured, self._replications.boolean)
            self.samples += batch.size
            return self._transition(outcomes, self._reward())
        if self._workers > 1 and batch.size > 1 and not self.instance.cheap:
            self._replications.draw_on_workers(batch, self._workers)
        runs: list[Run] = []
        decision = self.samples
        try:
            for arm, context, n in batch.rows:
                runs.append((decision, arm, context, self._replications.take(arm, context, n)))
                decision += n
        except BaseException:  # The step did not happen, but what it drew need not be redrawn.
            for _, arm, context, values in reversed(runs):
                self._replications.give_back(arm, context, values)
            raise
        self.samples = decision
        for _, arm, context, values in runs:
            self._tally.add(task.candidates.index(context) * len(task.arms) + arm, values)
        return self._transition(self._outcomes(runs), self._reward())

    def _step_block(self, batch: Batch, crowd: Crowd) -> Step:
        checks.index("arm", batch.arms.max(), len(self.task.arms))
        self.task.covariates.check(batch.contexts[:1])
        if self.task.budget is not None:
            batch, _ = batch.split(self.task.budget - self.samples)
        outcomes = Block(batch, self.samples, crowd.take_batch(batch), crowd.boolean)
        self._tally.add_each(outcomes.arms, outcomes.measured)
        self.samples += batch.size
        return self._transition(outcomes, self._reward())

    def _outcomes(self, runs: list[Run], dropped: tuple[int, ...] = ()) -> Outcomes:
        return Outcomes.from_runs(runs, dropped, self._replications.boolean)

    def _reward(self) -> float:
        """Whichever the schedule, an episode's rewards add up to minus its final loss."""
        if self.truth is None or not (self._dense or self.samples == self.task.budget):
            return 0.0
        paid = self._paid
        self._paid = self._loss(self.truth)
        return paid - self._paid

    def _loss(self, truth: Truth) -> float:
        """The opportunity cost of the best plain estimate at each candidate. Ties share equally."""
        tally = self._tally
        scores = plain_scores(self.task, tally.quantiles or tally.moments, self.task.utility)
        best = scores == scores.max(axis=1, keepdims=True)
        return float(((best * truth.costs).sum(axis=1) / best.sum(axis=1)).sum())
