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
    the prior is `vague`, the state is in units of the noise's standard deviation. If it is
    `floating` too, it has no mean of its own, and is centred on the data.
    """

    def __init__(self, model: LinearModel, task: Task) -> None:
        checks.instance("model", model, LinearModel, "a LinearModel")
        self._arms = task.arms
        self.basis = Basis(task.covariates.schema, [])
        # Each coefficient has an owner, which is an arm or all of them, and a term of the basis.
        active = self._active(model)
        self.basis.terms = list(dict.fromkeys([(), *(term for _, term in active)]))
        self._places = [(owner, self.basis.terms.index(term)) for owner, term in active]
        self._own: dict[int, dict[int, int]] = {
            owner: {} for owner in range(_SHARED, len(task.arms))
        }
        """For each owner, the place of its coefficient of each term."""
        for place, (owner, term) in enumerate(self._places):
            self._own[owner][term] = place
        self._common = [
            term
            for term in self._own[0]
            if all(term in self._own[arm] for arm in range(len(task.arms)))
        ]
        self.vague = model.prior_covariance is None
        self.floating = self.vague and model.prior_mean is None
        if self.floating:  # A prior that is given is in terms of the raw covariates.
            models = [self._within_reach(owner) for owner in self._own]
            self.basis.centred([self.basis.terms[term] for term in terms] for terms in models)
        terms = self.basis.names
        self.names = [
            terms[term] if owner == _SHARED else f"{task.arms[owner]}: {terms[term]}"
            for owner, term in self._places
        ]
        self.prior_mean = self._vector("prior_mean", model.prior_mean, fill=0.0)
        contexts, weights = task.covariates.representative(1024)
        self._population = np.sqrt(weights)[:, None] * self.basis(contexts)
        self.standardiser = _orthonormaliser(self._population)
        """Makes the terms uncorrelated over the population, each with a variance of one."""
        self.prior_root = self._vague_root() if self.vague else self._root(model.prior_covariance)

    def by_arm(self, values: FloatArray, shared: bool = True) -> FloatArray:
        """Arrange values of the coefficients as (arms, terms, ...), with or without the shared."""
        table = np.zeros((len(self._arms), len(self.basis.terms), *values.shape[1:]))
        for (owner, term), value in zip(self._places, values, strict=True):
            if owner != _SHARED:
                table[owner, term] += value
            elif shared:
                table[:, term] += value
        return table

    def prior_sds(self, noises: FloatArray) -> FloatArray:
        """The state's prior standard deviations, for each arm's noise variance."""
        if not self.vague:
            return np.ones(self.prior_root.shape[1])
        return np.sqrt(np.append(noises, noises.min()))[[owner for owner, _ in self._places]]

    def state_at(self, levels: FloatArray, sampled: list[int]) -> FloatArray:
        """A vague state in which each arm's mean is its level, if it has a main effect.

        Arms that have none get the level of the first of them that was `sampled`.
        """
        state = np.zeros(len(self._places))
        own = self._own
        shared = 0.0
        if 0 not in self._common:
            first = next((arm for arm in sampled if 0 not in own[arm]), None)
            shared = state[own[_SHARED][0]] = levels.max() if first is None else levels[first]
        for arm, level in enumerate(levels.tolist()):
            if 0 in own[arm]:
                state[own[arm][0]] = level - shared
        return state / _VAGUE

    def _within_reach(self, owner: int) -> list[int]:
        """The terms whose coefficient can be moved for this owner alone, the intercept first.

        A term that every arm has is as good as shared, and comes before those that are.
        """
        own = self._own[owner]
        borrowed = [term for term in self._common if owner == _SHARED and term not in own]
        return sorted([*borrowed, *own], key=bool)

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
        name = "prior_covariance"
        size = len(self.names)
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

    def _vague_root(self) -> FloatArray:
        """Independent coefficients for each owner's terms, once those are made orthonormal.

        So the prior is the same for any way of writing one model, as from another origin.
        """
        root = np.zeros((len(self._places), len(self._places)))
        standardisers: dict[tuple[int, ...], FloatArray] = {}
        for owner, own in self._own.items():
            terms = tuple(self._within_reach(owner))
            if terms not in standardisers:
                standardisers[terms] = _VAGUE * _orthonormaliser(self._population[:, terms])
            mine = [terms.index(term) for term in own]
            places = list(own.values())
            for term, row in zip(terms, standardisers[terms][:, mine], strict=True):
                for holder in [owner] if term in own else range(len(self._arms)):
                    root[self._own[holder][term], places] = row
        return root

    def _expected(self) -> str:
        names = ", ".join(self.names[:12]) + (", ..." if len(self.names) > 12 else "")
        return f"the model has {len(self.names)} coefficients: {names}"


def _orthonormaliser(columns: FloatArray) -> FloatArray:
    """The triangular matrix that makes columns orthonormal, by Gram and Schmidt's method.

    A column that is a mixture of those before it becomes zero.
    """
    mixing = np.eye(columns.shape[1])
    done = np.zeros(columns.shape)
    for place, column in enumerate(columns.T):
        size = np.linalg.norm(column)
        for _ in range(2):  # The second pass removes what rounding left.
            parts = column @ done
            column = column - done @ parts
            mixing[:, place] -= mixing @ parts
        if (left := np.linalg.norm(column)) > 1e-12 * size:
            done[:, place] = column / left
            size = left
        mixing[:, place] /= size or 1.0
    return mixing
