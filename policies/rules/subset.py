"""A rule for some of the arms, as a rule for all."""

import json
from typing import Any

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.rules.base import Rule, Scope
from allocgym.simmodels.support import IntArray, checks


class SubsetRule(Rule):
    """Selects as `rule` does, which knows only some arms, but numbers them as the task does."""

    kind = "subset"

    def __init__(self, task: Task | Scope, rule: Rule) -> None:
        super().__init__(task)
        self.rule = rule
        self.guarantee = rule.guarantee
        positions = {label: position for position, label in enumerate(self.arms)}
        for label in set(rule.arms) - positions.keys():
            checks.one_of("arm", label, self.arms)
        self._positions = np.array([positions[label] for label in rule.arms])

    def select(self, contexts: Any = None) -> IntArray:
        return self._positions[self.rule.select(contexts)]

    def _parameters(self) -> dict[str, Any]:
        return {"rule": json.loads(self.rule._to_json())}
