"""The value function U(x, t) = inf {(1 − t)·Λ*(β) : x + (1 − t)·β in the region}, and the control
−∇ₓU, where they have closed forms (Dupuis and Wang, 2002, section 3.2).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, Matrix, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, sign
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.optimize.smooth import Smooth
from lda.models.core.cumulant import THETA
from lda.problems.controls import T
from lda.theory.efficiency import Step
from lda.theory.means.study import LineStudy
from lda.theory.vectors.study import VectorStudy

_MOST_COORDINATES, _MOST_PIECES = 4, 4
"""Past these, the formulas are too long to read."""


class PieceValue(NamedTuple):
    """One piece of the region, with U for that piece alone and its control."""

    goal: Expr
    cost: Expr
    twist: Point


def control_steps(values: Sequence[PieceValue]) -> tuple[Step, ...]:
    """The steps of the derivation. U is the least of the values for the pieces."""
    value = sympy.Min(*(each.cost for each in values), evaluate=False)
    steps = [Step("value_function", "U(x, t)", value)]
    for k, (goal, _, twist) in enumerate(values, 1):
        name, where = f"control_{k}", f" where {goal} is the cheapest to reach"
        name, where = (name, where) if len(values) > 1 else ("control", "")
        steps.append(Step(name, f"The control −∇U{where}", twist[0] if len(twist) == 1 else twist))
    return tuple(steps)


def _quadratic_value(
    goal: Expr, shortfall: Expr, variance: Expr, direction: Iterable[Expr]
) -> PieceValue:
    """For a normal law. The shortfall is the distance to the piece after following the mean."""
    needed = sympy.Max(0, shortfall, evaluate=False)
    twist = tuple(part * needed / variance / (1 - T) for part in direction)
    return PieceValue(goal, needed**2 / (2 * variance) / (1 - T), twist)


def _simplified(formula: Expr) -> Expr:
    """With one fraction inside each logarithm, and one in front of it."""

    def collected() -> Expr:
        names = {node: sympy.Dummy() for node in formula.atoms(sympy.log)}
        terms = sympy.collect(formula.xreplace(names).expand(), names.values(), sympy.factor)
        return terms.xreplace(
            {name: sympy.log(log.args[0].factor()) for log, name in names.items()}
        )

    return min(attempt(collected, 1) or formula, formula, key=sympy.count_ops)


class LineLaw(NamedTuple):
    """Λ* and the twist as formulas in x, the mean, and the hull of the support."""

    rate: Expr
    twist: Expr
    mean: Expr
    hull: Interval

    def half_line(self, end: Expr, side: int) -> PieceValue:
        goal = sympy.Rel(X, end, ">=" if side > 0 else "<=")
        shortfall = side * (end - X - (1 - T) * self.mean)
        if self.rate.is_polynomial(X):
            return _quadratic_value(goal, shortfall, 1 / self.twist.diff(X), [sympy.Integer(side)])
        at, edge = {X: (end - X) / (1 - T)}, self.hull.end(side)
        on_course = ZERO, sympy.Le(shortfall, 0)
        out_of_reach = [] if edge.is_infinite else [(oo, side * (end - X - (1 - T) * edge) > 0)]
        cost, twist = (_simplified(f.xreplace(at)) for f in ((1 - T) * self.rate, self.twist))
        cost = sympy.Piecewise(on_course, *out_of_reach, (cost, True), evaluate=False)
        return PieceValue(goal, cost, (sympy.Piecewise(on_course, (twist, True), evaluate=False),))

    def interval(self, part: Interval) -> PieceValue:
        """A path falls short of at most one of its ends, so their values add up."""
        sides = (side for side in (1, -1) if part.end(-side) != self.hull.end(-side))
        ends = [self.half_line(part.end(-side), side) for side in sides]
        twist = sympy.Add(*(each.twist[0] for each in ends))
        return PieceValue(
            sympy.And(*(e.goal for e in ends)), sympy.Add(*(e.cost for e in ends)), (twist,)
        )


def line_control(study: LineStudy) -> tuple[Step, ...]:
    """For a few intervals, and a law whose twist is a formula."""
    law, parts, twist = study.law, study.line.intervals, study.law.twist_formula
    if twist is None or not parts or not is_closed(sympy.Tuple(law.cgf, *study.line.ends)):
        return ()
    formulas = LineLaw(
        twist * X - law.cgf.xreplace({THETA: twist}), twist, law.mean, law.support.means
    )
    return control_steps([*map(formulas.interval, parts)]) if len(parts) <= _MOST_PIECES else ()


def half_space_value(goal: Expr, margin: Expr, normal: Matrix, covariance: Matrix) -> PieceValue:
    """For a normal law. The margin is the constraint's value where the untwisted sum ends."""
    return _quadratic_value(goal, -margin, normal.dot(covariance * normal), normal)


def exterior_value(goal: Expr, radius: Expr, offset: Matrix, inverse: Matrix) -> PieceValue:
    """For the outside of a ball in the metric of the covariance, which has this inverse. The
    untwisted sum ends at the offset from its centre.
    """
    distance = sympy.sqrt(offset.dot(inverse * offset))
    return _quadratic_value(goal, radius - distance, sympy.S.One, inverse * offset / distance)


def _normal_value(constraint: Smooth, covariance: Matrix, drift: Matrix) -> PieceValue | None:
    """For a half-space, or the outside of a ball in the covariance's metric; otherwise None.

    `drift` is x + (1 − t)·mean, where the sum ends if it is not twisted.
    """
    size = len(drift)
    constant, moving = constraint.formula.as_independent(*constraint.variables, as_Add=True)
    goal = sympy.Ge(moving, -constant, evaluate=False)
    slopes = Matrix(constraint.slopes)
    if constraint.is_linear:
        is_fixed, margin = slopes.dot(covariance * slopes) == 0, constraint.value_at(list(drift))
        return None if is_fixed else half_space_value(goal, margin, slopes, covariance)
    form = Matrix(size, size, lambda i, j: constraint.curvature.get((i, j), ZERO))
    scale = (form * covariance)[0]
    if (
        not constraint.is_quadratic
        or sign(scale) != 1
        or form * covariance != scale * sympy.eye(size)
    ):
        return None
    centre = -covariance * slopes / scale
    radius = sympy.sqrt(sympy.expand(-2 * constraint.value_at(list(centre)) / scale))
    return exterior_value(goal, radius, drift - centre, form / scale)


def normal_values(study: VectorStudy) -> list[PieceValue]:
    """For a normal law, and half-spaces or outsides of balls; otherwise none."""
    standard, pieces = study.standard, study.pieces
    normal = study.conjugate.function.is_quadratic and not study.conjugate.has_theta_limits
    if not (normal and all(len(piece.constraints) == 1 for piece in pieces)):
        return []
    covariance = sympy.hessian(study.law.cgf, study.law.thetas)
    pairs = zip(standard.variables, standard.marginals, strict=True)
    drift = Matrix([x + (1 - T) * marginal.mean for x, marginal in pairs])
    back = {x: frame(x) for x, frame in zip(standard.variables, standard.frames, strict=True)}
    formulas = (piece.constraints[0].formula.xreplace(back) for piece in pieces)
    values = [_normal_value(Smooth(g, standard.variables), covariance, drift) for g in formulas]
    return [] if None in values else [each for each in values if each]


def vector_control(study: VectorStudy) -> tuple[Step, ...]:
    is_small = study.law.dimension <= _MOST_COORDINATES and len(study.pieces) <= _MOST_PIECES
    values = normal_values(study) if is_small else []
    return control_steps(values) if values else ()
