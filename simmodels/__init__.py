"""What makes outcomes, and the populations of covariates that they are made for."""

from allocgym.simmodels.arms import BernoulliArms, NormalArms
from allocgym.simmodels.barretts import BarrettsEsophagus
from allocgym.simmodels.covariates import Categorical, Covariates, Discrete
from allocgym.simmodels.flow_line import FlowLine
from allocgym.simmodels.inventory import TwoProductInventory
from allocgym.simmodels.mm1 import MM1Queue
from allocgym.simmodels.resampled import ResampledExperiment
from allocgym.simmodels.restless import ArmaArm
from allocgym.simmodels.simulator import FunctionSimulator, Simulator, SimulatorError
from allocgym.simmodels.surfaces import LinearOutcomes
from allocgym.simmodels.tables.frames import read_table

__all__ = [
    "ArmaArm",
    "BarrettsEsophagus",
    "BernoulliArms",
    "Categorical",
    "Covariates",
    "Discrete",
    "FlowLine",
    "FunctionSimulator",
    "LinearOutcomes",
    "MM1Queue",
    "NormalArms",
    "ResampledExperiment",
    "Simulator",
    "SimulatorError",
    "TwoProductInventory",
    "read_table",
]
