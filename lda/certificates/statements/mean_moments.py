"""Two upper bounds on the moment rate for a sample mean that no single point gives."""

from __future__ import annotations

from collections.abc import Sequence

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball, fraction
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import continuity, is_convex
from lda.certificates.exact import BITS, is_at_least, side
from lda.certificates.minimiser import Stationary
from lda.certificates.newton import Solution, unknowns
from lda.certificates.records import require
from lda.certificates.statement import Claim
from lda.certificates.statements.increments import IncrementStatement


def _holds_along(formula: Expr, at: Stationary, variable: Expr, way: int) -> bool:
    """Whether a constraint stays positive on the half-line from a point: it is convex there, and
    does not fall at the start.
    """
    if not formula.has(variable):
        return True
    step = sympy.Dummy(nonnegative=True)
    along = formula.xreplace({**at.point, variable: at.point[variable] + way * step})
    if continuity(along, [step]) != sympy.true or not is_convex(along, {step: Interval(ZERO, oo)}):
        return False
    start = {step: ZERO}
    return side(along.xreplace(start)) == 1 and is_at_least(along.diff(step).xreplace(start))


def falls_without_limit(at: Stationary) -> bool:
    """Whether the piece holds a half-line from this point on which the exponent tends to −∞.

    Far along one independent coordinate, the slope of Λ* is at most the end of the domain of Λ. So
    Λ*(x) + shift·x falls without limit if −shift lies beyond that end.
    """
    piece = at.piece
    for term, block, _ in piece.arguments(at.duals):
        variable = piece.levels.get(axis := block.axes[0])
        for way in (-1, 1) if len(block.axes) == 1 and variable in at.point else ():
            is_beyond = side(-term.shift[axis], block.law.domain.end(way)) == way
            if is_beyond and all(
                _holds_along(g.formula, at, variable, way) for g in piece.constraints
            ):
                return True
    return False


def mean_of(statement: IncrementStatement, at: Stationary) -> list[Expr]:
    """Every coordinate of a point, including those that its piece has minimised out."""
    given, shift = {**at.piece.pinned, **at.point}, at.piece.terms[0].shift
    known = {i: given[x] for i, x in enumerate(statement.problem.variables) if x in given}
    for block in (block for block in statement.blocks if not known.keys() >= set(block.axes)):
        theta = [at.dual(i) - shift[i] for i in block.axes]
        require(block.admits(theta), "a point has no finite mean")
        known = dict(zip(block.axes, block.slopes(theta), strict=True)) | known
    return [known[i] for i in range(statement.law.dimension)]


def balanced_ceiling(
    statement: IncrementStatement, claim: Claim, points: Sequence[Stationary]
) -> Expr:
    """No twist has a moment rate above Σ wᵢ·Λ*(xᵢ) + (r − 1)·Λ*(Σ wᵢ·xᵢ), for points xᵢ that the
    event attains: its infimum is at most its mean exponent on them, and θ·x − Λ(θ) ≤ Λ*(x).

    The points' values are those under the claim's twist, and its times are the weights.
    """
    is_weighted = len(claim.times) == len(points) and all(map(is_at_least, claim.times))
    require(is_weighted and side(total := sympy.Add(*claim.times)) == 1, "a point has no weight")
    used = [(w / total, at) for w, at in zip(claim.times, points, strict=True) if w != 0]
    require(not any(at.value.is_infinite for _, at in used), "a point has an infinite exponent")
    means = [[w * x for x in mean_of(statement, at)] for w, at in used]
    centre, (theta,) = [sympy.Add(*column) for column in zip(*means, strict=True)], claim.twists
    gain = statement.cgf(theta) - sympy.Add(*map(sympy.Mul, theta, centre))
    for block in statement.blocks:
        x, own = ([whole[i] for i in block.axes] for whole in (centre, theta))
        if not all(sympy.expand_mul(a - b) == 0 for a, b in zip(block.slopes(own), x, strict=True)):
            # Newton's method starts just off 0, where the formula of Λ may be 0/0.
            starts = (fraction(ball(t, BITS).mid()) or sympy.Rational(1, 10**12) for t in own)
            start = dict(zip(unknowns(len(x)), starts, strict=True))
            equations = [s - value for s, value in zip(block.slopes(list(start)), x, strict=True)]
            own = list(Solution(equations, start).values.values())
        require(block.admits(own), "the mean of the points has no twist")
        gain += sympy.Add(*map(sympy.Mul, own, x)) - block.value(own)
    return sympy.Add(*(w * at.value for w, at in used)) + (claim.moment - 1) * gain
