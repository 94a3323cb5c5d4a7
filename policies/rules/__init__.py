"""Rules: what agents recommend, and their JSON files."""

from allocgym.policies.rules.base import Rule
from allocgym.policies.rules.classifier import ClassifierRule
from allocgym.policies.rules.guarantee import Guarantee, Reason, resting_on
from allocgym.policies.rules.kriging import KrigingRule
from allocgym.policies.rules.loading import load_rule
from allocgym.policies.rules.selection import FixedRule, LinearRule, NearestRule
from allocgym.policies.rules.subset import SubsetRule
