"""For which θ the integral of exp(θ·g) over a piece converges: settled at the piece's ends."""

import math

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball_at
from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import between, order
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.piece import Piece, X
from lda.calculus.univariate.limits import bounded_log
from lda.calculus.univariate.solution_sets import tendency
from lda.errors import UnsupportedError


def _is_quadratic(term: Expr) -> bool:
    base, power = term.as_independent(X, as_Add=False)[1].as_base_exp()
    return bool(power == 2 and not base.diff(X).has(X))


def _plainer(term: Expr) -> Expr:
    """c·log f or c·log Γ(a·x + b) up to a bounded remainder, in a form whose limits are quick."""
    factor, function = term.as_independent(X, as_Add=False)
    if isinstance(function, sympy.log):
        plain = bounded_log(function.args[0], X)
        return term if plain is None else sympy.expand_mul(factor * plain)
    if not isinstance(function, sympy.loggamma):
        return term
    z = sympy.expand_mul(function.args[0])
    slope = z.diff(X)
    if slope.has(X) or not slope.is_positive:
        return term
    return sympy.expand_mul(
        factor * ((z - sympy.S.Half) * sympy.log(X) + slope * X * (sympy.log(slope) - 1))
    )


class _Tail:
    """One end of a piece, moved to x = +∞."""

    def __init__(self, piece: Piece, side: int) -> None:
        self.end = piece.high if side > 0 else piece.low
        self.near = (between(piece.low, piece.high), self.end)[::side]
        self.path = side * X if self.end.is_infinite else self.end - side / X
        per_log_x = sympy.log(X) if self.end.is_infinite else -sympy.log(X)
        self.log_mass = self.growth(piece.log_weight) + per_log_x

    def _is_bounded(self, term: Expr) -> bool:
        if all(map(math.isfinite, span(term, X, *self.near))):
            return True
        return not self.end.is_infinite and bool(ball_at(term, {X: self.end}, 64).is_finite())

    def growth(self, formula: Expr) -> Expr:
        """The formula along the tail, less the terms that stay bounded."""
        terms = sympy.Add.make_args(sympy.expand_mul(formula, deep=False))
        growing = (term for term in terms if not self._is_bounded(term))
        along = (_plainer(term.xreplace({X: self.path})) for term in growing)
        # Squares are multiplied out, so that their leading terms cancel here and not in a limit.
        return sympy.Add(*(sympy.expand(term) if _is_quadratic(term) else term for term in along))

    def limit(self, formula: Expr) -> Expr:
        found = tendency(formula, X, oo, -1)
        if found is None:
            raise UnsupportedError(
                f"Cannot tell how the density or statistic behaves as x tends to {self.end}. "
                "Write it in a simpler form, or restrict the range of x."
            )
        return found

    def converges(self, log_factor: Expr) -> bool:
        """Bertrand's test, to the second logarithm."""
        exponent = sympy.expand_mul(self.log_mass + log_factor)
        power = order(self.limit(exponent / sympy.log(X)), sympy.S.Zero)
        if power:
            return power < 0
        return order(self.limit(exponent / sympy.log(sympy.log(X))), -sympy.S.One) < 0

    def domain(self, statistic: Expr) -> Interval | None:
        growth = self.growth(statistic)
        trend = self.limit(growth)
        if not trend.is_infinite:
            return Interval() if self.converges(sympy.S.Zero) else None
        direction = sympy.sign(trend)
        bound = self.limit(-self.log_mass / (direction * growth))
        if bound.is_infinite:
            return Interval() if bound > 0 else None
        holds = self.converges(bound * direction * growth)
        return Interval(-oo, bound, False, holds).mapped(direction)


def _tails(piece: Piece) -> list[_Tail]:
    ends = ((-1, piece.low), (1, piece.high))
    return [_Tail(piece, side) for side, end in ends if piece.step is None or end.is_infinite]


def convergence_domain(piece: Piece, statistic: Expr) -> Interval | None:
    """The θ at which the integral is finite, or None if there are none."""
    domain = Interval()
    for tail in _tails(piece):
        allowed = tail.domain(statistic)
        if allowed is None:
            return None
        domain &= allowed
    return None if domain.is_empty else domain


def divergent_signs(piece: Piece, statistic: Expr, power: int) -> set[int]:
    """The signs that the statistic has in the tails where ∫ |statistic|^power is infinite."""
    signs = set()
    for tail in _tails(piece):
        growth = tail.growth(statistic)
        trend = tail.limit(growth)
        direction = int(sympy.sign(trend)) if trend.is_infinite else 1
        size = power * sympy.log(direction * growth) if trend.is_infinite else sympy.S.Zero
        if not tail.converges(size):
            signs.add(direction)
    return signs
