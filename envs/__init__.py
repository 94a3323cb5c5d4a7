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
from allocgym.envs.restless import RestlessBanditEnv
from allocgym.envs.selection import SelectionEnv
from allocgym.envs.trial import TrialEnv

__all__ = [
    "AllocationEnv",
    "Batch",
    "EpisodeOver",
    "MeanLessDeviation",
    "MetamodelEnv",
    "Outcomes",
    "Prospect",
    "Quantile",
    "RestlessBanditEnv",
    "SelectionEnv",
    "Staffing",
    "Task",
    "TrialEnv",
    "Utility",
]
