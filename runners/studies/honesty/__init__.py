"""The study of whether guarantees are true on outcomes that are not normal or not linear."""
