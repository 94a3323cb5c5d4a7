"""The three bases of agents, and the small steps that many allocation rules share."""

from allocgym.policies.base.agent import Agent, IncompatibleTask, inner_agent, side_stream
from allocgym.policies.base.allocation import random_argmax
from allocgym.policies.base.belief_agent import ALL_MODELS, BeliefAgent, Model, ModelAgent, OneBest
from allocgym.policies.base.procedure import (
    Procedure,
    TooManySamples,
    checked_guarantee,
    indifference_zone,
)
from allocgym.policies.base.stages import Stage
from allocgym.policies.base.wrapper import Wrapper
from allocgym.policies.numerics.turns import LARGEST_BATCH, Turns
