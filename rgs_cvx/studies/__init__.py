"""Checks of solvers, and test functions with known indices."""
