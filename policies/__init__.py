"""Agents, and the rules that they recommend."""

from allocgym.envs.messages import LinearModel
from allocgym.policies.agent import Agent, IncompatibleTask
from allocgym.policies.baselines.bandits import UCB, ThompsonSampling, TopTwoThompson
from allocgym.policies.baselines.static import EqualAllocation, FixedArm, RandomAllocation
from allocgym.policies.designs import Design, Extreme, Factorial, LatinHypercube, Minimax
from allocgym.policies.guarantees.rscc import RSCC
from allocgym.policies.guarantees.two_stage import TooManySamples, TwoStage, TwoStagePlus
from allocgym.policies.metamodels.uniform import UniformDesign
from allocgym.policies.one_best.kn import KN
from allocgym.policies.one_best.ocba import OCBA
from allocgym.policies.one_best.rinott import Rinott
from allocgym.policies.restless.temporal import StaticBest, TemporalExploit
from allocgym.policies.rules import FixedRule, Guarantee, LinearRule, NearestRule, Rule, load_rule
from allocgym.policies.trials.fevi import FEVI, FEVIMonteCarlo
from allocgym.policies.trials.stratified import StratifiedRandomization

__all__ = [
    "FEVI",
    "KN",
    "OCBA",
    "RSCC",
    "UCB",
    "Agent",
    "Design",
    "EqualAllocation",
    "Extreme",
    "FEVIMonteCarlo",
    "Factorial",
    "FixedArm",
    "FixedRule",
    "Guarantee",
    "IncompatibleTask",
    "LatinHypercube",
    "LinearModel",
    "LinearRule",
    "Minimax",
    "NearestRule",
    "RandomAllocation",
    "Rinott",
    "Rule",
    "StaticBest",
    "StratifiedRandomization",
    "TemporalExploit",
    "ThompsonSampling",
    "TooManySamples",
    "TopTwoThompson",
    "TwoStage",
    "TwoStagePlus",
    "UniformDesign",
    "load_rule",
]
