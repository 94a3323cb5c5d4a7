"""How an environment draws outcomes, and sums them up as its observation."""
