"""Contexts as a Gaussian process sees them."""

from numbers import Real

import numpy as np

from allocgym.policies.numerics.basis import Basis
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.support import FloatArray


class Inputs:
    """Scales each numeric covariate to a range of one, and makes indicators of a category.

    `owners` gives the covariate behind each scaled column, so a category has a single length.
    `widths` turns scaled columns back into those of `Schema.encode`.
    """

    def __init__(self, covariates: Covariates, model: KrigingModel) -> None:
        self.schema = schema = covariates.schema
        self.count = len(covariates)
        sizes = [len(field.labels) if field.labels else 1 for field in schema.fields]
        self.owners = np.arange(self.count).repeat(sizes)
        low, high = covariates.quantiles(np.outer([0, 1], np.ones(self.count)))
        ranges = [
            np.sqrt(2) if field.labels else width / field.scale or 1.0
            for field, width in zip(schema.fields, high - low, strict=True)
        ]
        self.widths = np.array(ranges, dtype=np.float64)[self.owners]
        self.fits_trend = not isinstance(model.trend, Real) and model.trend != "median"
        plain = not self.fits_trend or model.trend == "constant"
        self.trend = Basis(schema, [] if plain else model.trend).centred()  # type: ignore[arg-type]
        if model.lengths is not None and np.size(model.lengths) not in (1, self.count):
            raise ValueError(
                f"lengths must be one number or {self.count}, one for each covariate; got "
                f"{np.size(model.lengths)}"
            )

    def scaled(self, contexts: FloatArray) -> FloatArray:
        return self.schema.encode(contexts) / self.widths
