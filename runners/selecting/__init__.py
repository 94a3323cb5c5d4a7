"""One decision in one call: `select`, from a model and its options to a result and its report."""
