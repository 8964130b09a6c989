"""The largest excess of claims over premiums, for Poisson arrivals (Pollaczek and Khinchine).

It is a sum of ladder heights, whose density is P(claim > x)/mean, and whose number is geometric.
"""

import numpy as np
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO
from lda.calculus.inversion.nodes import EPSILON, Complexes, Nodes, log
from lda.models.core.law import Law
from lda.models.core.support import Lattice, Support
from lda.models.laws.discrete import NegativeBinomial
from lda.theory.exact.algebra import Compounded
from lda.theory.exact.laws import transform_of
from lda.theory.exact.leaves import exactly
from lda.theory.exact.transform import Leaf, Transform


class _Ladder(Leaf):
    def __init__(self, claims: Transform, mean: Expr) -> None:
        self._claims, self._mean = claims, mean
        kinks = claims.support.atoms
        self.support = Support(
            ZERO, claims.support.high, atoms=kinks and Lattice(ZERO, ZERO) | kinks
        )
        self.ball_cost, self.float_cost = claims.ball_cost + 10, claims.float_cost + 0.2

    def edge(self, side: int) -> float:
        return self._claims.edge(side)

    def _from(self, logarithms: Complexes, nodes: Nodes) -> Complexes:
        return log(np.expm1(logarithms) / (nodes.z * nodes.number(self._mean)))

    def log_at(self, nodes: Nodes) -> Complexes:
        return self._from(self._claims.log_at(nodes), nodes)

    def log_mass(self, theta: arb) -> arb:
        return (self._claims.log_mass(theta).expm1() / (theta * exactly(self._mean))).log()

    def rounding(self, theta: arb) -> float:
        kept = abs(float((-self._claims.log_mass(theta)).expm1()))
        return self._claims.rounding(theta) / kept + 2 * EPSILON


def largest_excess(claims: Law, load: Expr) -> Transform:
    """`load` is the expected claims over the premiums, which is below 1."""
    count = NegativeBinomial(ONE, 1 - load)
    return Compounded(transform_of(count), _Ladder(transform_of(claims), claims.mean), 1 - load)
