"""Agents, and the rules that they recommend."""

from allocgym.policies.agent import Agent, IncompatibleTask
from allocgym.policies.baselines.static import EqualAllocation, FixedArm, RandomAllocation
from allocgym.policies.baselines.thompson import ThompsonSampling
from allocgym.policies.guarantees.two_stage import TwoStage, TwoStagePlus
from allocgym.policies.metamodels.uniform import UniformDesign
from allocgym.policies.one_best.kn import KN
from allocgym.policies.one_best.ocba import OCBA
from allocgym.policies.restless.temporal import StaticBest, TemporalExploit
from allocgym.policies.rules import FixedRule, Guarantee, LinearRule, NearestRule, Rule, load_rule

__all__ = [
    "KN",
    "OCBA",
    "Agent",
    "EqualAllocation",
    "FixedArm",
    "FixedRule",
    "Guarantee",
    "IncompatibleTask",
    "LinearRule",
    "NearestRule",
    "RandomAllocation",
    "Rule",
    "StaticBest",
    "TemporalExploit",
    "ThompsonSampling",
    "TwoStage",
    "TwoStagePlus",
    "UniformDesign",
    "load_rule",
]
