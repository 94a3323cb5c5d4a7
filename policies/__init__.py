"""Agents, and the rules that they recommend."""

from allocgym.policies.agent import Agent, IncompatibleTask
from allocgym.policies.baselines.static import EqualAllocation, FixedArm, RandomAllocation
from allocgym.policies.baselines.thompson import ThompsonSampling
from allocgym.policies.designs import Design, Extreme, Factorial, LatinHypercube, Minimax
from allocgym.policies.guarantees.rscc import RSCC
from allocgym.policies.guarantees.two_stage import TooManySamples, TwoStage, TwoStagePlus
from allocgym.policies.metamodels.uniform import UniformDesign
from allocgym.policies.one_best.kn import KN
from allocgym.policies.one_best.ocba import OCBA
from allocgym.policies.one_best.rinott import Rinott
from allocgym.policies.restless.temporal import StaticBest, TemporalExploit
from allocgym.policies.rules import FixedRule, Guarantee, LinearRule, NearestRule, Rule, load_rule

__all__ = [
    "KN",
    "OCBA",
    "RSCC",
    "Agent",
    "Design",
    "EqualAllocation",
    "Extreme",
    "Factorial",
    "FixedArm",
    "FixedRule",
    "Guarantee",
    "IncompatibleTask",
    "LatinHypercube",
    "LinearRule",
    "Minimax",
    "NearestRule",
    "RandomAllocation",
    "Rinott",
    "Rule",
    "StaticBest",
    "TemporalExploit",
    "ThompsonSampling",
    "TooManySamples",
    "TwoStage",
    "TwoStagePlus",
    "UniformDesign",
    "load_rule",
]
