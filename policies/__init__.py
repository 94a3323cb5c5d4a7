"""Agents, and the rules that they recommend."""

from allocgym.envs.messages import LinearModel
from allocgym.policies.adapters.randomized import Randomized
from allocgym.policies.adapters.trained import PolicyAgent
from allocgym.policies.adapters.warm_start import WarmStart
from allocgym.policies.auto.agent import Auto
from allocgym.policies.auto.audited import AuditedKriging
from allocgym.policies.auto.design import TargetedDesign
from allocgym.policies.auto.doubt import DoubtAllocation
from allocgym.policies.auto.linear import CheckedRegression
from allocgym.policies.auto.narrowing import Narrowing
from allocgym.policies.auto.pooled import PooledAllocation
from allocgym.policies.auto.screened import ScreenedTest
from allocgym.policies.auto.sequential import SequentialTest
from allocgym.policies.base import Agent, IncompatibleTask, TooManySamples
from allocgym.policies.baselines.bandits import UCB, ThompsonSampling, TopTwoIDS, TopTwoThompson
from allocgym.policies.baselines.oracles import OptimalAllocation, OracleOCBA
from allocgym.policies.baselines.static import EqualAllocation, FixedArm, RandomAllocation
from allocgym.policies.fixed_budget.gaussian import GPCOCBA, IKG, LEVI
from allocgym.policies.fixed_budget.independent import COCBA, DSCO
from allocgym.policies.fixed_budget.rates import allocation_rate, optimal_allocation
from allocgym.policies.fixed_budget.two_stage import FixedBudgetTwoStage, FixedBudgetTwoStagePlus
from allocgym.policies.guarantees.early_stopping import EarlyStopping
from allocgym.policies.guarantees.kn import KN
from allocgym.policies.guarantees.paired import PairedTwoStage
from allocgym.policies.guarantees.rinott import Rinott
from allocgym.policies.guarantees.rscc import RSCC
from allocgym.policies.guarantees.two_stage import TwoStage, TwoStagePlus
from allocgym.policies.many_arms.halving import ExploreFirstGreedy, SequentialHalving
from allocgym.policies.many_arms.knockout import FixedBudgetKnockout, Knockout
from allocgym.policies.metamodels.sequential import KDSK, MaxMSE
from allocgym.policies.metamodels.uniform import UniformDesign
from allocgym.policies.numerics.designs import Design, Extreme, Factorial, LatinHypercube, Minimax
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.policies.one_best.aoap import AOAP
from allocgym.policies.one_best.eui import EUI
from allocgym.policies.one_best.graphs import EpsilonGraph, ExponentialGraph, GaussianGraph, Graph
from allocgym.policies.one_best.knowledge_gradient import KnowledgeGradient
from allocgym.policies.one_best.learned import Learned
from allocgym.policies.one_best.ocba import OCBA, UOCBA
from allocgym.policies.one_best.spectral import Spectral
from allocgym.policies.restless.temporal import (
    StaticBest,
    TemporalExp2,
    TemporalExploit,
    TemporalLearner,
)
from allocgym.policies.rules import (
    FixedRule,
    Guarantee,
    LinearRule,
    NearestRule,
    Reason,
    Rule,
    load_rule,
)
from allocgym.policies.trials.adaptive import AdaptiveRandomization
from allocgym.policies.trials.fevi import FEVI, FEVIMonteCarlo
from allocgym.policies.trials.stratified import StratifiedRandomization

__all__ = [
    "AOAP",
    "COCBA",
    "DSCO",
    "EUI",
    "FEVI",
    "GPCOCBA",
    "IKG",
    "KDSK",
    "KN",
    "LEVI",
    "OCBA",
    "RSCC",
    "UCB",
    "UOCBA",
    "AdaptiveRandomization",
    "Agent",
    "AuditedKriging",
    "Auto",
    "CheckedRegression",
    "Design",
    "DoubtAllocation",
    "EarlyStopping",
    "EpsilonGraph",
    "EqualAllocation",
    "ExploreFirstGreedy",
    "ExponentialGraph",
    "Extreme",
    "FEVIMonteCarlo",
    "Factorial",
    "FixedArm",
    "FixedBudgetKnockout",
    "FixedBudgetTwoStage",
    "FixedBudgetTwoStagePlus",
    "FixedRule",
    "GaussianGraph",
    "Graph",
    "Guarantee",
    "IncompatibleTask",
    "Knockout",
    "KnowledgeGradient",
    "KrigingModel",
    "LatinHypercube",
    "Learned",
    "LinearModel",
    "LinearRule",
    "MaxMSE",
    "Minimax",
    "Narrowing",
    "NearestRule",
    "OptimalAllocation",
    "OracleOCBA",
    "PairedTwoStage",
    "PolicyAgent",
    "PooledAllocation",
    "RandomAllocation",
    "Randomized",
    "Reason",
    "Rinott",
    "Rule",
    "ScreenedTest",
    "SequentialHalving",
    "SequentialTest",
    "Spectral",
    "StaticBest",
    "StratifiedRandomization",
    "TargetedDesign",
    "TemporalExp2",
    "TemporalExploit",
    "TemporalLearner",
    "ThompsonSampling",
    "TooManySamples",
    "TopTwoIDS",
    "TopTwoThompson",
    "TwoStage",
    "TwoStagePlus",
    "UniformDesign",
    "WarmStart",
    "allocation_rate",
    "load_rule",
    "optimal_allocation",
]
