"""A `LinearModel` worked out for one task."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from allocgym.envs.messages import LinearModel, Task
from allocgym.policies.numerics.basis import Basis, Term
from allocgym.simmodels.support import FloatArray, checks

_VAGUE = 1e3  # A standardised term's default prior standard deviation, over that of the noise.
_SHARED = -1


class Labelling:
    """The active coefficients, and their prior.

    The coefficients are `prior_mean + prior_root @ state`, for a state that is standard normal
    beforehand. It has as many entries as the prior has rank, so a singular prior needs no care. If
    the prior is `vague`, the state is in units of the noise's standard deviation.
    """

    def __init__(self, model: LinearModel, task: Task) -> None:
        if not isinstance(model, LinearModel):
            raise ValueError(f"model must be a LinearModel, got {checks.show(model)}")
        self._arms = task.arms
        self.basis = Basis(task.covariates.schema, [])
        # Each coefficient has an owner, which is an arm or all of them, and a term of the basis.
        active = self._active(model)
        self.basis.terms = list(dict.fromkeys([(), *(term for _, term in active)]))
        self._places = [(owner, self.basis.terms.index(term)) for owner, term in active]
        terms = self.basis.names
        self.names = [
            terms[term] if owner == _SHARED else f"{task.arms[owner]}: {terms[term]}"
            for owner, term in self._places
        ]
        self.prior_mean = self._vector("prior_mean", model.prior_mean, fill=0.0)
        self.vague = model.prior_covariance is None
        self.prior_root = (
            self._vague_root(task) if self.vague else self._root(model.prior_covariance)
        )

    def by_arm(self, values: FloatArray, shared: bool = True) -> FloatArray:
        """Arrange values of the coefficients as (arms, terms, ...), with or without the shared."""
        table = np.zeros((len(self._arms), len(self.basis.terms), *values.shape[1:]))
        for (owner, term), value in zip(self._places, values, strict=True):
            if owner != _SHARED:
                table[owner, term] += value
            elif shared:
                table[:, term] += value
        return table

    def level(self) -> FloatArray:
        """The change in the coefficients that raises every mean by one."""
        intercepts = np.array([term == 0 for _, term in self._places], dtype=np.float64)
        return np.eye(len(intercepts))[0] if self._places[0] == (_SHARED, 0) else intercepts

    def _active(self, model: LinearModel) -> list[tuple[int, Term]]:
        given = model.by_arm if isinstance(model.by_arm, Mapping) else {"*": model.by_arm}
        own = {
            checks.one_of("arm in by_arm:", str(arm), (*self._arms, "*")): self.basis.expand(terms)
            for arm, terms in given.items()
        }
        active = [(_SHARED, term) for term in self.basis.expand(model.shared)] + [
            (arm, term)
            for arm, label in enumerate(self._arms)
            for term in (*own.get("*", ()), *own.get(label, ()))
        ]
        if (_SHARED, ()) in active or any(
            (arm, ()) not in active for arm in range(len(self._arms))
        ):
            active.insert(0, (_SHARED, ()))
        return list(dict.fromkeys(active))

    def _vector(self, name: str, given: Any, fill: float | None = None) -> FloatArray:
        if isinstance(given, Mapping):
            for key in given:
                checks.one_of(f"coefficient in {name}:", key, self.names)
            if fill is None and (missing := [key for key in self.names if key not in given]):
                raise ValueError(f"{name} lacks the coefficient {missing[0]!r}: give them all")
            given = [given.get(key, fill) for key in self.names]
        values = checks.numbers(name, fill if given is None else given, None)
        if values.shape not in ((), (len(self.names),)):
            raise ValueError(f"{name} has shape {values.shape}, but {self._expected()}")
        return np.resize(values, len(self.names))

    def _root(self, given: Any) -> FloatArray:
        name, size = "prior_covariance", len(self.names)
        if isinstance(given, Mapping) or checks.numbers(name, given, None).ndim < 2:
            given = np.diag(
                checks.numbers(f"the variances in {name}", self._vector(name, given), least=0)
            )
        covariance = checks.numbers(name, given, 2)
        if covariance.shape != (size, size):
            raise ValueError(f"{name} has shape {covariance.shape}, but {self._expected()}")
        # As correlations, so that a coefficient in tiny units is not taken for a known one.
        sds = np.sqrt(np.abs(covariance.diagonal()))
        scales = np.where(sds > 0, sds, 1.0)
        root = checks.covariance_root(name, covariance / np.outer(scales, scales), size)
        axes, lengths, _ = np.linalg.svd(root)
        return sds[:, None] * (axes * lengths)[:, : max(1, (lengths > 1e-9).sum())]

    def _vague_root(self, task: Task) -> FloatArray:
        """Independent coefficients for standardised terms, in terms of the raw ones."""
        contexts, weights = task.covariates.representative(1024)
        terms = self.basis(contexts)
        root = np.zeros((len(self._places), len(self._places)))
        for place, (owner, term) in enumerate(self._places):
            centred = term and (owner, 0) in self._places  # Else centring would change the model.
            centre = float(weights @ terms[:, term]) if centred else 0.0
            spread = float(np.sqrt(weights @ (terms[:, term] - centre) ** 2))
            root[place, place] = _VAGUE / (
                spread if spread > 1e-12 * abs(centre) else abs(centre) or 1.0
            )
            if centred:
                root[self._places.index((owner, 0)), place] = -centre * root[place, place]
        return root

    def _expected(self) -> str:
        names = ", ".join(self.names[:12]) + (", ..." if len(self.names) > 12 else "")
        return f"the model has {len(self.names)} coefficients: {names}"
