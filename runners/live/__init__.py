"""Live experiments: a `file` holds events, `history` reads them, and `replay` tells an agent."""
