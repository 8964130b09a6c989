"""A vector law in coordinates of order 1, which is how the optimiser sees every problem."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_rational
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.infimum import Point
from lda.calculus.optimize.conjugate import Conjugate, Endpoint
from lda.calculus.univariate.solution_sets import is_defined
from lda.errors import HeavyTailError
from lda.models.core.cumulant import ZERO, Cumulant, coordinates
from lda.models.core.increments import Increments
from lda.models.variates.sampling import Frame


def _rational(constant: Expr, unit: Expr) -> Expr:
    """A short rational number within a small part of the unit."""
    step = unit / 8
    return constant if constant.is_Rational else step * round(to_rational(constant / step, 200))


def _frame(law: Increments) -> Frame:
    (frame,) = law.frames
    unit = frame.unit if is_closed(frame.unit) else to_rational(frame.unit, 8)
    return Frame(_rational(frame.origin, unit), unit)


def side_of(law: Cumulant, frame: Frame, direction: int) -> Endpoint:
    """One end of a scalar law, or of a measure."""
    mass, end = law.support.mass(direction), law.domain.end(direction)
    blunt = law.domain.holds(direction) and (end == 0 or not law.mean_at(end).is_infinite)
    return Endpoint(
        end=frame(law.support.end(direction)),
        cost=law.log_mass - sympy.log(mass) if mass != 0 else oo,
        theta_limit=end * frame.unit if blunt else None,
    )


class Scaled:
    """The coordinates are y = (x − origin)/unit, and a twist θ becomes θ·unit."""

    def __init__(self, law: Increments) -> None:
        self.law = law
        self.marginals = [law.marginal(i) for i in range(law.dimension)]
        self.variables = coordinates("x", law.dimension)
        known = {id(m): m for m in self.marginals}
        frames = {key: _frame(marginal) for key, marginal in known.items()}
        self.frames = [frames[id(marginal)] for marginal in self.marginals]

    @cached_property
    def conjugate(self) -> Conjugate:
        """Λ*."""
        pairs = list(zip(self.marginals, self.frames, strict=True))
        sides = [(side_of(m, frame, -1), side_of(m, frame, 1)) for m, frame in pairs]
        centre = [frame(m.mean) if is_defined(m.mean) else m.mean for m, frame in pairs]
        return self.conjugate_of(self.law.cgf, self.law.finite, sides, centre)

    def conjugate_of(
        self,
        cgf: Expr,
        finite: Expr,
        sides: Sequence[tuple[Endpoint, Endpoint]],
        centre: Sequence[Expr] | None = None,
    ) -> Conjugate:
        """For any convex function of the law's `thetas`."""
        pairs = list(zip(self.law.thetas, self.frames, strict=True))
        swaps = {theta: theta / frame.unit for theta, frame in pairs if frame.unit != 1}
        shift = sympy.Add(*(theta * frame.origin / frame.unit for theta, frame in pairs))
        function = cgf.xreplace(swaps) - shift
        return Conjugate(function, self.law.thetas, finite.xreplace(swaps), sides, centre)

    def formula(self, formula: Expr) -> Expr:
        """A formula in x, as one in y."""
        pairs = zip(self.variables, self.frames, strict=True)
        return formula.xreplace({x: frame.origin + frame.unit * x for x, frame in pairs})

    def point(self, y: Sequence[Expr]) -> Point:
        return tuple(f.origin + f.unit * value for f, value in zip(self.frames, y, strict=True))

    def twist(self, scaled: Sequence[Expr]) -> Point:
        return tuple(value / f.unit for f, value in zip(self.frames, scaled, strict=True))

    def scaled_twist(self, theta: Sequence[Expr]) -> Point:
        return tuple(value * f.unit for f, value in zip(self.frames, theta, strict=True))

    def require_mean(self, index: int) -> None:
        mean = self.marginals[index].mean
        if mean.has(sympy.nan) or mean.is_infinite:
            raise HeavyTailError(
                f"{self.variables[index]} has heavy tails and no finite mean, so its sample mean "
                "does not concentrate and no rate exists. Truncate that coordinate, as in "
                'Statistic(law, "clip(x, -100, 100)").'
            )


def finite_part(theta: Sequence[Expr]) -> list[Expr]:
    return [ZERO if value.is_infinite else value for value in theta]
