"""Laws that users define by a formula."""

from functools import cached_property
from itertools import pairwise

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import ZERO, between, greatest, least, order, sign
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import choice, relation
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.integration.closed_forms import logarithm
from lda.calculus.integration.piece import Piece, X
from lda.calculus.univariate.limits import value_at
from lda.calculus.univariate.solution_sets import is_defined, stretches, tendency
from lda.calculus.univariate.zeros import TooManyZerosError, zeros
from lda.errors import InputError, UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law
from lda.models.core.measure import Measure, log_of
from lda.models.core.model import Value
from lda.models.core.support import Lattice, Support
from lda.models.variates.sampling import Frames, Sampler


class _Formula(Law):
    def __init__(self, formula: Value, low: Value = -oo, high: Value = oo) -> None:
        self.formula, self.low, self.high = map(expression, (formula, low, high))
        self._arguments.update(formula=self.formula, low=self.low, high=self.high)
        self._require_variable()
        rising = self.low < self.high if self.low.is_infinite == self.high.is_infinite else None
        if rising is None:
            rising = sympy.S(self.low == -oo or self.high == oo)
        self._require(rising, "high to be above low", self.high)

    def _require_variable(self) -> None:
        """Only a uniform density can do without it."""
        (variable,) = self._bound
        is_uniform = variable == X and not (self.low.is_infinite or self.high.is_infinite)
        if self.formula.free_symbols and not (self.formula.has(variable) or is_uniform):
            raise InputError(
                f"The formula {notation(self.formula)} of a {type(self).__name__} does not mention "
                f"{variable}. Write it in {variable}."
            )

    def __repr__(self) -> str:
        ends = f"low={notation(self.low)}, high={notation(self.high)}"
        return f'{type(self).__name__}("{notation(self.formula)}", {ends})'


class Density(_Formula):
    """The law whose density is proportional to a formula in x, between low and high.

    >>> Density("x * exp(-x)", 0, "inf").mean
    2
    """

    _bound = frozenset({X})

    def _pieces(self) -> list[Piece]:
        return self._normalised

    @cached_property
    def _normalised(self) -> list[Piece]:
        pieces = [
            piece
            for stretch in stretches([self.formula], X, self.low, self.high)
            for piece in self._positive_pieces(stretch.formulas[0], stretch.low, stretch.high)
        ]
        masses = Measure.of(pieces, [X], normalised=False).masses if pieces else []
        if not masses or oo in masses:
            raise InputError(
                f"The density {notation(self.formula)} has {'an infinite' if masses else 'a zero'} "
                "integral, so it cannot be normalised. Check the formula and its range."
            )
        return [piece.times(-log_of(sympy.Add(*masses))) for piece in pieces]

    def _positive_pieces(self, formula: Expr, low: Expr, high: Expr) -> list[Piece]:
        """One piece for each term if all are positive, so that no narrow bump is overlooked."""
        if formula == 0:
            return []
        terms = sympy.Add.make_args(sympy.expand_mul(formula, deep=False))
        if len(terms) > 1 and all(span(term, X, low, high)[0] >= 0 for term in terms):
            return [piece for term in terms for piece in self._positive_pieces(term, low, high)]
        try:
            cuts = zeros(formula, X, low, high)
        except TooManyZerosError:
            if not span(formula, X, low, high)[0] >= 0:
                raise
            cuts = []
        ranges = list(pairwise([low, *cuts, high]))
        for a, b in ranges:
            value = formula.xreplace({X: between(a, b)})
            if not is_defined(value) or sign(value) == -1:
                raise InputError(
                    f"The density {notation(self.formula)} is negative or undefined at "
                    f"x = {brief(between(a, b))}. Correct the formula, or narrow its range."
                )
        return [Piece(logarithm(formula, a, b), a, b) for a, b in ranges]


def truncated(law: Law, low: Expr, high: Expr) -> Law:
    """A continuous law, given that it lies between low and high."""
    pieces = law._pieces()
    if any(piece.step is not None for piece in pieces):
        raise UnsupportedError(f"{law} has atoms, so it cannot be truncated. Use Discrete(...).")
    terms = (
        choice(relation(X, p.low, ">") & relation(X, p.high, "<"), sympy.exp(p.log_weight), ZERO)
        for p in pieces
    )
    return Density(sum(terms), greatest(low, law.support.low), least(high, law.support.high))


