"""When a local minimum is the global one: its Lagrangian is convex."""

from __future__ import annotations

import functools

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.bounds import BoundFunction
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, sign
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.matrices import triangular_factors
from lda.calculus.optimize.branch import Constraint
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.kkt import RefinedMinimum
from lda.calculus.optimize.smooth import Block, Smooth
from lda.calculus.optimize.sqp import FLAT, FloatMinimum, QuadraticModel

CONVEX, CONCAVE = 1, -1


def _polynomial_bends(function: Smooth, way: int) -> bool:
    """Whether its quadratic part is convex, or concave."""
    used = sorted({i for i, _ in function.curvature})
    if not used:
        return True
    matrix = way * function.coefficients[2][np.ix_(used, used)]
    if np.diag(matrix).min() <= 0:
        return False
    scales = np.sqrt(np.diag(matrix))
    lowest = np.linalg.eigvalsh(matrix / scales / scales[:, None])[0]
    if abs(lowest) > 1e-9:
        return bool(lowest > 0)
    exact = [[way * function.curvature.get((i, j), ZERO) for j in used] for i in used]
    return triangular_factors(exact) is not None


def _is_norm(square: Smooth) -> bool:
    """Whether it is a quadratic that is never negative, whose root is then convex."""
    used = sorted(square.used)
    rows = [[*(square.curvature.get((i, j), ZERO) for j in used), square.slopes[i]] for i in used]
    rows.append([*(square.slopes[i] for i in used), 2 * square.constant])
    return square.is_quadratic and triangular_factors(rows) is not None


def bends(formula: Expr, variables: tuple[Expr, ...], way: int) -> bool:
    """Whether the rules of composition show it to be convex, or concave.

    >>> x, y = sympy.symbols("x y", real=True)
    >>> bends(sympy.log(x - y**2) - sympy.exp(x + y), (x, y), CONCAVE)
    True
    """
    if set(variables).isdisjoint(formula.free_symbols) or formula in variables:
        return True
    if formula.is_polynomial(*variables) and (whole := Smooth(formula, variables)).is_quadratic:
        return _polynomial_bends(whole, way)
    if formula.is_Add:
        return all(bends(term, variables, way) for term in formula.args)
    if formula.is_Mul:
        factor, rest = formula.as_independent(*variables, as_Add=False)
        return not rest.is_Mul and bends(rest, variables, way * (sign(factor) or 0))
    inner = formula.args[0]
    if isinstance(formula, sympy.exp):
        return way == CONVEX and bends(inner, variables, CONVEX)
    if isinstance(formula, sympy.log):
        return way == CONCAVE and bends(inner, variables, CONCAVE)
    if isinstance(formula, sympy.cosh) or (formula.is_Pow and formula.exp.is_even):
        rising = isinstance(formula, sympy.cosh) or formula.exp.is_positive
        convex = bends(inner, variables, CONVEX)
        signed = inner.is_nonnegative or bends(inner, variables, CONCAVE)
        return bool(way == CONVEX and rising and convex and signed)
    if formula.is_Pow and formula.exp.is_Rational and 0 < formula.exp < 1:
        if way == CONCAVE:
            return bends(inner, variables, CONCAVE)
        return formula.exp == sympy.S.Half and _is_norm(Smooth(inner, variables))
    return False


def _block_is_concave(block: Block, conjugate: Conjugate) -> bool:
    if bends(block.formula, tuple(block.variables), CONCAVE):
        return True
    if len(block.indices) > 1:
        return False
    box = [(conjugate.lows[block.indices], conjugate.highs[block.indices])]
    second = block.gradient[0].diff(*block.variables)
    (low, high), _ = BoundFunction([second, block.formula], block.variables)(box)
    singular = block.formula.has(sympy.tan, sympy.cot) or any(
        p.exp.is_negative and p.base.is_nonzero is None for p in block.formula.atoms(sympy.Pow)
    )
    return bool(high[0] <= 0 and (np.isfinite(low[0]) or not singular))


@functools.lru_cache(maxsize=1024)
def is_concave(constraint: Constraint, conjugate: Conjugate) -> bool:
    """Whether the set where it holds is convex for that reason, within the conjugate's domain."""
    blocks = (_block_is_concave(block, conjugate) for block in constraint.blocks)
    return _polynomial_bends(constraint, CONCAVE) and all(blocks)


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
