"""What is wrong with a model's reply, and what is to be done about it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from allocgym.envs import Task
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.model import Model, Replies, Reply
from allocgym.simmodels import SimulatorError
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.bounds import breach


class Faults(NamedTuple):
    """`skip` says that a failed call is to be passed over."""

    model: Model
    task: Task
    goal: Goal
    skip: bool

    def problem(self, reply: Reply) -> str | None:
        return reply.error or self.goal.lacking(reply.outputs) or self._breach(reply)

    def is_fatal(self, reply: Reply) -> bool:
        """Of a reply with a problem. Beyond what was declared, it is the declaration that fails."""
        return not self.skip or bool(self._breach(reply))

    def among(self, replies: Replies) -> dict[int, str]:
        """The problems by place, in order. Only the replies that may have one are looked at."""
        suspect = np.zeros(replies.size, dtype=bool)
        for name in self.goal.names:
            suspect |= np.isnan(replies.outputs.get(name, np.nan))
        if not suspect.all():
            values, task = replies.outputs[self.goal.names[0]], self.task
            suspect |= bool(breach(values[~suspect], task.binary, task.bounds))
        found = (
            (place, self.problem(replies.one(place))) for place in suspect.nonzero()[0].tolist()
        )
        return {place: problem for place, problem in found if problem}

    def error(
        self, option: int, context: Sequence[float], seed: int, reply: Reply
    ) -> SimulatorError:
        subject: Any = self.task.covariates.schema.named(context)
        error = SimulatorError(
            f"the model failed on the option {self.task.arms[option]!r}"
            + f" and the subject {checks.show(subject)}" * bool(subject)
            + f" with the seed {seed}: {self.problem(reply)}\n"
            + f"To repeat the call, give it {self.model.repeating(seed)}." * bool(self.model.source)
            + ' To pass over such calls, use on_error="skip".' * (not self._breach(reply))
        )
        if reply.traceback and self.model.raised:  # The call was made in this process.
            error.__cause__ = self.model.raised
        elif reply.traceback:
            error.add_note(reply.traceback)
        return error

    def _breach(self, reply: Reply) -> str | None:
        task, goal = self.task, self.goal
        if not (task.binary or task.bounds) or goal.lacking(reply.outputs):
            return None
        found = breach([reply.outputs[goal.names[0]]], task.binary, task.bounds)
        return found and f"{found[0]}: {found[1]}"
