"""Environments for training a policy: a new problem in each episode, and a row for each choice."""
