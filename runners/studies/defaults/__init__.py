"""`select` with its default settings, on models of the kind that users write."""
