"""Agents made from what a user has already: earlier data, or a trained policy."""
