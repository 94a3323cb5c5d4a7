"""Tournaments: many replications of many agents."""
