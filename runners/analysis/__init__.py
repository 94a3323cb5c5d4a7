"""What a tournament's replications show: estimates, comparisons and rankings."""
