"""The criterion and its lower bound from the matrices as given. No code is shared with a solver.

A stored matrix can have slightly negative eigenvalues. ||K^(1/2) x||^2 is then x' |K| x, where |K|
has their absolute values. If no eigenvalue is below -e, it lies between x' K x and that plus
2 e ||x||^2.
"""
