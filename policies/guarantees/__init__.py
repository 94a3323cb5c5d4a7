"""Procedures that guarantee a probability of good selection, with or without covariates."""
