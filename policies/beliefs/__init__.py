"""Beliefs: what agents remember of the outcomes, and the rules that follow from it."""

from allocgym.policies.beliefs.base import Belief
from allocgym.policies.beliefs.kalman import KalmanBelief
from allocgym.policies.beliefs.kriging import KrigingBelief
from allocgym.policies.beliefs.learnt_kalman import LearntKalmanBelief
from allocgym.policies.beliefs.linear import LinearBelief
from allocgym.policies.beliefs.pipeline import Pipeline
from allocgym.policies.beliefs.table import TableBelief
