"""The problems behind the training ids."""

from functools import partial
from typing import Any

import gymnasium
import numpy as np

from allocgym.envs.problems import Problem, Settings
from allocgym.envs.restless import RestlessBanditEnv
from allocgym.envs.sampling.streams import stream
from allocgym.envs.selection import SelectionEnv
from allocgym.envs.training.vector import TrainingVectorEnv
from allocgym.envs.training.wrapper import Training
from allocgym.envs.trial import TrialEnv
from allocgym.simmodels import families
from allocgym.simmodels.families import DrawnArms, Family, Problems
from allocgym.simmodels.restless import ArmaArm, ArmaSystem
from allocgym.simmodels.support import checks

_OF_THE_WRAPPER = checks.keywords(Training)[1:]


class TrainingProblem(Problem):
    """A problem inside `Training`, whose arguments it takes too."""

    @property
    def keywords(self) -> list[str]:
        return list(dict.fromkeys(super().keywords + _OF_THE_WRAPPER))

    def __call__(self, **settings: Any) -> gymnasium.Env:
        own = {name: settings.pop(name) for name in _OF_THE_WRAPPER if name in settings}
        return Training(super().__call__(**settings), **own)


class DrawnBanditEnv(RestlessBanditEnv):
    """AR(1) arms that are drawn anew for each episode. Agents are not told how they move."""

    def __init__(self, simulator: DrawnArms, budget: int, render_mode: str | None = None) -> None:
        arms = _arma_arms(simulator.problem)
        super().__init__(arms, budget, known_dynamics=False, render_mode=render_mode)
        self.simulator = simulator

    def _start(self, key: bytes) -> None:
        self.system = ArmaSystem(_arma_arms(self.simulator.draw(stream(key, b"instance"), 1)))
        super()._start(key)


def _arma_arms(drawn: Problems) -> list[ArmaArm]:
    shocks = drawn.sd * np.sqrt(1 - drawn.ar**2)
    columns = drawn.means.flat, drawn.ar.flat, shocks.flat
    return [ArmaArm(mean, [ar], sd=sd) for mean, ar, sd in zip(*columns, strict=True)]


def _arms(arms: int = 10, family: Family = families.broad) -> DrawnArms:
    return DrawnArms(arms, 1, family)


def _grouped_arms(arms: int = 10, groups: int = 3, family: Family = families.broad) -> DrawnArms:
    return DrawnArms(arms, groups, family)


def _moving_arms(arms: int = 10, family: Family = families.restless) -> DrawnArms:
    return DrawnArms(arms, 1, family, moving=True)


def _defaults(model: DrawnArms, settings: Settings, each: int = 10, **more: Any) -> Settings:
    return {"budget": each * model.groups * len(model.arms)} | more


selection = TrainingProblem(
    "New arms in each episode, to train a policy on",
    SelectionEnv,
    _arms,
    _defaults,
    name="TrainSelection",
)
contextual = TrainingProblem(
    "The same, with a best arm for each of some groups",
    SelectionEnv,
    _grouped_arms,
    _defaults,
    name="TrainContextual",
)
trial = TrainingProblem(
    "The same, with subjects who arrive and outcomes that come late",
    TrialEnv,
    _grouped_arms,
    partial(_defaults, delay=10),
    name="TrainTrial",
)
restless = TrainingProblem(
    "New restless arms in each episode",
    DrawnBanditEnv,
    _moving_arms,
    partial(_defaults, each=20),
    name="TrainRestless",
)

selection_vector = partial(TrainingVectorEnv, selection)
contextual_vector = partial(TrainingVectorEnv, contextual)
trial_vector = partial(TrainingVectorEnv, trial)
restless_vector = partial(TrainingVectorEnv, restless)
