"""Applying a rule to a simulator whose arms, covariates and categories may be in another order."""

from typing import Any

import numpy as np

from allocgym.envs import Task
from allocgym.simmodels.covariates.schema import Field
from allocgym.simmodels.support import FloatArray, IntArray, checks


class MatchedRule:
    """A rule in the task's numbering. One that has only `select` is taken to use that already."""

    def __init__(self, rule: Any, task: Task) -> None:
        if not hasattr(rule, "select"):
            raise ValueError(
                f"rule must have select(contexts), got {checks.show(rule)}: pass episode.rule, "
                "agent.recommend() or the name of a saved rule"
            )
        schema = task.covariates.schema
        arms = tuple(getattr(rule, "arms", task.arms))
        own = getattr(rule, "schema", schema)
        _require_same("arms", arms, task.arms)
        _require_same("covariates", own.names, schema.names)
        if getattr(rule, "minimize", task.minimize) != task.minimize:
            raise ValueError(
                f"the rule was made for minimize={rule.minimize}, but the simulator has "
                f"minimize={task.minimize}: give them the same"
            )
        self._rule = rule
        self._arms = np.array([task.arms.index(arm) for arm in arms])
        self._columns = [schema.names.index(name) for name in own.names]
        self._codes = [
            _codes(field, schema.fields[column])
            for field, column in zip(own.fields, self._columns, strict=True)
        ]

    def select(self, contexts: FloatArray) -> IntArray:
        own = contexts[:, self._columns]
        for column, codes in zip(own.T, self._codes, strict=True):
            if codes is not None:
                column[:] = codes[column.astype(np.int64)]
        arms = np.asarray(self._rule.select(own))
        count = len(self._arms)
        whole = arms.shape == (len(contexts),) and arms.dtype.kind in "iu"
        if not whole or arms.min() < 0 or arms.max() >= count:
            raise ValueError(
                f"rule.select() must return an arm from 0 to {count - 1} for each of "
                f"{len(contexts)} contexts, got {checks.show(arms)}"
            )
        return self._arms[arms]


def _require_same(what: str, rules: tuple[str, ...], simulators: tuple[str, ...]) -> None:
    if odd := sorted(set(rules) ^ set(simulators)):
        raise ValueError(
            f"the rule's {what} are {checks.show(list(rules))} and the simulator's are "
            f"{checks.show(list(simulators))}: only one has {odd[0]!r}. Give them the same names, "
            "or use the simulator that the rule is for"
        )


def _codes(rules: Field, simulators: Field) -> IntArray | None:
    """The rule's index for each of the simulator's categories, or `None` for a number."""
    if not rules.labels and not simulators.labels:
        return None
    if not rules.labels or not simulators.labels or set(simulators.labels) - set(rules.labels):
        own, other = (
            f"one of {checks.show(list(field.labels))}" if field.labels else "a number"
            for field in (rules, simulators)
        )
        raise ValueError(
            f"covariate {rules.name!r} is {own} for the rule, but {other} for the simulator: use "
            "a population of contexts that the rule knows"
        )
    return np.array([rules.labels.index(label) for label in simulators.labels])
