"""A scan (Chan and Lai, 2011, Theorem 2), as a union of sample means, one for each stopping time.

The mean x stops the scan at the time k/n = 1/u if g(x) ≥ u, at the cost Λ*(x)/u. For fixed duals
that is a linear function over u, so where g is concave a local minimum is a dominating point.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.normal_form import Inequality
from lda.certificates.exact import BITS, side
from lda.certificates.exponent import Piece, Point, Term
from lda.certificates.infimum import Bracket
from lda.certificates.minimiser import Stationary
from lda.certificates.records import require
from lda.certificates.statement import Claim, Enclosure, Shown, Theorem, efficient
from lda.certificates.statements.increments import dominating_points
from lda.certificates.statements.likelihood_ratio import conjugate_multiple
from lda.certificates.statements.means import MeanStatement
from lda.certificates.statements.resampling import resampling_theorems, running_twist
from lda.problems.scan import Scan
from lda.problems.schemes import TwistMixture

U = sympy.Symbol("u", positive=True)
_JUMPS = (sympy.Piecewise, sympy.sign, sympy.floor, sympy.ceiling)
"""The other functions of the notation are continuous wherever a ball gives them a value."""


def covering_mixture(statement: ScanStatement, claim: Claim) -> Shown:
    """The means that matter form a compact set, so each has a twist close to its own in a net that
    grows like a power of n (Chan and Lai, 2011, Lemma 1). On the line, two half-lines do as well.
    """
    is_net = claim.scheme == TwistMixture() and not claim.twists
    require(is_net, "the scheme is not the mixture that grows with n")
    require(claim.rate.is_exact, "the rate is not attained")
    law = statement.law
    ends = (
        side(law.marginal(i).domain.end(way)) == way
        for i, x in enumerate(statement.problem.variables)
        for way in (-1, 1)
        if statement.problem.g.has(x)
    )
    require(law.dimension == 1 or claim.rate.is_zero or all(ends), "a tail is heavy")
    return efficient(claim)


def _running_twist(statement: ScanStatement, claim: Claim) -> Shown:
    return running_twist(statement, claim, statement.problem.window[0])


class ScanStatement(MeanStatement):
    problem: Scan  # type: ignore[assignment]
    theorems: ClassVar[dict[str, Theorem]] = {
        "concave scan": dominating_points,
        "net of twists": covering_mixture,
        **resampling_theorems(dominating_points, _running_twist),
    }

    @cached_property
    def _clauses(self) -> list[tuple[Inequality, ...]]:
        """The window's two constraints come last."""
        (first, last), g = self.problem.window, self.problem.continued
        require(not g.has(oo, -oo), "g is infinite at an atom")
        window = Inequality(1 / first - U), Inequality(U - 1 / last)
        found = self._split(sympy.Ge(g, U, evaluate=False), [*self.problem.variables, U])
        return [(*clause, *window) for clause in found]

    def _piece(self, constraints: Sequence[Inequality], shift: Point, rest: Expr) -> Piece:
        """(Λ*(x) + shift·x + rest)/u. The weight of a twist ends when the scan stops."""
        (first, last), used = self.problem.window, self._mentioned(constraints)
        ranges = {x: self._range(i) for i, x in used.items()}
        ranges[U] = Interval.closed(1 / last, 1 / first)
        levels, terms = {i: x / U for i, x in used.items()}, (Term(1 / U, shift),)
        return Piece(ranges, tuple(constraints), rest / U, levels, terms, self.blocks).reduced()

    def _floor(self, piece: Piece, constraint: Inequality) -> Expr | None:
        """If the constraint is Λ*(x) ≥ c·u, the exponent is at least c, with equality where that
        is active. So it is for a likelihood-ratio scan, whose minimisers form a continuum.
        """
        slope = constraint.formula.diff(U)
        if not (slope.is_Rational and slope < 0 and piece.levels):
            return None
        means = {i: self.problem.variables[i] for i in piece.levels}
        return conjugate_multiple(
            -constraint.formula.xreplace({U: ZERO}) / slope, means, piece.blocks
        )

    @cached_property
    def _floors(self) -> dict[Piece, dict[int, Expr]]:
        """For each piece, by the place of such a constraint."""
        found = {}
        for piece in super()._pieces():
            floors = ((j, self._floor(piece, g)) for j, g in enumerate(piece.constraints[:-2]))
            own = dict([(j, floor) for j, floor in floors if floor is not None][:1])
            found[replace(piece, floor=next(iter(own.values()), -oo))] = own
        return found

    def _pieces(self) -> list[Piece]:
        return list(self._floors)

    def rate(self, bracket: Bracket) -> Enclosure:
        def value(at: Stationary) -> Expr:
            own = self._floors.get(at.piece, {}).items()
            return next((floor for j, floor in own if at.multipliers[j] != 0), at.value)

        return replace(super().rate(bracket), ceilings=tuple(map(value, bracket.attained)))

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        """A straight path to x may stop sooner than at 1/u. That only lowers a positive exponent.
        A negative one counts until the window opens, and if g is continuous, until 1/g(x).
        """
        way = side(at.value)
        if way != -1 or at.value == -oo:
            return [] if way is None else [at.value]
        point, g = {**at.piece.pinned, **at.point}, self.problem.g
        per_time, height = at.value * point[U], g.xreplace(point)
        is_known = g.free_symbols <= point.keys() and not g.has(*_JUMPS)
        is_late = is_known and ball(height, BITS).is_finite() and side(height) == 1
        return [per_time * self.problem.window[0], *([per_time / height] if is_late else [])]
