"""Agents that assume little, to measure the others against."""
