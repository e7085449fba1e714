"""The optimisation problem, its certificate and its solvers. Knows only matrices."""
