"""One agent on one environment, and what is kept of that episode."""
