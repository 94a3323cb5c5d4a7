"""A Gaussian process for each arm."""

from allocgym.envs.messages import Task
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.beliefs.gaussian_process import GaussianProcess
from allocgym.policies.rules import KrigingRule
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.moments import Values


class KrigingBelief(Belief):
    """Independent Gaussian processes over the encoded contexts, fitted by maximum likelihood."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        noise = [None] * len(task.arms) if task.noise_sd is None else task.noise_sd.tolist()
        self._processes = [GaussianProcess(task.covariates.schema.width, sd) for sd in noise]

    def rule(self) -> KrigingRule:
        surfaces = [process.surface() for process in self._processes]
        return KrigingRule(self.task, [-s for s in surfaces] if self.task.minimize else surfaces)

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        self._processes[arm].add(self.task.covariates.schema.encode(context[None])[0], values)
