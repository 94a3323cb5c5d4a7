"""A rule made by a user's classifier."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.rules.base import Rule
from allocgym.simmodels.support import FloatArray, IntArray


class ClassifierRule(Rule):
    """Fits a scikit-learn-style `classifier` to the choices at some contexts, as encoded."""

    def __init__(
        self, task: Task, classifier: Any, contexts: FloatArray, choices: IntArray
    ) -> None:
        super().__init__(task)
        self.classifier = classifier
        classifier.fit(self.schema.encode(contexts), choices)

    def _select(self, contexts: FloatArray) -> IntArray:
        if not len(contexts):
            return np.empty(0, dtype=np.int64)
        return np.asarray(self.classifier.predict(self.schema.encode(contexts)), dtype=np.int64)

    def _parameters(self) -> dict[str, Any]:
        raise ValueError(
            f"a rule made by {type(self.classifier).__name__} cannot be saved, as JSON holds no "
            "code. Save its choices at the contexts that matter: "
            "NearestRule(task, contexts, rule.select(contexts))"
        )
