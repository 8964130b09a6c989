"""Laws made from another by a statistic, or by a twist that leaves its family."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import to_rational
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.formulas.printing import notation
from lda.calculus.integration.piece import Piece, X
from lda.calculus.univariate.limits import value_at
from lda.errors import InputError
from lda.models.core.cumulant import THETA, coordinates
from lda.models.core.law import Law, as_law
from lda.models.core.measure import Measure
from lda.models.core.support import Support
from lda.models.variates.sampling import Frames, Sampler

MOST_STATISTICS = 100


class Statistic(Law):
    """The law of a formula in x, or of a list of them, where x is a draw from another law."""

    _bound = frozenset({X})

    def __init__(self, law: object, statistic: object) -> None:
        self.law = as_law(law)
        first = {coordinates("x", 2)[0]: X}
        given = as_list(statistic)
        if len(given) > MOST_STATISTICS:
            raise InputError(
                f"A list of {len(given):,} statistics is past the limit of {MOST_STATISTICS}. "
                "Keep only those that the event mentions, or combine them into one formula."
            )
        self.statistics = [substitute(expression(g, "A statistic"), first) for g in given]
        if self.law.dimension > 1 or not self.statistics:
            raise InputError("A statistic is a formula in x, or a list of them, of a scalar law.")
        if isinstance(self.law, Statistic):
            inner = {X: self.law.statistics[0]}
            self.statistics = [substitute(g, inner) for g in self.statistics]
            self.law = self.law.law
        self.dimension = len(self.statistics)
        self._arguments.update(law=self.law, statistic=self.statistics)

    def __repr__(self) -> str:
        quoted = ", ".join(f'"{notation(g)}"' for g in self.statistics)
        return f"Statistic({self.law}, {quoted if self.dimension == 1 else f'[{quoted}]'})"

    def _measure(self) -> Measure:
        return self.law._image(self.statistics)

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        return self.law.cautions_of(self.measure, theta)

    def _marginal(self, index: int) -> Law:
        return self.law.map(self.statistics[index])


def mapped(law: Law, statistic: object) -> Law:
    """A linear statistic needs no density, and keeps the closed forms of the law."""
    result = Statistic(law, statistic)
    slope = result.statistics[0].diff(X)
    if result.dimension > 1 or slope.has(X) or not result.statistics[0].is_polynomial(X):
        return result
    return result.law._affine(slope, result.statistics[0].xreplace({X: sympy.S.Zero}))


class Twisted(Law):
    """A law with its density multiplied by exp(θ·x − Λ(θ))."""

    def __init__(self, law: object, theta: object) -> None:
        self.law = as_law(law)
        self.theta = [self._number("theta", value) for value in as_list(theta)]
        self.dimension = self.law.dimension
        if len(self.theta) != self.dimension:
            raise InputError(f"Twisted needs {self.dimension} number(s) for theta.")
        self._arguments.update(law=self.law, theta=self.theta)

    def __repr__(self) -> str:
        theta = self.theta[0] if self.dimension == 1 else self.theta
        return f"Twisted({self.law}, theta={notation(theta)})"

    def _added(self, theta: Sequence[Expr]) -> list[Expr]:
        return [b if b.is_infinite else a + b for a, b in zip(self.theta, theta, strict=True)]

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        return self.law.cautions(self._added(theta))

    @cached_property
    def _log_mass(self) -> Expr:
        self.law.require_twist(self.theta)
        return self.law.cgf_at(*self.theta)

    def _pieces(self) -> list[Piece]:
        return [p.tilted([X], self.theta).times(-self._log_mass) for p in self.law._pieces()]

    def _measure(self) -> Measure:
        return self.law.measure.tilted(self.theta, self._log_mass)

    def _moved(self, formula: Expr) -> Expr:
        return formula.xreplace({t: t + a for t, a in zip(self.thetas, self.theta, strict=True)})

    def _cgf(self) -> Expr:
        return self._moved(self.law.cgf) - self._log_mass

    def _finite(self) -> Expr:
        return self._moved(self.law.finite)

    def _domain(self) -> Interval:
        return self.law.domain.mapped(sympy.S.One, -self.theta[0])

    def _support(self) -> Support:
        support = self.law.support

        def mass(side: int) -> Expr:
            if support.mass(side) == 0:
                return support.mass(side)
            tilt = self.theta[0] * support.end(side) - self._log_mass
            return support.mass(side) * sympy.exp(tilt)

        return replace(support, low_mass=mass(-1), high_mass=mass(1))

    def _moments(self) -> tuple[Expr, Expr]:
        (theta,) = self.theta
        if not self.law.domain.surrounds(theta):
            return super()._moments()
        return self.law.mean_at(theta), value_at(self.law.slope.diff(THETA), THETA, theta)

    def _edge_mean(self, side: int) -> Expr:
        return self.law.mean_at(self.law.domain.end(side))

    def _twist_formula(self) -> Expr | None:
        inner = self.law.twist_formula
        return None if inner is None else inner - self.theta[0]

    def _twisted(self, *theta: Expr) -> Law:
        return self.law.twisted(self._added(theta))

    def sampler(self, frames: Frames) -> Sampler:
        closed = self.law.twisted(self.theta)
        if type(closed) is not Twisted:
            return closed.sampler(frames)
        # Far out in a tail, a numerical root would be asked for thousands of digits.
        theta = [t if is_closed(t) else to_rational(t, 100) for t in closed.theta]
        return closed.law.measure.tilted(theta).sampler(frames)
