"""The cancer model on simpy."""

import bisect
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import simpy
from numpy.random import Generator

from allocgym.simmodels.barretts.exact import expected_qalys
from allocgym.simmodels.barretts.parameters import (
    AGE_SHARES,
    FIRST_AGE,
    MORTALITY,
    Disease,
    Drug,
    RandomNumbers,
)
from allocgym.simmodels.covariates import Covariates, Discrete, as_covariates
from allocgym.simmodels.engines import Process, TwoEngineSimulator
from allocgym.simmodels.support import FloatArray, LazyModule, checks, stats

_twin = LazyModule("allocgym.simmodels.barretts.compiled")
_COVARIATES = ("age", "risk", "aspirin_effect", "statin_effect")
Enter = Callable[[str, float], None]


class Visit(NamedTuple):
    """A patient enters `state` at the start of `month`, and lives there at `quality`."""

    month: int
    state: str
    quality: float


class BarrettsEsophagus(TwoEngineSimulator):
    """The quality-adjusted life years of a patient on surveillance, aspirin or a statin.

    The model is that of Hur et al. (2004) and Choi et al. (2014), as parameterised by Shen,
    Hong and Zhang (2021, section 8). A context is a whole starting age, the yearly risk of
    cancer, and the share of that risk that each drug removes. A quality of life is from 0
    (dead) to 1 (well).

    To change the course of the disease, subclass it and rewrite `course` or `cancer`. A `trace`
    has a row for each state that the patient enters.

    Args:
        engine: "simpy" runs the processes, which a subclass can replace. "compiled" gives the
            same outcomes much faster, and refuses such a subclass.
        covariates: The population, with the columns `age`, `risk`, `aspirin_effect` and
            `statin_effect` in that order. The default is the paper's.
        mortality: The chance of dying of other causes at 55, 56, and so on, ending in 1. The
            default is from the United States life tables for 2011.
        aspirin_complication: The yearly chance of a complication on aspirin.
        aspirin_survival: The chance of surviving that complication.
        aspirin_disability: The chance that a survivor of it is disabled.
        statin_complication: The yearly chance of a complication on a statin.
        statin_survival: The chance of surviving that complication.
        statin_disability: The chance that a survivor of it is disabled.
        surgery_intercept: The chance that a cancer can be operated on, extrapolated to age 0.
        surgery_slope: The change in that chance for each year of age at diagnosis.
        surgery_remission: The chance that surgery leads to remission.
        surgery_death: The chance of dying of surgery. In the remaining cases the cancer is
            incurable.
        incurable_death: The yearly chance of dying of an incurable cancer.
        cancer_quality: The quality of life with cancer.
        remission_quality: The quality of life in remission.
        disabled_quality: The factor by which a disability multiplies all later quality of life.
    """

    arms = ("surveillance", "aspirin", "statin")
    outcome_scale = (16.0, 8.0)
    _draws = len(RandomNumbers._fields)
    _simpy_only = ("replicate", "course", "cancer")

    def __init__(
        self,
        engine: str = "simpy",
        *,
        covariates: Any = None,
        mortality: Sequence[float] = MORTALITY,
        aspirin_complication: float = 0.0024,
        aspirin_survival: float = 0.9576,
        aspirin_disability: float = 0.058,
        statin_complication: float = 0.001,
        statin_survival: float = 0.998,
        statin_disability: float = 0.0,
        surgery_intercept: float = 1.1035,
        surgery_slope: float = -0.0023,
        surgery_remission: float = 0.80,
        surgery_death: float = 0.04,
        incurable_death: float = 0.29,
        cancer_quality: float = 0.5,
        remission_quality: float = 0.97,
        disabled_quality: float = 0.61,
    ) -> None:
        super().__init__(engine)
        chance = checks.probability
        self.drugs = (
            Drug(0.0, 1.0, 0.0),
            _drug("aspirin", aspirin_complication, aspirin_survival, aspirin_disability),
            _drug("statin", statin_complication, statin_survival, statin_disability),
        )
        self.disease = Disease(
            checks.number("surgery_intercept", surgery_intercept),
            checks.number("surgery_slope", surgery_slope),
            chance("surgery_remission", surgery_remission),
            chance("surgery_death", surgery_death),
            chance("incurable_death", incurable_death),
            chance("cancer_quality", cancer_quality),
            chance("remission_quality", remission_quality),
            chance("disabled_quality", disabled_quality),
        )
        chance("surgery_remission + surgery_death", surgery_remission + surgery_death)
        self.mortality = checks.numbers("mortality", mortality, least=0, most=1)
        if self.mortality[-1:].tolist() != [1.0]:
            raise ValueError("mortality must end in 1, so that every life ends")
        # For each starting age, the chance of having died of other causes by each later year.
        self._died_by = [
            1 - np.cumprod(1 - self.mortality[start:]) for start in range(len(self.mortality))
        ]
        self.covariates = _population() if covariates is None else as_covariates(covariates)
        if self.covariates.names != _COVARIATES:
            raise ValueError(
                f"covariates must be the columns {', '.join(_COVARIATES)}, in that order; got "
                f"{', '.join(self.covariates.names)}"
            )

    def trace(
        self, arm: int, context: Any = None, rng: Any = None, *, seed: int | Generator = 0
    ) -> Any:
        """The states of one patient until death, on simpy whichever the engine.

        It is the life that `sample(arm, context, 1, numpy.random.default_rng(seed))` sums.

        Args:
            arm: The arm's index.
            context: The patient's age, risk, aspirin effect and statin effect.
            rng: A generator to draw from in place of `seed`, to get a list and not a DataFrame.
            seed: A seed, or the generator to draw from.

        Returns:
            A DataFrame with a row for each state entered: the month in `time`, the state in
            `event`, 0 in `entity`, and the quality of life in `value`. With `rng`, a list of named
            tuples (month, state, quality).
        """
        if rng is None:
            return super().trace(arm, context, seed=seed)
        arm, context = self._checked(arm, context)
        return self._life(arm, context, RandomNumbers(*rng.random(self._draws).tolist()))

    def mean(self, contexts: FloatArray) -> FloatArray:
        contexts = self.covariates.schema.parse(contexts)
        for context in contexts.tolist():
            self._check_patient(*context)
        age, risk, aspirin, statin = contexts.T
        treated = (risk, risk * (1 - aspirin), risk * (1 - statin))
        return np.column_stack(
            [
                expected_qalys(age, risk, lowered, drug, self.disease, self.mortality)
                for lowered, drug in zip(treated, self.drugs, strict=True)
            ]
        )

    def replicate(self, arm: int, context: FloatArray, luck: list[float]) -> float:
        life = self._life(arm, context, RandomNumbers(*luck))
        return sum((end.month - visit.month) * visit.quality for visit, end in pairwise(life)) / 12

    def course(
        self,
        sim: simpy.Environment,
        enter: Enter,
        arm: int,
        context: FloatArray,
        luck: RandomNumbers,
    ) -> Process:
        """The simpy process of the disease, from the start of treatment.

        Args:
            sim: The simpy environment, whose time is in months.
            enter: `enter(state, quality)` records that the patient moves to a state now.
            arm: The arm's index.
            context: The patient's age, risk, aspirin effect and statin effect.
            luck: The patient's uniform random numbers by name, which paired arms have in common.

        Yields:
            The events that the process waits for. The last state entered lasts until death.
        """
        age, risk, *effects = context.tolist()
        drug = self.drugs[arm]
        lowered = risk * (1 - effects[arm - 1]) if arm else risk
        leaving = lowered + drug.complication
        enter("barretts on drug" if arm else "barretts", 1.0)
        yield sim.timeout(_months_until(leaving, luck.onset))

        health = 1.0
        if luck.complication * leaving >= lowered:
            enter("complication", 1.0)
            yield sim.timeout(1)
            if luck.survival >= drug.survival:
                enter("dead", 0.0)
                return
            if luck.disability < drug.disability:
                health = self.disease.disabled_quality
            enter("barretts", health)
            yield sim.timeout(_months_until(risk, luck.later_onset))
        yield from self.cancer(sim, enter, age, health, luck)

    def cancer(
        self, sim: simpy.Environment, enter: Enter, age: float, health: float, luck: RandomNumbers
    ) -> Process:
        """The part of the disease's process from diagnosis on.

        Args:
            sim: The simpy environment, whose time is in months.
            enter: `enter(state, quality)` records that the patient moves to a state now.
            age: The patient's age in years at the start of treatment.
            health: The factor on the quality of life: 1, or less after a disabling complication.
            luck: The patient's uniform random numbers by name, which paired arms have in common.

        Yields:
            The events that the process waits for. The last state entered lasts until death.
        """
        disease = self.disease
        ill = health * disease.cancer_quality
        well = health * disease.remission_quality
        operable = disease.surgery_intercept + disease.surgery_slope * (age + sim.now // 12)
        enter("diagnosed", ill)
        yield sim.timeout(1)
        if luck.surgery >= operable:
            enter("remission", well)
            return
        enter("surgery", ill)
        yield sim.timeout(1)
        if luck.surgery_result < disease.surgery_remission:
            enter("remission", well)
            return
        if luck.surgery_result < 1 - disease.surgery_death:
            enter("incurable", ill)
            yield sim.timeout(_months_until(disease.incurable_death, luck.incurable))
        enter("dead", 0.0)

    def _life(self, arm: int, context: FloatArray, numbers: RandomNumbers) -> list[Visit]:
        sim = simpy.Environment()
        life: list[Visit] = []

        def enter(state: str, quality: float) -> None:
            life.append(Visit(int(sim.now), state, quality))
            self.log_event(sim.now, state, value=quality)

        sim.process(self.course(sim, enter, arm, context, numbers))
        # Other causes strike in the middle of a year of age. `run` skips a move of the disease
        # that is due at that very moment, so death comes first.
        years = bisect.bisect_right(self._died_by[int(context[0]) - FIRST_AGE], numbers.lifespan)
        sim.run(until=12 * years + 6)
        if life[-1].state != "dead":
            enter("dead", 0.0)
        return life

    def _compiled(self, arm: int, context: FloatArray, numbers: FloatArray) -> FloatArray:
        age, risk, *effects = map(float, context)
        lowered = risk * (1 - effects[arm - 1]) if arm else risk
        died_by = self._died_by[int(age) - FIRST_AGE]
        return _twin.qalys(
            age, risk, lowered, tuple(self.drugs[arm]), tuple(self.disease), died_by, numbers
        )

    def _checked(self, arm: int, context: Any) -> tuple[int, FloatArray]:
        arm, context = super()._checked(arm, context)
        self._check_patient(*context.tolist())
        return arm, context

    def _check_patient(self, age: float, *chances: float) -> None:
        last = FIRST_AGE + len(self.mortality) - 1
        if not (FIRST_AGE <= age <= last and age == int(age)):
            raise ValueError(f"age must be a whole number from {FIRST_AGE} to {last}, got {age:g}")
        for name, chance in zip(self.covariates.names[1:], chances, strict=True):
            if not 0 <= chance <= 1:
                raise ValueError(f"{name} must be from 0 to 1, got {chance:g}")


def _drug(name: str, *chances: float) -> Drug:
    return Drug(*map(checks.probability, [f"{name}_{field}" for field in Drug._fields], chances))


def _months_until(yearly: float, uniform: float) -> float:
    """A geometric holding time, for a state that is left with this chance in a year."""
    if yearly <= 0:
        return math.inf
    if yearly >= 1:
        return 1
    return 12 * math.log1p(-uniform) // math.log1p(-yearly) + 1


def _population() -> Covariates:
    return Covariates(
        {
            "age": Discrete(FIRST_AGE + np.arange(len(AGE_SHARES)), AGE_SHARES),
            "risk": stats.uniform(0, 0.1),
            "aspirin_effect": stats.triang(0.59),
            "statin_effect": stats.triang(0.62),
        }
    )
