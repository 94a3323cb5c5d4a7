"""The settings of a Gaussian process."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from allocgym.policies.numerics.gaussian_process.kernels import KERNELS
from allocgym.simmodels.support import checks


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """A Gaussian process for each arm's mean, over covariates scaled to the unit box.

    `kernel` is "matern52", "gaussian", or "auto" for whichever fits better. `trend` is the prior
    mean: "constant" for a fitted one, a number for a known one, or terms as in a linear model
    ("linear", `["x", "x^2"]`). "median" takes the outcomes' median over the space, which a peak
    does not pull off the level of a flat region, as it does a fitted constant.

    `lengths` (one for all covariates or one each, as shares of their ranges), `variance` and
    `noise_sd` are fitted unless given. `noise_sd` defaults to the task's. It can also be a function
    of the context, or "per point" for stochastic kriging with each point's own sample variance.

    `fit` is "likelihood", or "map" for the gamma priors of Cakmak et al. (2024). Agents fit again
    after every `refit_every` samples, and update by rank one in between.
    """

    kernel: str = "matern52"
    trend: str | float | Sequence[str] = "constant"
    lengths: float | Sequence[float] | None = None
    variance: float | None = None
    noise_sd: Any = None
    fit: str = "likelihood"
    refit_every: int = 1

    def __post_init__(self) -> None:
        checks.one_of("kernel", self.kernel, (*KERNELS, "auto"))
        checks.one_of("fit", self.fit, ("likelihood", "map"))
        checks.whole("refit_every", self.refit_every, 1)
        if isinstance(self.trend, Real):
            checks.number("trend", self.trend)
        if self.lengths is not None:
            checks.numbers("lengths", self.lengths, above=0)
        if self.variance is not None:
            checks.number("variance", self.variance, above=0)
        if isinstance(self.noise_sd, str):
            checks.one_of("noise_sd", self.noise_sd, ("per point",))
        elif self.noise_sd is not None and not callable(self.noise_sd):
            checks.number("noise_sd", self.noise_sd, least=0)


def as_kriging(model: Any) -> KrigingModel:
    if not isinstance(model, KrigingModel | None):
        raise ValueError(f"model must be a KrigingModel, got {checks.show(model)}")
    return model or KrigingModel(trend="median")
