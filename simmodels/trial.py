"""A trial on a simpy clock: subjects arrive, and their outcomes come late."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import simpy
from numpy.random import Generator
from numpy.typing import NDArray

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.support import FloatArray, checks, distributions, read_only, stats

Record = TypeVar("Record")
COHORT = 256
"""Subjects are drawn this many at a time, whatever the length of the trial."""


class Timing:
    """When subjects arrive, and how long their outcomes take.

    `delay` is either a number of arrivals, or a scipy.stats distribution of times. In that
    case `arrivals` is the distribution of the time between subjects: exponential with mean 1 unless
    given. A subject drops out with probability `dropout`.
    """

    def __init__(self, delay: Any = 0, arrivals: Any = None, dropout: float = 0.0) -> None:
        self.dropout = checks.number("dropout", dropout, least=0, below=1)
        if distributions.is_distribution(delay):
            self.delay = _times("delay", delay)
            self.arrivals = stats.expon() if arrivals is None else _times("arrivals", arrivals)
        elif arrivals is not None:
            raise ValueError(
                f"arrivals has no effect when the delay is a number of arrivals ({delay}): "
                "give delay as a distribution of times"
            )
        else:
            self.delay = checks.whole("delay (a number of arrivals, or a distribution)", delay)
            self.arrivals = None

    def draw(self, n: int, rng: Generator) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
        """For `n` subjects, each one's delay, the gap until the next, and whether they drop out.

        It draws the same numbers whatever the settings, so trials that differ only in their timing
        have the same subjects.
        """
        delays, gaps, staying = 1 - rng.random((3, n))
        leaving = staying <= self.dropout
        if self.arrivals is None:  # One arrival a time unit, and outcomes between arrivals.
            return np.full(n, self.delay + 0.5), np.ones(n), leaving
        delays = distributions.upper_quantile(self.delay, delays)
        gaps = distributions.upper_quantile(self.arrivals, gaps)
        return delays, gaps, leaving


class Calendar(NamedTuple):
    """A whole trial's subjects: who they are, when they come and are due, and who will drop out.

    `arrivals` has one more time, at which the next subject would have come.
    """

    contexts: FloatArray
    arrivals: FloatArray
    due: FloatArray
    leaving: NDArray[np.bool_]

    @classmethod
    def of(cls, size: int, covariates: Covariates, timing: Timing, rng: Generator) -> "Calendar":
        """The subjects whom a `Trial` with this generator would meet."""
        cohorts = [
            (covariates.sample(COHORT, rng), *timing.draw(COHORT, rng))
            for _ in range(0, size, COHORT)
        ]
        columns = (np.concatenate(parts)[:size] for parts in zip(*cohorts, strict=True))
        contexts, delays, gaps, leaving = columns
        arrivals = np.append(0.0, gaps.cumsum())
        return cls(read_only(contexts), arrivals, arrivals[:-1] + delays, leaving)


class Trial(Generic[Record]):
    """One run of a trial. `context` is the subject who is waiting for an arm.

    Subjects and their timing do not depend on the arms that they get.
    """

    def __init__(self, covariates: Covariates, timing: Timing, rng: Generator) -> None:
        self._covariates = covariates
        self._timing = timing
        self._rng = rng
        self.enrolled = 0
        # A simpy clock cannot be copied, so what is on it is kept here too, with its due time.
        self._pipeline: dict[int, tuple[float, Record]] = {}
        self._known: list[Record] = []
        self.sim = simpy.Environment()
        self._idle = 0.0  # Time that has passed with nothing pending, and is not yet on the clock.
        self._recruit()

    @property
    def now(self) -> float:
        return self.sim.now + self._idle

    @property
    def context(self) -> FloatArray:
        return self.cohort[self.enrolled % COHORT]

    @property
    def drops_out(self) -> bool:
        return self._leaving[self.enrolled % COHORT]

    @property
    def due(self) -> float:
        """The time at which the waiting subject's outcome, or their dropping out, will be known."""
        return self.now + self._delays[self.enrolled % COHORT]

    def enrol(self, record: Record) -> list[Record]:
        """Start the waiting subject, and run until the next one arrives.

        Returns the records of the subjects whose outcomes came in meanwhile, in that order.
        """
        place = self.enrolled % COHORT
        delay = self._delays[place]
        gap = self._gaps[place]
        if delay <= gap and not self._pipeline:  # Nothing else can happen in between.
            self._idle += gap
            known = [record]
        else:
            if self._idle:
                self._wait(self._idle)
                self._idle = 0.0
            self._pipeline[self.enrolled] = self.sim.now + delay, record
            self._follow_up(self.enrolled, delay)
            # The arrival is scheduled last, so an outcome due at the same moment precedes it.
            self._wait(gap)
            known = self._known
            self._known = []
        self.enrolled += 1
        if place == COHORT - 1:
            self._recruit()
        return known

    def pending(self) -> list[Record]:
        """The records of the subjects whose outcomes are still to come, soonest first."""
        return [record for _, record in sorted(self._pipeline.values(), key=lambda item: item[0])]

    def close(self) -> list[Record]:
        """Enrol nobody more, and wait for every outcome."""
        self.sim.run()
        known = self._known
        self._known = []
        return known

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "sim": self.sim.now}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, sim=simpy.Environment())
        read_only(self.cohort)
        # Scheduled from time zero, the due times are restored without rounding.
        self.sim.timeout(state["sim"])
        for subject, (due, _) in self._pipeline.items():
            self._follow_up(subject, due)
        self.sim.step()

    def _recruit(self) -> None:
        self.cohort = read_only(self._covariates.sample(COHORT, self._rng))
        drawn = self._timing.draw(COHORT, self._rng)
        self._delays, self._gaps, self._leaving = (column.tolist() for column in drawn)

    def _wait(self, time: float) -> None:
        end = self.sim.timeout(time)
        while not end.processed:
            self.sim.step()

    def _follow_up(self, subject: int, wait: float) -> None:
        self.sim.timeout(wait, subject).callbacks.append(self._report)

    def _report(self, event: simpy.Event) -> None:
        self._known.append(self._pipeline.pop(event.value)[1])  # type: ignore[arg-type]


def _times(name: str, distribution: Any) -> Any:
    ends = distributions.support(distribution)
    if ends is None or getattr(distribution, "shapes", None):
        raise ValueError(
            f"{name} must be a frozen scipy.stats distribution such as gamma(2) or "
            f"Uniform(a=0, b=5), got {checks.show(distribution)}"
        )
    if not (lowest := ends[0]) >= 0:
        raise ValueError(
            f"{name} must be a distribution of times of at least 0, but starts at {lowest:g}: "
            "use one such as expon, gamma or lognorm"
        )
    return distribution
