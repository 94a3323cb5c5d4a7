"""The engine under `select` and live experiments: one log, one run state and one loop."""
