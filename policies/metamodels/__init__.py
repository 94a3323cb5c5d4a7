"""Agents that choose design points for a metamodel."""
