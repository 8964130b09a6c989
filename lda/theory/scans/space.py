"""The exponent of a scan of vectors, stated as fractional programs for the constrained optimiser.

A path that runs straight to the mean x and stops at time t, where t·g(x) ≥ 1, has the exponent
t · (Λ*(x) + power · max(θ·x − Λ(θ))) over the twists θ. With the window [δ, a] and d = δ/t, that is
δ times a ratio whose divisor d lies between δ/a and 1.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.bounds import BoundFunction, float_bounds
from lda.calculus.arithmetic.constants import ONE, ZERO
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.formulas.normal_form import Inequality, clauses
from lda.calculus.infimum import Infimum, Point
from lda.calculus.optimize.branch import Constraint
from lda.calculus.optimize.fractional import FractionalBranch
from lda.calculus.optimize.kkt import RefinedMinimum
from lda.calculus.optimize.multistart import Multistart, infimum
from lda.problems.scan import Scan
from lda.theory.scans.stops import Stop
from lda.theory.standardised import Standardised

LEVEL = sympy.Dummy("level", positive=True)
"""It is proportional to 1/t, which g must reach to stop the scan at time t."""


def _may_hold(clause: Sequence[Inequality], problem: Scan) -> bool:
    """False if the support rules it out. A search would take long to find nothing there."""
    (first, last), law = problem.window, problem.law
    supports = (marginal.support for marginal in law.marginals)
    ranges = [*((support.low, support.high) for support in supports), (first / last, ONE)]
    box = [(np.array([float_bounds(a)[0]]), np.array([float_bounds(b)[1]])) for a, b in ranges]
    bounds = BoundFunction([h.formula for h in clause], [*problem.variables, LEVEL])(box)
    pairs = zip(clause, bounds, strict=True)
    return not any(most[0] <= 0 if h.strict else most[0] < 0 for h, (_, most) in pairs)


class SpaceExponent:
    def __init__(self, problem: Scan, standard: Standardised) -> None:
        self.standard, self.window = standard, problem.window
        names = [*standard.variables, LEVEL]
        found = clauses(sympy.Ge(problem.g, LEVEL / self.window[0], evaluate=False), names)
        self.pieces = [
            [standard.float_formula(h.formula) for h in clause]
            for clause in found
            if _may_hold(clause, problem)
        ]
        self._constraint = functools.cache(lambda formula: Constraint(formula, names))

    def _branches(self, thetas: Sequence[Point], power: Expr) -> Iterator[FractionalBranch]:
        """One for each piece and each twist, where that twist attains the maximum."""
        standard, least = self.standard, self.window[0] / self.window[1]
        twists = list(map(standard.standard_twist, thetas))
        offsets = [
            sum(map(sympy.Mul, t, standard.origins)) - standard.law.cgf_at(*t) for t in thetas
        ]
        planes = [
            sum(map(sympy.Mul, twist, standard.variables)) + offset
            for twist, offset in zip(twists, offsets, strict=True)
        ]
        for twist, offset, plane in zip(twists, offsets, planes, strict=True):
            cell = [plane - other for other in planes if other != plane]
            for piece in self.pieces:
                constraints = list(map(self._constraint, piece + cell))
                tilt = [power * slope for slope in twist]
                yield FractionalBranch(standard.conjugate, constraints, least, tilt, power * offset)

    def search(self, thetas: Sequence[Point] = (), power: Expr = ZERO) -> Multistart:
        """The local minima in floats. Without twists they are those of the rate."""
        return Multistart(self._branches(thetas or [(ZERO,) * self.standard.dimension], power))

    def stop(self, found: RefinedMinimum) -> Stop:
        """A local minimum in the problem's own units."""
        first, standard = self.window[0], self.standard
        time, value = first / found.point[-1], first * found.value
        if found.multipliers is None:  # Floats blur the time, except at an end of the window.
            ends = zip(self.window, found.minimum.multipliers[-2:], strict=True)
            time = next((end for end, weight in ends if weight), time)
        if is_closed(time) and is_closed(value):
            time, value = (sympy.expand(sympy.radsimp(part)) for part in (time, value))
        point = standard.original_point(found.point[:-1])
        return Stop(value, point, standard.original_twist(found.theta[:-1]), time)

    def infimum(self, search: Multistart) -> Infimum[Stop]:
        """One point stands for all the minimisers that are not isolated."""
        found = infimum(search)
        repeats = [member for member, _ in found.continua[1:]]
        stops = {m: self.stop(m) for m in found.minimisers if m not in repeats}
        continua = [(stops[a], stops[b]) for a, b in found.continua[:1]]
        others = list(map(self.stop, found.others))
        return Infimum(list(stops.values()), others, continua, is_exhaustive=False)
