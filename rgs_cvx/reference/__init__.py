"""The paper, literally: its criterion, its convex program and its coordinate descent.

Each of the three files stands alone and imports nothing from this package, so that it can be read
beside the paper and copied. The production solvers are tested against them. They suit small
problems and carry no certificate: `rgs_cvx.certify` bounds the error of any answer.

Equation and proposition numbers are those of S. Huet and M.-L. Taupin, "Metamodel construction
for sensitivity analysis", ESAIM: Proceedings and Surveys 60, 2017.
"""

from rgs_cvx.reference.coordinate_descent import descent
from rgs_cvx.reference.objective import criterion
from rgs_cvx.reference.program import conic

__all__ = ["conic", "criterion", "descent"]
