"""The one Gaussian process behind every kriging agent."""
