"""A tournament's store: its settings and its replications."""
