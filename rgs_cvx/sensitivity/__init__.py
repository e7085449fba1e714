"""Sobol indices, their intervals, and what a design can show."""
