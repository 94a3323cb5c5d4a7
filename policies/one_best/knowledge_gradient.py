"""The knowledge gradient, for independent and for correlated beliefs."""

from typing import Any

from numpy.random import Generator

from allocgym.envs.messages import LinearModel, Outcomes, Task
from allocgym.policies.base import OneBest, random_argmax, side_stream
from allocgym.policies.beliefs import LinearBelief
from allocgym.policies.rules import FixedRule, Rule
from allocgym.simmodels.support import FloatArray, LazyModule, checks

_compiled = LazyModule("allocgym.policies.numerics.knowledge_gradients")


class KnowledgeGradient(OneBest):
    """Samples the arm whose next outcome is expected to raise the best posterior mean the most.

    It selects the arm with the best posterior mean, and assumes normal outcomes. By default the
    prior is flat and the arms are independent (Frazier, Powell and Dayanik 2008), and it uses
    sample variances unless the task declares `noise_sd`.

    With `prior_covariance`, an outcome also teaches it about correlated arms (Frazier, Powell and
    Dayanik 2009). It then needs no first stage, and can work with fewer samples than arms. Unknown
    noise is then assumed to be the same for all arms. In both forms, pending samples count for the
    variance that they will remove.

    It takes selection tasks with one context and at least two arms. It never stops by itself, so it
    needs a budget, and it gives no guarantee on the probability of correct selection.

    Args:
        prior_mean: The prior means of the arms, in the simulator's own sign and units: one number
            for all, or one for each arm. It needs `prior_covariance`, and is then 0 by default.
        prior_covariance: The prior covariance of the arms' means: a matrix, or for independent arms
            one variance for all or one for each. The default is a flat prior.
        n0: The first-stage samples of each arm under a flat prior, at least 2. If the task declares
            `noise_sd`, it takes only one of each.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import KnowledgeGradient
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms(means=[0, 1, 3], sd=1), budget=50)
        >>> run_episode(env, KnowledgeGradient(), seed=0).rule.select().tolist()
        [2]
        >>> correlated = KnowledgeGradient(prior_covariance=[[4, 2, 1], [2, 4, 2], [1, 2, 4]])
        >>> run_episode(env, correlated, seed=0).rule.select().tolist()
        [2]
    """

    takes_warm_start = bayesian = counts_pending = True
    _n0 = 0  # The size of the first stage, which depends on the task.

    def __init__(self, prior_mean: Any = None, prior_covariance: Any = None, n0: int = 5) -> None:
        self.n0 = checks.whole("n0", n0, 2)
        self.prior_mean = prior_mean
        self.prior_covariance = prior_covariance
        if prior_mean is not None and prior_covariance is None:
            raise ValueError(
                "prior_mean would be ignored under a flat prior: give prior_covariance too"
            )

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(len(task.arms) > 1, "needs at least two arms to select from")
        self.posterior = None
        """With a prior, the `LinearBelief` that holds the arms' means."""
        if self.prior_covariance is not None:
            self.posterior = LinearBelief(
                task,
                side_stream(seed),
                LinearModel((), ["1"], self.prior_mean, self.prior_covariance),
            )
        self._n0 = 0 if self.posterior else self.n0 if task.noise_sd is None else 1

    def observe(self, outcomes: Outcomes) -> None:
        if self.posterior is not None:
            self.posterior.observe(outcomes)
        self.belief.observe(outcomes)

    def log_indices(self) -> FloatArray:
        """Compute the log of each arm's knowledge gradient, once any first stage is over.

        Returns:
            For each arm, the log of the expected rise in the best posterior mean from one more of
            its outcomes. Logs still tell the arms apart when the values round to zero.
        """
        posterior = self.posterior
        table = self.belief
        if posterior is None:
            noises = table.variances()[None]
            return _compiled.log_local_values(table.means, noises / table.planned, noises)[0]
        root = posterior.root
        if table.pipeline.size:
            root = posterior.root_after(table.pipeline.counts()[0], self.task.contexts[0])
        root = posterior.loadings[:, 0] @ root
        means = posterior.offsets[:, 0] + posterior.loadings[:, 0] @ posterior.state
        return _compiled.log_correlated_values(means, root @ root.T, posterior.noises)

    def recommend(self) -> Rule:
        if self.posterior is None:
            return self.belief.rule()
        means = self.task.sign * self.posterior.posterior_mean
        return FixedRule(self.task, int(self.belief.turns.best(means)))

    def _draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray:
        return (self.posterior or self.belief).draws(contexts, rng, n)

    def act(self, observation: Any = None) -> Any:
        if batch := self._first_stage(self._n0):
            return batch
        return self._ask(random_argmax(self.log_indices(), self.rng))
