"""The settings of a Gaussian process."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from allocgym.policies.numerics.gaussian_process.kernels import KERNELS
from allocgym.simmodels.support import checks


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """The settings of a Gaussian process (kriging) model of each arm's mean.

    Pass it as the `model` of an agent such as `GPCOCBA`, `KDSK` or `EqualAllocation`. It assumes
    smooth means and normal noise, and each arm gets an independent process. Covariates are scaled
    to the unit box and outcomes are standardised, so the fit does not depend on their units.

    Args:
        kernel: The correlation function: "matern52" (Matérn 5/2), "gaussian" (squared exponential),
            or "auto" for whichever fits better.
        trend: The prior mean: "constant" for a fitted one, a number for a known one, or terms as in
            a linear model, such as "linear" or `["x", "x^2"]`. "median" takes the outcomes' median
            over the covariate space. A peak pulls a fitted constant away from the level of a flat
            region, but does not move the median.
        lengths: The kernel's length scales, as shares of the covariates' ranges: one for all
            covariates, or one for each. By default they are fitted.
        variance: The variance of the process about its trend, in the outcome's units squared. By
            default it is fitted.
        noise_sd: The standard deviation of one outcome about its mean: a number, a function of the
            context, or "per point" for stochastic kriging with each point's own sample variance.
            The default is the task's `noise_sd` if it declares one, and otherwise one fitted value
            for each arm.
        fit: "likelihood" for maximum likelihood, or "map" for the posterior mode under the gamma
            priors of Cakmak et al. (2024).
        refit_every: The number of samples after which a sequential agent fits the hyperparameters
            again. In between, it updates the posterior by rank one. `KDSK` keeps its own schedule,
            and ignores this.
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
    checks.instance("model", model, KrigingModel | None, "a KrigingModel")
    return model or KrigingModel(trend="median")
