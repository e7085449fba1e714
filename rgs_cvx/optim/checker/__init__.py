"""The criterion and its lower bound from the matrices as given. No code is shared with a solver.

With u on the sites, c'u = 0, and for each group a split s_v on the runs with sum s^2 / w at most
gamma_v^2, no feasible answer has a criterion below::

    D(u) = sum_i w_i conjugate(y_i, u_i / w_i) + sum_j min over the limits of u_j z
           - sum_v max over 0 <= t <= r_v of [(reach_v - mu_v - price) t - ridge_v t^2]
           - price budget - sum_v sqrt(cap_v a_v' Omega_v a_v)

The reach of a group is ||K^(1/2) (u - s)||, and with a cap ||K^(-1/2) (K (u - s) - Omega a)||.

A stored matrix can have slightly negative eigenvalues. ||K^(1/2) x||^2 is then x' |K| x, where |K|
has their absolute values. If no eigenvalue is below -e, it lies between x' K x and that plus
2 e ||x||^2. Where K is singular, rounding alone would decide what a cap allows. So the Hilbert norm
of a capped group counts `matrices.cap_floor`, a few roundings, as added to each eigenvalue.
"""
