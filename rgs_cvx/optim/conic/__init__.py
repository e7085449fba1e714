"""The oracle: the criterion in CVXPY."""
