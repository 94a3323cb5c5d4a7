"""What every rule has in common."""

import json
from dataclasses import asdict
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.rules.guarantee import Guarantee
from allocgym.simmodels.covariates import Schema
from allocgym.simmodels.support import FloatArray, IntArray, checks
from allocgym.simmodels.support.files import replacing

FORMAT = "allocgym rule"
VERSION = 3
_ROUNDING = 1e-14


class Scope(NamedTuple):
    """The part of a task that a rule keeps."""

    arms: tuple[str, ...]
    schema: Schema
    minimize: bool


class Rule:
    """A choice of arm for every context: what an agent recommends.

    This is the base class. Get a rule from an agent's `recommend` or from `load_rule`, or make a
    `FixedRule`, `NearestRule` or `LinearRule`.

    Args:
        task: The task that the rule is for. Its arms, covariates and `minimize` are kept.

    Attributes:
        arms: The arms' labels, in the order of the indices that `select` gives.
        schema: The covariates' names and categories.
        minimize: Whether smaller outcomes are better.
        guarantee: The `Guarantee` of the procedure that made it, or `None` if that offers none.

    Example:
        >>> from scipy import stats
        >>> from allocgym.envs import Task
        >>> from allocgym.policies import NearestRule
        >>> task = Task(arms=["pill", "surgery"], covariates={"age": stats.uniform(20, 60)})
        >>> rule = NearestRule(task, contexts=[[30], [70]], choices=[1, 0])
        >>> [rule.arms[arm] for arm in rule.select({"age": [25, 45, 65]})]
        ['surgery', 'surgery', 'pill']
    """

    kind: str
    guarantee: Guarantee | None = None

    def __init__(self, task: Task | Scope) -> None:
        self.arms = task.arms
        self.schema = task.schema if isinstance(task, Scope) else task.covariates.schema
        self.minimize = task.minimize

    def select(self, contexts: Any = None) -> IntArray:
        """Select an arm for each context.

        Args:
            contexts: Rows of raw covariates, one context, or a DataFrame or dict whose columns are
                matched by name. A category is given by label or by index. Leave it out if there
                are no covariates.

        Returns:
            An index into `arms` for each context. With no contexts given, the array has one entry.
        """
        return self._select(self.schema.parse(contexts))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the rule and its guarantee as JSON, for `load_rule`.

        Args:
            path: The file to write. One that exists is replaced.

        Raises:
            ValueError: If the rule holds code: a classifier, or a basis that is a function.
        """
        text = self._to_json()
        with replacing(path) as file:
            file.write(text)

    def _to_json(self) -> str:
        parameters = self._parameters()
        document = {
            "format": FORMAT,
            "version": VERSION,
            "kind": self.kind,
            "arms": self.arms,
            "covariates": self.schema.to_json(),
            "minimize": self.minimize,
            "guarantee": None if self.guarantee is None else asdict(self.guarantee),
            "parameters": parameters,
        }
        return json.dumps(document, indent=1, allow_nan=False) + "\n"

    def _select(self, contexts: FloatArray) -> IntArray:
        raise NotImplementedError

    def _parameters(self) -> dict[str, Any]:
        raise NotImplementedError(f"{type(self).__name__} has no file format")

    @classmethod
    def _from_parameters(cls, scope: Scope, parameters: dict[str, Any]) -> Self:
        raise NotImplementedError


class MeanRule(Rule):
    """A rule that estimates every arm's mean, and selects the best."""

    _preference: IntArray | None = None

    def preferring(self, arms: Any) -> Self:
        """Say which arm is selected where means tie. By default it is the first that is listed.

        Args:
            arms: The index of every arm, from the most preferred to the least.

        Returns:
            This rule.
        """
        order = [checks.index("arm", arm, len(self.arms)) for arm in arms]
        if sorted(order) != list(range(len(self.arms))):
            raise ValueError(f"a preference must name each arm once, got {checks.show(order)}")
        self._preference = np.array(order)
        return self

    def means(self, contexts: Any = None) -> FloatArray:
        """Estimate every arm's mean in each context.

        Args:
            contexts: Rows of raw covariates, one context, or a DataFrame or dict whose columns are
                matched by name. A category is given by label or by index. Leave it out if there
                are no covariates.

        Returns:
            The means in the user's sign and units, of shape (contexts, arms).
        """
        return self._means(self.schema.parse(contexts))

    def predict(self, contexts: Any = None) -> FloatArray:
        """Estimate the selected arm's mean in each context. For a metamodel, this is its fit.

        Args:
            contexts: Rows of raw covariates, one context, or a DataFrame or dict whose columns are
                matched by name. A category is given by label or by index. Leave it out if there
                are no covariates.

        Returns:
            A mean for each context, in the user's sign and units.
        """
        means = self.means(contexts)
        return means.min(axis=1) if self.minimize else means.max(axis=1)

    def _select(self, contexts: FloatArray) -> IntArray:
        means = -self._means(contexts) if self.minimize else self._means(contexts)
        if self._preference is None:
            return means.argmax(axis=1)
        best = means.max(axis=1, keepdims=True)
        tied = means[:, self._preference] >= best - _ROUNDING * np.abs(best)
        return self._preference[tied.argmax(axis=1)]

    def _parameters(self) -> dict[str, Any]:
        return {} if self._preference is None else {"preference": self._preference.tolist()}

    def _means(self, contexts: FloatArray) -> FloatArray:
        raise NotImplementedError
