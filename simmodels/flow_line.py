"""Three machines in a row, with little room between them."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import simpy
from numpy.random import Generator

from allocgym.simmodels.engines import Process, TwoEngineSimulator
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, checks, read_only

_twin = LazyModule("allocgym.simmodels.flow_line_compiled")
_FACTORS = ("rate_1", "rate_2", "rate_3", "buffer_2", "buffer_3")


class Buffer(NamedTuple):
    """The room at a station: its free `places`, and the `jobs` that wait for service."""

    places: simpy.Container
    jobs: simpy.Store


class FlowLine(TwoEngineSimulator):
    """The throughput of a production line (Ni, Ciocan, Henderson and Hunter 2017).

    Jobs pass three stations with exponential service times. The first never runs out of work. A
    finished job blocks its station until the next one has a place for it.

    An arm shares `size` units of speed among the stations, and `size` places among the last two,
    with at least one for each. Those five numbers are its `factors`. A replication lets the line
    warm up, and then returns the number of jobs that it times, over the time that they take.

    `mean` is the steady-state throughput, by which the literature scores. The outcomes' own mean
    is about 2% higher, since they divide by a random time.

    To change the model, subclass it and rewrite `station`. A `trace` has each job's "service" (its
    start), "finish" and "departure", with the station's number, from 1, as the value.

    Args:
        size: L in the literature, at least 3. There are (L − 1)² (L − 2) / 2 arms: 3,249 for 20,
            57,624 for 50, and 1,016,127 for 128.
        engine: "compiled" is thousands of times as fast as "simpy", and gives the same outcomes.
            "simpy" runs the processes, which a subclass can replace.
        warm_up: The number of jobs that leave the line before timing begins.
        jobs: The number of jobs that are timed.

    Example:
        >>> from allocgym.simmodels import FlowLine
        >>> line = FlowLine(20)
        >>> best = line.arms.index("rates 6, 7, 7; buffers 12, 8")
        >>> len(line.arms), line.throughput([best]).round(6).tolist()
        (3249, [5.776122])
    """

    bounds = (0, None)
    _row_distribution = "standard_exponential"  # For each job in turn, its work at each station.
    _simpy_only = ("replicate", "station")

    def __init__(
        self, size: int = 20, engine: str = "compiled", *, warm_up: int = 2000, jobs: int = 50
    ) -> None:
        super().__init__(engine)
        self.size = checks.whole("size", size, 3)
        checks.few_enough(f"a flow line of size {self.size:,}", self._count)
        self.warm_up = checks.whole("warm_up", warm_up, 1)
        self.jobs = checks.whole("jobs", jobs, 3)
        self.outcome_scale = self.size / 6, self.size / 12

    @property
    def arms(self) -> tuple[str, ...]:  # type: ignore[override]
        """Labels such as "rates 6, 7, 7; buffers 12, 8", with the buffers changing fastest."""
        return self._labels

    @property
    def factors(self) -> dict[str, IntArray]:
        """Every arm's three rates and two buffers, by name."""
        return dict(zip(_FACTORS, _systems(self.size, np.arange(self._count)).T, strict=True))

    def throughput(self, arms: Sequence[int] | IntArray) -> FloatArray:
        """The exact steady-state throughput of some arms, from the line's Markov chain.

        Args:
            arms: The arms' indices.

        Returns:
            The jobs that each of them finishes in a unit of time, in the long run.
        """
        return _twin.throughputs(self._systems(arms))

    def mean(self, contexts: Any = None) -> FloatArray:
        return np.tile(
            _all_throughputs(self.size), (len(self.covariates.schema.parse(contexts)), 1)
        )

    def sample_paired(
        self, arms: IntArray, context: FloatArray, n: int, rng: Generator
    ) -> FloatArray:
        if self.engine == "simpy":
            return super().sample_paired(arms, context, n, rng)
        systems = self._systems(arms)
        outcomes = np.empty((len(arms), n))
        for column in outcomes.T:
            column[:] = _twin.run(systems, self._luck((1, self._draws), rng), self.jobs)[:, 0]
        return outcomes

    def replicate(self, arm: int, context: FloatArray, luck: list[float]) -> float:
        system = self._systems([arm])[0].tolist()
        sim = simpy.Environment()
        buffers = [
            Buffer(simpy.Container(sim, room, room), simpy.Store(sim)) for room in system[3:]
        ]
        stations: list[Any] = []
        for place, (before, after) in enumerate(
            zip([None, *buffers], [*buffers, None], strict=True)
        ):
            times = [work * (1 / system[place]) for work in luck[place::3]]
            stations.append(sim.process(self.station(sim, place + 1, times, before, after)))
        sim.run()
        departures = stations[-1].value
        return self.jobs / (departures[-1] - departures[-1 - self.jobs])

    def station(
        self,
        sim: simpy.Environment,
        number: int,
        times: list[float],
        own: Buffer | None,
        following: Buffer | None,
    ) -> Process:
        """The simpy process of one station, which serves the jobs in turn and passes them on.

        Args:
            sim: The simpy environment.
            number: Which station, from 1 to 3.
            times: Each job's service time here.
            own: The station's buffer, in which the job in service has a place too. The first
                station has none.
            following: The next station's buffer. The last station has none.

        Returns:
            As the value of the process, the time at which each job left the station.
        """
        departures = []
        for job, time in enumerate(times):
            if own:
                yield own.jobs.get()
            self.log_event(sim.now, "service", job, number)
            yield sim.timeout(time)
            self.log_event(sim.now, "finish", job, number)
            if following:
                yield following.places.get(1)  # The station is blocked for as long as this takes.
                following.jobs.put(job)
            if own:
                own.places.put(1)
            self.log_event(sim.now, "departure", job, number)
            departures.append(sim.now)
        return departures

    def __getstate__(self) -> dict[str, Any]:
        """The labels are quicker to make again than to send to a worker."""
        return {name: value for name, value in vars(self).items() if name != "_labels"}

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        buffers = [f"; buffers {first}, {self.size - first}" for first in range(1, self.size)]
        rates = (f"rates {a}, {b}, {c}" for a, b, c in _rates(self.size).tolist())
        return tuple(start + end for start in rates for end in buffers)

    @property
    def _count(self) -> int:
        return math.comb(self.size - 1, 2) * (self.size - 1)

    @property
    def _draws(self) -> int:
        return 3 * (self.warm_up + self.jobs)

    def _compiled(self, arm: int, context: FloatArray, numbers: FloatArray) -> FloatArray:
        return _twin.run(_systems(self.size, np.array([arm])), numbers, self.jobs)[0]

    def _systems(self, arms: Any) -> IntArray:
        places = np.asarray(arms)
        for arm in (places.min(), places.max()) if places.size else ():
            checks.index("arm", arm, self._count)
        return _systems(self.size, places.astype(np.int64).ravel())


@lru_cache(maxsize=4)
def _rates(size: int) -> IntArray:
    """Every three whole numbers from 1 that add up to `size`, in rising order."""
    first, both = np.triu_indices(size - 1, 1)
    return read_only(np.column_stack([first + 1, both - first, size - 1 - both]))


def _systems(size: int, arms: IntArray) -> IntArray:
    """A row of the five factors for each arm."""
    rates, second = np.divmod(arms, size - 1)
    return np.column_stack([_rates(size)[rates], second + 1, size - 1 - second])


@lru_cache(maxsize=4)
def _all_throughputs(size: int) -> FloatArray:
    """A line has the throughput of its mirror image (Muth 1979), so only half are solved."""
    systems = _systems(size, np.arange(len(_rates(size)) * (size - 1)))
    mirrors = np.lexsort(systems[:, [4, 1, 2]].T)
    solved = np.flatnonzero(mirrors >= np.arange(len(mirrors)))
    found = np.empty(len(systems))
    found[solved] = found[mirrors[solved]] = _twin.throughputs(systems[solved])
    return read_only(found)
