"""The fast solver, one algorithm to a file."""
