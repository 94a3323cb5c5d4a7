"""Agents for restless bandits."""
