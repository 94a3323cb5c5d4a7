"""What `KDSK` maximises, and ceilings on it that rule out most candidates at little cost."""

import copy

import numpy as np
from scipy.special import log_ndtr

from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray, LazyModule

_expected_maximum = LazyModule("allocgym.policies.numerics.expected_maximum")
_STALEST = 1.1  # How far the design may grow before the ceilings are too loose to help.


class Acquisition:
    """The log of the expected improvement ("ei") or its chance ("pi") on a `landscape` of errors.

    It is multiplied by the standard deviation of `fit`. If the points that were `sampled` are
    given, it is instead zero at those.
    """

    def __init__(
        self,
        kind: str,
        landscape: GaussianProcess,
        fit: GaussianProcess,
        sampled: ContextSet | None,
    ) -> None:
        self._kind = kind
        self._landscape = landscape
        self._fit = fit
        self._sampled = sampled
        self._largest = landscape.table()[2].max()

    def __call__(self, contexts: FloatArray) -> FloatArray:
        logs = self._improvements(*self._landscape.predict(contexts))
        if self._sampled is None:
            return logs + np.log(self._fit.predict(contexts)[1]) / 2
        return np.where([context in self._sampled for context in contexts], -np.inf, logs)

    def ceilings(self, variances: "VarianceCeilings") -> FloatArray:
        """No less than the value at each of `variances.contexts`."""
        means, spreads = self._landscape.predict_roughly(variances.contexts)
        logs = self._improvements(means, spreads)
        if self._kind == "pi":  # Above the largest error, too wide a spread lowers the chance.
            logs[means > self._largest] = 0
        return logs + np.log(variances.of(self._fit)) / 2 if self._sampled is None else logs

    def _improvements(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        leads = (means - self._largest) / np.sqrt(variances)
        if self._kind == "pi":
            return log_ndtr(leads)
        return np.log(variances) / 2 + _expected_maximum.log_improvements(leads)


class VarianceCeilings:
    """Bounds the variance of a growing design's fit at fixed `contexts`, by an earlier fit's.

    While the correlations stay as they are, more points can only lower it, and it grows by no more
    than the process's variance or some point's error does.
    """

    def __init__(self, contexts: FloatArray) -> None:
        self.contexts = contexts
        self._earlier: GaussianProcess | None = None

    def of(self, fit: GaussianProcess) -> FloatArray:
        """Right after a fit."""
        earlier = self._earlier
        if (
            earlier is None
            or earlier.kernel != fit.kernel
            or (earlier.lengths != fit.lengths).any()
            or len(fit.errors) > _STALEST * len(earlier.errors)
        ):
            earlier = self._earlier = copy.copy(fit)
            self._variances = fit.predict(self.contexts)[1]
        growths = fit.errors[: len(earlier.errors)] / earlier.errors
        return self._variances * max(fit.variance / earlier.variance, growths.max())
