"""The problems behind the registered ids, each in its paper's setting.

An id takes the arguments of its environment class and those of its simulator.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from allocgym.envs.base import AllocationEnv
from allocgym.envs.messages import LinearModel
from allocgym.envs.messages.utilities import Prospect, Staffing
from allocgym.envs.metamodel import MetamodelEnv
from allocgym.envs.restless import RestlessBanditEnv
from allocgym.envs.selection import SelectionEnv
from allocgym.envs.trial import TrialEnv
from allocgym.simmodels import (
    ArmaArm,
    BarrettsEsophagus,
    BernoulliArms,
    FlowLine,
    LinearOutcomes,
    MM1Queue,
    NormalArms,
    TwoProductInventory,
    synthetic,
)
from allocgym.simmodels.covariates import grid
from allocgym.simmodels.linear_problems import NearlyLinear, linear_problem
from allocgym.simmodels.sliced_functions import SlicedFunction
from allocgym.simmodels.support import checks, read_only
from allocgym.simmodels.support.arguments import Recorded, call_of, defaults_of, record

Settings = dict[str, Any]

_LARGEST_ENTRY = 100.0  # An id knows its outcomes' scale, so its observations can have real bounds.


class UnknownSetting(ValueError, TypeError):
    """TorchRL tries settings of its own, and leaves out those that draw Python's usual words."""


@dataclass(frozen=True)
class Problem:
    """An environment class around a model, as a Gymnasium entry point.

    `model_defaults` and `defaults` replace the model's and the environment's own. `defaults` is
    given the model that was built, and the settings that it was built from. With a `name`, a store
    knows the environment as the id `allocgym/NAME-v0` and its settings, and not by its parts.
    """

    summary: str
    environment: Callable[..., AllocationEnv]
    model: Callable[..., Any]
    defaults: Callable[[Any, Settings], Settings]
    model_defaults: Settings = field(default_factory=dict)
    name: str | None = None
    metadata = AllocationEnv.metadata

    @property
    def keywords(self) -> list[str]:
        return checks.keywords(self.model) + checks.keywords(self.environment)[1:]

    def __call__(self, **settings: Any) -> gymnasium.Env:
        for name in settings:
            try:
                checks.one_of("setting", name, self.keywords)
            except ValueError as error:
                raise UnknownSetting(f"{error} (unexpected keyword argument {name!r})") from None
        for_model = checks.keywords(self.model)
        given = {name: value for name, value in settings.items() if name in for_model}
        chosen = self.model_defaults | given
        model = self.model(**chosen)
        rest = {name: value for name, value in settings.items() if name not in for_model}
        defaults = self.defaults(model, chosen)
        env = self.environment(model, **defaults | rest)
        if self.name is None:
            return env
        env._tally.limit = _LARGEST_ENTRY
        env.observation_space = env._tally.space()
        # The user said an id and these settings. What we built from them is our own affair.
        maker = f"allocgym/{self.name}-v0"
        model_defaults = defaults_of(self.model) | self.model_defaults
        if isinstance(model, Recorded):
            given = call_of(record(model, maker, given, model_defaults)).given
        defaults = model_defaults | defaults_of(self.environment) | defaults
        rest = {name: call_of(env).given[name] for name in rest}
        return record(env, maker, given | rest, defaults)


def _fixed(**defaults: Any) -> Callable[[Any, Settings], Settings]:
    return lambda model, settings: defaults


def _cancer_defaults(model: BarrettsEsophagus, settings: Settings) -> Settings:
    design = grid([(61, 74), (0.025, 0.075), (0.25, 0.75), (0.25, 0.75)])
    contexts = design if settings.get("covariates") is None else None
    return {"budget": 4800, "delta": 1 / 6, "contexts": contexts}


def _flow_line_defaults(model: FlowLine, settings: Settings) -> Settings:
    # The time to solve every arm's Markov chain grows as the seventh power of the size.
    return {"budget": 30_000, "delta": 0.1, "paired": True, "scoring": model.size <= 64}


def _slippage(
    arms: int = 5,
    gap: float = 1.0,
    sd: Any = 4.0,
    known_sd: bool = False,
    shuffle: bool = False,
) -> NormalArms:
    means = np.zeros(checks.few_enough("the problem", checks.whole("arms", arms, 2)))
    means[0] = checks.number("gap", gap, above=0)
    simulator = NormalArms(means, sd, known_sd=known_sd, shuffle=shuffle)
    simulator.outcome_scale = (0.0, float(simulator.sd.max()) or 1.0)
    return simulator


def _linear_defaults(model: LinearOutcomes, settings: Settings) -> Settings:
    size = len(model.covariates)
    if size > 6 or settings.get("problem", 0) >= 10:
        # The paper says 2d points, but the sample sizes in its table are those of 2 (d − 1).
        contexts = model.covariates.latin_hypercube(2 * size, np.random.default_rng(0))
    else:
        contexts = grid([(0, 0.5)] * size)
    return {"budget": 2000, "delta": settings.get("gap", 1.0), "contexts": contexts}


