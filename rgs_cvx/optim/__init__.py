"""The optimisation problem and its solvers. They know only matrices."""
