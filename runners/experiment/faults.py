"""What is wrong with a model's replies, and whether that ends the run."""

import numpy as np

from allocgym.envs import Task
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.model import Chunk, Model
from allocgym.runners.experiment.replies import Replies, Reply
from allocgym.simmodels import SimulatorError
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.bounds import breach


class Faults:
    """`skip` says that a failed call is to be passed over."""

    def __init__(self, model: Model, task: Task, goal: Goal, skip: bool) -> None:
        self.skip = skip
        self.any_reply = False
        """Whether the model has yet returned from a call."""
        self._model = model
        self._task = task
        self._goal = goal

    def screen(self, chunk: Chunk, replies: Replies) -> tuple[Replies, SimulatorError | None]:
        """The replies, with each problem as an error, up to any that ends the run; and its error.

        An outcome beyond its declared range always ends it, since the declaration is at fault.
        """
        if not self.any_reply and len(replies.errors) < replies.size:
            first = next(place for place in range(replies.size) if place not in replies.errors)
            self._goal.check(replies.one(first).outputs)
            self.any_reply = True
        problems: dict[int, str] = {}
        for place in self._suspects(replies):
            reply = replies.one(place)
            problem = reply.error or self._goal.lacking(reply.outputs)
            if problem and self.skip:
                problems[place] = problem
            elif problem or self._breach(reply):
                kept = replies.head(place)._replace(errors=problems)
                return kept, self._error(chunk, place, reply, problem)
        return replies._replace(errors=problems), None

    def _suspects(self, replies: Replies) -> list[int]:
        """The places of the replies that may have a problem, found without a look at each."""
        suspect = np.zeros(replies.size, dtype=bool)
        for name in self._goal.names:
            suspect |= np.isnan(replies.outputs.get(name, np.nan))
        task = self._task
        if (task.binary or task.bounds) and not suspect.all():
            values = replies.outputs[self._goal.names[0]][~suspect]
            suspect |= bool(breach(values, task.binary, task.bounds))
        return suspect.nonzero()[0].tolist()

    def _breach(self, reply: Reply) -> str | None:
        value = reply.outputs[self._goal.names[0]]
        found = breach([value], self._task.binary, self._task.bounds)
        return found and f"{found[0]}: {found[1]}"

    def _error(self, chunk: Chunk, place: int, reply: Reply, problem: str | None) -> SimulatorError:
        model = self._model
        seed = chunk.seeds.item(place)
        call = f"the option {self._task.arms[chunk.options[place]]!r}"
        if subject := self._task.covariates.schema.named(chunk.contexts[place].tolist()):
            call += f" and the subject {checks.show(subject)}"
        advice = []
        if model.source:
            advice.append(f"To repeat the call, give it {model.repeating(seed)}.")
        if problem:
            advice.append('To pass over such calls, use on_error="skip".')
        error = SimulatorError(
            f"the model failed on {call} with the seed {seed}: {problem or self._breach(reply)}\n"
            + " ".join(advice)
        )
        if reply.traceback and model.raised:  # The call was made in this process.
            error.__cause__ = model.raised
        elif reply.traceback:
            error.add_note(reply.traceback)
        return error