def _test_function(name: str, first_stage: int) -> Problem:
    summary = f"The {name} function, with its first coordinate as the arm"
    model = partial(SlicedFunction, name)
    return Problem(summary, SelectionEnv, model, _fixed(budget=first_stage + 2000), name=name)


def _lotteries(lotteries: int = 19) -> BernoulliArms:
    count = checks.few_enough("the problem", checks.whole("lotteries", lotteries, 2))
    return BernoulliArms(np.arange(1, count + 1) / (count + 1))


def _service_times(arms: int = 20, sd: float = 1.0) -> NormalArms:
    count = checks.few_enough("the problem", checks.whole("arms", arms, 2))
    return NormalArms(np.arange(1, count + 1) / count, sd, known_sd=True)


def _arma_arms(
    means: Sequence[float] | None = None,
    ar: Sequence[float] | None = None,
    ma: Sequence[float] | None = None,
    sd: float | None = None,
    arms: Sequence[ArmaArm] | None = None,
) -> Sequence[ArmaArm]:
    given = {"means": means, "ar": ar, "ma": ma, "sd": sd}
    settings: Settings = {name: value for name, value in given.items() if value is not None}
    if arms is not None:
        if settings:
            raise ValueError(f"{', '.join(settings)} would be ignored: set that in each of arms")
        return arms
    levels = checks.numbers("means", settings.pop("means", (0.0, 0.1, 0.2, 0.3, 0.4)))
    settings.setdefault("ar", (0.9,))
    return [ArmaArm(mean, **settings) for mean in levels]


cancer = Problem(
    "Surveillance, aspirin or a statin for Barrett's esophagus",
    SelectionEnv,
    BarrettsEsophagus,
    _cancer_defaults,
    name="Cancer",
)
inventory = Problem(
    "Eight orders of two products, given the last period's demand",
    SelectionEnv,
    TwoProductInventory,
    _fixed(budget=1280, delta=363.0),
    name="Inventory",
)
queue = Problem(
    "The cheapest of five service rates for an M/M/1 queue, given its arrival rate",
    SelectionEnv,
    MM1Queue,
    _fixed(budget=400, delta=0.1),
    {"service_rates": (1.2, 1.5, 1.8, 2.1, 2.4), "service_cost": 0.5},
    name="Queue",
)
flow_line = Problem(
    "Thousands of ways to share speed and space among three machines in a row",
    SelectionEnv,
    FlowLine,
    _flow_line_defaults,
    name="FlowLine",
)
slippage = Problem(
    "Normal arms, one of them better than all the rest",
    SelectionEnv,
    _slippage,
    lambda model, settings: {"budget": 500, "delta": settings.get("gap", 1.0)},
    name="Slippage",
)
lottery = Problem(
    "Nineteen fair lotteries, judged by prospect theory",
    SelectionEnv,
    _lotteries,
    lambda model, settings: {"budget": 1000, "utility": Prospect(1 / model.means)},
    name="Lottery",
)
staffing = Problem(
    "Twenty mean service times, judged by a cost that is not linear in them",
    SelectionEnv,
    _service_times,
    _fixed(budget=1000, utility=Staffing(2)),
    name="Staffing",
)
linear = Problem(
    "Parallel planes, one of them above all the rest, and twelve variations",
    SelectionEnv,
    linear_problem,
    _linear_defaults,
    name="Linear",
)
nearly_linear = Problem(
    "Random surfaces that a plane fits well but not exactly, new in each episode",
    SelectionEnv,
    NearlyLinear,
    _fixed(budget=2000, delta=0.2),
    name="NearlyLinear",
)
branin = _test_function("Branin", 200)
griewank = _test_function("Griewank", 400)
hartmann = _test_function("Hartmann", 120)
cosine8 = _test_function("Cosine8", 320)
trial = Problem(
    "An eight-arm trial with two covariates, with new true effects in each episode",
    TrialEnv,
    synthetic.trial_outcomes,
    _fixed(
        budget=600,
        # The paper's agents know which terms are active, under an optimistic and too wide a prior.
        model=LinearModel(
            shared=("group", "severity"),
            by_arm={"4": ("1",)} | dict.fromkeys("5678", ("group=2",)),
            prior_mean=(0,) * 5 + (4,) * 5,
            prior_covariance=read_only(4 * synthetic.trial_covariance()),
        ),
    ),
    name="Trial",
)
restless_bandit = Problem(
    "Five AR(1) arms that move whether played or not",
    RestlessBanditEnv,
    _arma_arms,
    _fixed(budget=2000, outcome_scale=(0.0, 2.0)),
    name="RestlessBandit",
)
queue_metamodel = Problem(
    "The length of an M/M/1 queue as a function of its arrival rate",
    MetamodelEnv,
    MM1Queue,
    _fixed(budget=31),
    name="QueueMetamodel",
)
noisy_queue = Problem(
    "The formula for that length, plus noise",
    MetamodelEnv,
    synthetic.NoisyQueue,
    _fixed(budget=31),
    name="NoisyQueue",
)
bump = Problem(
    "A function without noise that is flat but for one bump",
    MetamodelEnv,
    synthetic.Bump,
    _fixed(budget=23),
    name="Bump",
)
