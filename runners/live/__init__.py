"""Live experiments: a `file` holds events, and a `history` applies them to a run state."""
