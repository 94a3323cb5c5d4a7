"""Procedures that select with covariates, and promise a probability of good selection."""
