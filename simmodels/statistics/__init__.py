"""Moments, intervals and confidence sequences, for every layer to use."""
