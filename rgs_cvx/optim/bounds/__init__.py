"""Lower bounds on the optimum."""
