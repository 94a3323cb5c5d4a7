"""Gymnasium environments, and the messages that they exchange with agents."""

from allocgym.envs.base import AllocationEnv, EpisodeOver
from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.envs.messages.utilities import (
    MeanLessDeviation,
    Prospect,
    Quantile,
    Staffing,
    Utility,
)
from allocgym.envs.metamodel import MetamodelEnv
from allocgym.envs.numeric_info import NumericInfo
from allocgym.envs.restless import RestlessBanditEnv
from allocgym.envs.selection import SelectionEnv
from allocgym.envs.training.vector import make_sb3_vec
from allocgym.envs.training.wrapper import Training
from allocgym.envs.trial import TrialEnv

__all__ = [
    "AllocationEnv",
    "Batch",
    "EpisodeOver",
    "MeanLessDeviation",
    "MetamodelEnv",
    "NumericInfo",
    "Outcomes",
    "Prospect",
    "Quantile",
    "RestlessBanditEnv",
    "SelectionEnv",
    "Staffing",
    "Task",
    "Training",
    "TrialEnv",
    "Utility",
    "make_sb3_vec",
]
