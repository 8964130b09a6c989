"""The value function U(x, t) = inf {(1 − t)·Λ*(β) : x + (1 − t)·β in the region}, and the control
−∇ₓU, where they have closed forms (Dupuis and Wang, 2002, section 3.2).
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy
from sympy import Expr

from lda.calculus.constants import order, sign
from lda.calculus.formulas import symbol
from lda.calculus.implicit import is_closed
from lda.calculus.infima.smooth import ZERO, Smooth
from lda.calculus.piece import X
from lda.models.cumulant import THETA
from lda.theory.means.line_study import LineStudy
from lda.theory.rating import Point, Step
from lda.theory.vectors.vector_study import VectorStudy

T = symbol("t")
_MOST_COORDINATES = 4
_MOST_PIECES = 4

Route = tuple[Expr, Expr, Point]
"""A way into the region: a number that is positive while a twist is needed, its cost and twist."""


def _steps(routes: Sequence[Route]) -> tuple[Step, ...]:
    """The cheapest route wins, and none is needed where the drift alone ends in the region."""
    arrived = sympy.Or(*(sympy.Le(short, 0, evaluate=False) for short, _, _ in routes))
    costs = [cost for _, cost, _ in routes]
    cheapest = [
        sympy.And(*(sympy.Le(cost, other, evaluate=False) for other in costs[k + 1 :]))
        for k, cost in enumerate(costs)
    ]

    def chosen(values: Sequence[Expr]) -> Expr:
        return sympy.Piecewise((ZERO, arrived), *zip(values, cheapest, strict=True), evaluate=False)

    control = tuple(map(chosen, zip(*(twist for _, _, twist in routes), strict=True)))
    return (
        Step("value_function", "U(x, t)", chosen(costs)),
        Step("control", "The control −∇U(x, t)", control[0] if len(control) == 1 else control),
    )


def line_control(study: LineStudy) -> tuple[Step, ...]:
    """For a region of half-lines, and a law whose twist is a formula."""
    law, parts = study.law, study.line.intervals
    formula = law.twist_formula
    if formula is None or parts is None or len(parts) != len(study.nearest):
        return ()
    routes = []
    for part, end in zip(parts, study.nearest, strict=True):
        side = order(end, law.mean)
        if order(part.end(side), law.support.end(side)) or not is_closed(end + law.cgf):
            return ()
        slope = (end - X) / (1 - T)
        rate = formula * X - law.cgf.xreplace({THETA: formula})
        rate = sympy.factor(rate) if rate.is_polynomial(X) else rate
        at = {X: slope}
        routes.append(
            (side * (slope - law.mean), (1 - T) * rate.xreplace(at), (formula.xreplace(at),))
        )
    return _steps(routes)


def _route(constraint: Smooth, covariance: sympy.Matrix, drift: sympy.Matrix) -> Route | None:
    """Into a half-space, or out of a ball in the covariance's metric, from x + (1 − t)·mean."""
    size = len(drift)
    slopes = sympy.Matrix(constraint.slopes)
    if constraint.is_linear:
        short, variance = -constraint.value_at(list(drift)), (slopes.T * covariance * slopes)[0]
        if variance == 0:
            return None
        return (
            short,
            short**2 / (2 * variance * (1 - T)),
            tuple(slopes * short / (variance * (1 - T))),
        )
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
    short = radius - distance
    return short, short**2 / (2 * (1 - T)), tuple(outward * (radius / distance - 1) / (1 - T))


def vector_control(study: VectorStudy) -> tuple[Step, ...]:
    """For a normal law, and a few half-spaces or outsides of balls."""
    scaled, pieces = study.scaled, study.pieces
    small = study.law.dimension <= _MOST_COORDINATES and len(pieces) <= _MOST_PIECES
    normal = study.conjugate.function.is_quadratic and not study.conjugate.stopped
    if not (small and normal and all(len(piece.constraints) == 1 for piece in pieces)):
        return ()
    covariance = sympy.hessian(study.law.cgf, study.law.thetas)
    pairs = zip(scaled.variables, scaled.marginals, strict=True)
    drift = sympy.Matrix([x + (1 - T) * marginal.mean for x, marginal in pairs])
    back = {x: frame(x) for x, frame in zip(scaled.variables, scaled.frames, strict=True)}
    formulas = (piece.constraints[0].formula.xreplace(back) for piece in pieces)
    routes = [_route(Smooth(g, scaled.variables), covariance, drift) for g in formulas]
    return () if None in routes else _steps([route for route in routes if route])
