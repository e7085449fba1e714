"""A primal-dual interior-point method for every variant.

Each norm is bounded by an unknown t through a second-order cone. The steps are Mehrotra's, with the
scaling of Nesterov and Todd. The groups' coordinates are eliminated from each step, which leaves
one matrix with a row for each site and for each norm.
"""
