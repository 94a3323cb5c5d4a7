"""Holding outcomes back until those of all earlier decisions are in."""

from allocgym.envs.messages import Outcomes, Run


class InOrder:
    """If failures come later than successes, the outcomes in hand are a biased sample.

    Those of the first so many decisions are not. An outcome without an id cannot be placed, and is
    passed on at once.
    """

    def __init__(self) -> None:
        self._held: dict[int, Run | None] = {}  # By first decision; None if that was dropped.
        self._next = self._heard = 0

    def release(self, outcomes: Outcomes, decisions: int) -> list[Run]:
        """Take outcomes, when so many `decisions` have been made, and return what is now due."""
        due = [run for run in outcomes.runs if run[0] < 0]
        self._held |= {run[0]: run for run in outcomes.runs if run[0] >= 0}
        self._held |= dict.fromkeys(outcomes.dropped)
        self._heard += len(outcomes) + len(outcomes.dropped)
        if self._heard >= decisions:  # Nothing is out, however the decisions were numbered.
            due += filter(None, self._held.values())
            self._held = {}
            self._next = decisions
        while self._next in self._held:
            run = self._held.pop(self._next)
            due += [run] if run else []
            self._next += len(run[3]) if run else 1
        return due
