"""Agents that look for the one best arm in a single context."""
