"""Covariates: named columns, their distribution, and distances between contexts."""

from allocgym.simmodels.covariates.columns import Categorical, Discrete
from allocgym.simmodels.covariates.context_set import ContextSet
from allocgym.simmodels.covariates.population import Covariates, as_covariates, grid
from allocgym.simmodels.covariates.schema import Schema

__all__ = ["Categorical", "ContextSet", "Covariates", "Discrete", "Schema", "as_covariates", "grid"]
