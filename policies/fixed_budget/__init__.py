"""Agents that select with covariates as well as a fixed budget allows (Cakmak et al. 2024)."""
