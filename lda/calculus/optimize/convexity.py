"""When a local minimum is the global one: its Lagrangian is convex."""

from __future__ import annotations

import functools

import numpy as np
import sympy

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.matrices import triangular_factors
from lda.calculus.formulas.curvature import is_convex
from lda.calculus.optimize.branch import Constraint
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.kkt import RefinedMinimum
from lda.calculus.optimize.smooth import Smooth
from lda.calculus.optimize.sqp import FLAT, FloatMinimum, QuadraticModel


@functools.lru_cache(maxsize=1024)
def is_concave(constraint: Constraint, conjugate: Conjugate) -> bool:
    """Whether the set where it holds is convex for that reason, within the conjugate's domain."""
    if constraint.is_linear:
        return True
    ends = zip(constraint.variables, conjugate.sides, strict=False)
    ranges = dict.fromkeys(constraint.variables, Interval())
    ranges |= {x: Interval(low.end, high.end) for x, (low, high) in ends}
    return is_convex(-constraint.formula, ranges)


def _bent(minimum: FloatMinimum) -> list[int]:
    """The active constraints that are not concave."""
    branch = minimum.branch
    active = np.flatnonzero(minimum.multipliers).tolist()
    return [k for k in active if not is_concave(branch.constraints[k], branch.conjugate)]


def is_dominant(minimum: FloatMinimum) -> bool:
    """Whether the whole branch lies beyond the tangent plane of the objective at this point."""
    return minimum.converged and minimum.branch.has_convex_objective and not _bent(minimum)


def _quadratic_margin(minimum: FloatMinimum) -> float:
    """The least curvature of the Lagrangian, if that is the same everywhere; otherwise −∞."""
    branch, bent = minimum.branch, _bent(minimum)
    blocks = branch.conjugate.function.blocks
    quadratic = branch.has_convex_objective and all(
        set(block.indices).isdisjoint(branch.free) for block in blocks
    )
    if not (
        quadratic and minimum.converged and all(branch.constraints[k].is_quadratic for k in bent)
    ):
        return -np.inf
    kept = minimum.multipliers * [constraint.is_quadratic for constraint in branch.constraints]
    return float(np.linalg.eigvalsh(QuadraticModel(branch, minimum.state).curvature(kept))[0])


def is_only(minimum: FloatMinimum) -> bool:
    """Whether its Lagrangian is strictly convex, so that the branch has no other minimiser."""
    return is_dominant(minimum) or _quadratic_margin(minimum) > FLAT


def is_global(minimiser: RefinedMinimum) -> bool:
    """Whether its Lagrangian is convex. On the borderline, exact arithmetic decides."""
    minimum, multipliers = minimiser.minimum, minimiser.multipliers
    if is_only(minimum):
        return True
    if _quadratic_margin(minimum) < -FLAT or multipliers is None:
        return False
    branch = minimum.branch

    def matrix(function: Smooth) -> sympy.Matrix:
        return sympy.Matrix(
            [[function.curvature.get((i, j), ZERO) for j in branch.free] for i in branch.free]
        )

    def semidefinite() -> bool:
        spread = total = matrix(branch.conjugate.function)
        for k, weight in multipliers.items():
            if branch.constraints[k].is_quadratic:
                total = total - weight * spread * matrix(branch.constraints[k]) * spread
        rows = total.expand().tolist()
        return all(map(is_closed, total)) and triangular_factors(rows) is not None

    return bool(attempt(semidefinite, 3))
