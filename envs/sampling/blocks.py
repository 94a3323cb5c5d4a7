"""A trial whose subjects are enrolled a block at a time: the twin of its simpy clock.

Who comes when, and when their outcomes are due, does not depend on their arms. So the whole
calendar is worked out first, from the same random numbers. A block is a few operations on arrays.
"""

import numpy as np

from allocgym.envs.messages.outcomes import Delivery
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.trial import Calendar


class Blocks:
    """The `arms` and `values` of the subjects who are `enrolled`."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        size = len(calendar.due)
        self._order = np.argsort(calendar.due, kind="stable")
        # By subject: how many are through follow-up when the next one comes, and have outcomes.
        known_at = np.maximum(np.searchsorted(calendar.arrivals[1:], calendar.due), np.arange(size))
        self._through = np.bincount(known_at.clip(max=size - 1), minlength=size).cumsum()
        self._known = np.r_[0, np.cumsum(~calendar.leaving[self._order])][self._through]
        self.arms = np.zeros(size, dtype=np.int64)
        self.values = np.zeros(size)
        self.enrolled = self._delivered = 0

    def until(self, outcomes: float) -> int:
        """How many more subjects will have come when so many outcomes are known in all."""
        last = max(int(self._known.searchsorted(outcomes)), self.enrolled)
        return min(last + 1, len(self.arms)) - self.enrolled

    def enrol(self, arms: IntArray, values: FloatArray) -> Delivery:
        """Give the next subjects their arms. Returns what comes in before the one after them."""
        first = self.enrolled
        end = self.enrolled + len(arms)
        self.arms[first:end] = arms
        self.values[first:end] = values
        start = self._delivered
        self.enrolled = end
        self._delivered = self._through.item(end - 1)
        return self._delivery(self._order[start : self._delivered])

    def pending(self) -> Delivery:
        later = self._order[self._delivered :]
        return self._delivery(later[later < self.enrolled])

    def _delivery(self, subjects: IntArray) -> Delivery:
        leaving = self.calendar.leaving[subjects]
        ids = subjects[~leaving]
        dropped = tuple(subjects[leaving].tolist())
        return Delivery(ids, self.arms[ids], self.calendar.contexts, self.values[ids], dropped)
