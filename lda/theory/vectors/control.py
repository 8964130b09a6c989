"""The value function U(x, t) = inf {(1 − t)·Λ*(β) : x + (1 − t)·β in the region}, and the control
−∇ₓU, where they have closed forms (Dupuis and Wang, 2002, section 3.2).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, order, sign
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.formulas.building import symbol
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.optimize.smooth import Smooth
from lda.models.core.cumulant import THETA
from lda.theory.efficiency import Step
from lda.theory.means.study import LineStudy
from lda.theory.vectors.study import VectorStudy

T = symbol("t")
_MOST_COORDINATES, _MOST_PIECES = 4, 4
"""Past these, the formulas are too long to read."""


class PieceValue(NamedTuple):
    """One piece of the region, with U for that piece alone and its control."""

    goal: Expr
    cost: Expr
    twist: Point


def _steps(values: Sequence[PieceValue]) -> tuple[Step, ...]:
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


def line_control(study: LineStudy) -> tuple[Step, ...]:
    """For a region of half-lines, and a law whose twist is a formula."""
    law, parts = study.law, study.line.intervals
    formula = law.twist_formula
    if formula is None or parts is None or len(parts) != len(study.nearest):
        return ()
    values, rate = [], formula * X - law.cgf.xreplace({THETA: formula})
    for part, end in zip(parts, study.nearest, strict=True):
        side = order(end, law.mean)
        if order(part.end(side), law.support.end(side)) or not is_closed(end + law.cgf):
            return ()
        goal = sympy.Rel(X, end, ">=" if side > 0 else "<=")
        shortfall = end - X - (1 - T) * law.mean
        if rate.is_polynomial(X):
            variance = 1 / formula.diff(X)
            values.append(_quadratic_value(goal, side * shortfall, variance, [sympy.Integer(side)]))
            continue
        at, edge = {X: (end - X) / (1 - T)}, law.support.end(side)
        on_course = ZERO, sympy.Le(side * shortfall, 0)
        out_of_reach = [(oo, side * (end - X - (1 - T) * edge) > 0)] if edge.is_finite else []
        cost, twist = _simplified((1 - T) * rate.xreplace(at)), _simplified(formula.xreplace(at))
        cost = sympy.Piecewise(on_course, *out_of_reach, (cost, True), evaluate=False)
        values.append(
            PieceValue(goal, cost, (sympy.Piecewise(on_course, (twist, True), evaluate=False),))
        )
    return _steps(values)


def _normal_value(
    constraint: Smooth, covariance: sympy.Matrix, drift: sympy.Matrix
) -> PieceValue | None:
    """For a half-space, or the outside of a ball in the covariance's metric; otherwise None.

    `drift` is x + (1 − t)·mean, where the sum ends if it is not twisted.
    """
    size = len(drift)
    constant, moving = constraint.formula.as_independent(*constraint.variables, as_Add=True)
    goal = sympy.Ge(moving, -constant, evaluate=False)
    slopes = sympy.Matrix(constraint.slopes)
    if constraint.is_linear:
        short, variance = -constraint.value_at(list(drift)), (slopes.T * covariance * slopes)[0]
        return None if variance == 0 else _quadratic_value(goal, short, variance, slopes)
    form = sympy.Matrix(size, size, lambda i, j: constraint.curvature.get((i, j), ZERO))
    scale = (form * covariance)[0]
    if (
        not constraint.is_quadratic
        or sign(scale) != 1
        or form * covariance != scale * sympy.eye(size)
    ):
        return None
    centre = -covariance * slopes / scale
    radius = sympy.sqrt(sympy.expand(-2 * constraint.value_at(list(centre)) / scale))
    outward = form * (drift - centre) / scale
    distance = sympy.sqrt(((drift - centre).T * outward)[0])
    return _quadratic_value(goal, radius - distance, sympy.S.One, outward / distance)


def normal_values(study: VectorStudy) -> list[PieceValue]:
    """For a normal law, and half-spaces or outsides of balls; otherwise none."""
    standard, pieces = study.standard, study.pieces
    normal = study.conjugate.function.is_quadratic and not study.conjugate.has_theta_limits
    if not (normal and all(len(piece.constraints) == 1 for piece in pieces)):
        return []
    covariance = sympy.hessian(study.law.cgf, study.law.thetas)
    pairs = zip(standard.variables, standard.marginals, strict=True)
    drift = sympy.Matrix([x + (1 - T) * marginal.mean for x, marginal in pairs])
    back = {x: frame(x) for x, frame in zip(standard.variables, standard.frames, strict=True)}
    formulas = (piece.constraints[0].formula.xreplace(back) for piece in pieces)
    values = [_normal_value(Smooth(g, standard.variables), covariance, drift) for g in formulas]
    return [] if None in values else [each for each in values if each]


def vector_control(study: VectorStudy) -> tuple[Step, ...]:
    is_small = study.law.dimension <= _MOST_COORDINATES and len(study.pieces) <= _MOST_PIECES
    values = normal_values(study) if is_small else []
    return _steps(values) if values else ()