class CGF(_Formula):
    """A law known only by Λ, a formula in theta that holds between low and high. For analysis only.

    >>> CGF("-log(1 - theta)", "-inf", 1).variance
    1
    """

    _bound = frozenset({THETA})

    def _limit(self, formula: Expr, side: int) -> Expr:
        end = self.high if side > 0 else self.low
        found = tendency(formula, THETA, end, -side)
        if found is None:
            raise UnsupportedError(
                f"Cannot tell how {notation(self.formula)} behaves as theta tends to "
                f"{notation(end)}. Check the range of theta, or write Λ in a simpler form."
            )
        return found

    def _cgf(self) -> Expr:
        """The formula, once it has passed for a cumulant generating function."""
        if order(self.low, ZERO) > 0 or order(self.high, ZERO) < 0:
            raise InputError("The range of a CGF must contain theta = 0.")
        found = stretches([self.formula], THETA, self.low, self.high)
        for stretch in found:
            inside = between(stretch.low, stretch.high)
            if stretch.formulas[0] != found[0].formulas[0] or stretch.formulas[0] == sympy.nan:
                raise InputError(
                    f"The CGF {notation(self.formula)} is undefined or not smooth near theta = "
                    f"{brief(inside)}. Give the range where it is finite: CGF(formula, low, high)."
                )
        formula = found[0].formulas[0]
        if order(value_at(formula, THETA, ZERO, -1 if self.high == 0 else 1), ZERO):
            raise InputError(f"A CGF is 0 at theta = 0, but {notation(formula)} is not.")
        self._require_convex(formula, [s.high for s in found[:-1]])
        return formula

    def _require_convex(self, formula: Expr, cuts: list[Expr]) -> None:
        curvature = formula.diff(THETA, 2)
        poles = [cut for cut in cuts if value_at(formula, THETA, cut).is_infinite]
        try:
            turns = zeros(curvature, THETA, self.low, self.high) if not cuts else []
        except UnsupportedError:
            turns = []
        ends = [self.low, *(cuts or turns), self.high]
        points = [between(a, b) for a, b in pairwise(ends)]
        if poles or any(sign(value_at(curvature, THETA, point)) == -1 for point in points):
            raise InputError(
                f"{notation(formula)} is not finite and convex on its range, so it is not a CGF. "
                "Correct the formula, or give the range where it holds: CGF(formula, low, high)."
            )

    def _domain(self) -> Interval:
        low, high = (
            not end.is_infinite and not self._limit(self.cgf, side).is_infinite
            for end, side in ((self.low, -1), (self.high, 1))
        )
        return Interval(self.low, self.high, low, high)

    def _support(self) -> Support:
        def edge(side: int) -> tuple[Expr, Expr]:
            if not self.domain.end(side).is_infinite:
                return side * oo, ZERO
            end = self._limit(self.slope, side)
            return end, ZERO if end.is_infinite else sympy.exp(
                self._limit(self.cgf - THETA * end, side)
            )

        (low, low_mass), (high, high_mass) = edge(-1), edge(1)
        atoms = Lattice(ZERO, None) if low_mass != 0 or high_mass != 0 else None
        return Support(low, high, low_mass, high_mass, atoms)

    def _moments(self) -> tuple[Expr, Expr]:
        side = -1 if self.high == 0 else 1
        mean, variance = (value_at(self.cgf.diff(THETA, k), THETA, ZERO, side) for k in (1, 2))
        return mean, variance

    def _twisted(self, *theta: Expr) -> Law:
        if theta[0].has(THETA):
            raise UnsupportedError("theta is the variable of a CGF. Name the twist differently.")
        formula = self.cgf.xreplace({THETA: THETA + theta[0]}) - self.cgf_at(theta[0])
        moved = self.domain.mapped(sympy.S.One, -theta[0])
        return CGF(formula, moved.low, moved.high)

    def sampler(self, frames: Frames) -> Sampler:
        raise UnsupportedError(
            "A CGF law is for analysis only: it cannot be sampled. To simulate, give the law by "
            "name or by its density, with Density(...)."
        )
