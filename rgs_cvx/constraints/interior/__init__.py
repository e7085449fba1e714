"""An interior-point method on the dual, for problems without limits on norms or variances.

A norm is the least of quadratics: p ||b|| = min ||b||^2 / (2 eta) + p^2 eta / 2, and likewise
q ||S b|| with zeta. At given eta and zeta the fit is a ridge regression, whose answer is
b = k A' alpha with k = 1 / (1 / eta + S^2 / zeta). So the unknowns are a multiplier alpha for each
site and two "variances" for each group, and a step factorises one matrix over the sites.
"""
