"""Pictures of results, as matplotlib figures that need no display."""
