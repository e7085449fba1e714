"""Fits under constraints, and the open CVXPY model."""
