"""What every belief does."""

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.moments import Values


class Belief:
    """Learns from outcomes, in which larger is better. `samples` counts them."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.samples = 0

    def observe(self, outcomes: Outcomes) -> None:
        """Learn from all of the outcomes or, if one does not fit the task, from none."""
        if not isinstance(outcomes, Outcomes):
            raise ValueError(
                f"observe needs Outcomes, such as info['outcomes']; got {checks.show(outcomes)}"
            )
        binary = self.task.binary
        for _, arm, context, values in outcomes.runs:
            self._check(arm, context)
            if binary:
                self._check_binary(values)
        for _, arm, context, values in outcomes.runs:
            self._add(arm, context, values)
            self.samples += len(values)

    def rule(self) -> Rule:
        raise NotImplementedError

    def _check(self, arm: int, context: FloatArray) -> None:
        task = self.task
        checks.index("arm", arm, len(task.arms))
        if context not in task.menu:
            task.covariates.schema.parse(context[None])

    def _check_binary(self, values: Values) -> None:
        event = -1 if self.task.minimize else 1
        if wrong := set(values) - {0, event}:
            raise ValueError(
                f"this binary task's outcomes are 0 or {event}, got {wrong.pop():g}. A task with "
                "minimize=True takes the events negated"
            )

    def _add(self, arm: int, context: FloatArray, values: Values) -> None:
        raise NotImplementedError
