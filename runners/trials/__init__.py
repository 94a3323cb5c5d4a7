"""A trial's log, its analysis, and the operating characteristics of its design."""
