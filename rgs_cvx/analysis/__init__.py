"""The analysis of a table of runs with any number of outputs."""
