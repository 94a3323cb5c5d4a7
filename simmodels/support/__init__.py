"""Private helpers that every layer may import. They know nothing of simulators or agents."""
