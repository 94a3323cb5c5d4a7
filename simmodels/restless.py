"""Restless arms: ARMA processes that move whether or not they are played."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import simpy
from numpy.random import Generator
from scipy.linalg import solve_discrete_lyapunov

from allocgym.simmodels.support import FloatArray, checks


@dataclass(frozen=True)
class ArmaArm:
    """A restless arm whose outcome follows a stationary ARMA process.

    X(t) = mean + Σ ar[i] (X(t − i) − mean) + w(t) + Σ ma[j] w(t − j), with lags from 1 and
    independent normal noise w.

    Args:
        mean: The long-run mean of the outcome.
        ar: The autoregressive coefficients, from lag 1 on. By default there are none.
        ma: The moving-average coefficients, from lag 1 on. By default there are none.
        sd: The standard deviation of the noise w.

    Raises:
        ValueError: If `ar` does not give a stationary process.
    """

    mean: float = 0.0
    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    sd: float = 1.0

    def __post_init__(self) -> None:
        vars(self).update(
            mean=checks.number("mean", self.mean),
            ar=tuple(checks.numbers("ar", self.ar).tolist()),
            ma=tuple(checks.numbers("ma", self.ma).tolist()),
            sd=checks.number("sd", self.sd, above=0),
        )
        largest = np.abs(np.roots([1, *np.negative(self.ar)])).max(initial=0)
        if largest >= 1 - 1e-9:
            raise ValueError(
                f"ar = {list(self.ar)} is not stationary: its largest characteristic root has "
                f"modulus {largest:.4g}. Shrink the coefficients until that is below 1"
            )


class ArmaSystem:
    """Several `ArmaArm`s in state-space form, padded to one order.

    Each arm's state moves as `transition @ state + loading * noise`, with standard normal noise,
    and its outcome is its mean plus the first entry of its state.
    """

    def __init__(self, arms: Sequence[ArmaArm]) -> None:
        if not isinstance(arms, Sequence) or not arms:
            raise ValueError(f"arms must be a list of ArmaArm, got {checks.show(arms)}")
        for arm in arms:
            checks.instance("each arm", arm, ArmaArm, "an ArmaArm")
        self.arms = tuple(arms)
        order = max(max(len(arm.ar), len(arm.ma) + 1) for arm in arms)
        self.means = np.array([arm.mean for arm in arms])
        self.transition = np.tile(np.eye(order, k=1), (len(arms), 1, 1))
        self.loading = np.zeros((len(arms), order))
        for position, arm in enumerate(arms):
            self.transition[position, : len(arm.ar), 0] = arm.ar
            self.loading[position, : len(arm.ma) + 1] = arm.sd * np.array([1, *arm.ma])
        self.noise_covariance = self.loading[:, :, None] * self.loading[:, None, :]

    @cached_property
    def stationary_covariance(self) -> FloatArray:
        return np.array(list(map(solve_discrete_lyapunov, self.transition, self.noise_covariance)))

    @cached_property
    def stationary_root(self) -> FloatArray:
        variances, axes = np.linalg.eigh(self.stationary_covariance)
        return (axes * np.sqrt(variances.clip(min=0))[:, None, :]) @ axes.transpose(0, 2, 1)


class RestlessArms:
    """One run of an `ArmaSystem` on a simpy clock, from its stationary distribution.

    `values` holds every arm's outcome now. All arms move once in each unit of time.
    """

    def __init__(self, system: ArmaSystem, rng: Generator) -> None:
        self._system = system
        self._rng = rng
        self._state = system.stationary_root @ rng.standard_normal((*system.loading.shape, 1))
        self.sim = simpy.Environment()

    @property
    def values(self) -> FloatArray:
        return self._system.means + self._state[:, 0, 0]

    def advance(self) -> None:
        """Let one unit of time pass."""
        self.sim.timeout(1).callbacks.append(self._move)
        self.sim.step()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "sim": self.sim.now}  # Nothing is on the clock between steps.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, sim=simpy.Environment(state["sim"]))

    def _move(self, event: simpy.Event) -> None:
        noise = self._rng.standard_normal((len(self._state), 1, 1))
        system = self._system
        self._state = system.transition @ self._state + system.loading[:, :, None] * noise
