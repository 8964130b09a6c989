"""Lower bounds from convexity: a convex function is least where it is stationary."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, islice, product

import sympy
from flint import arb, arb_mat
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.definite import is_definite, is_semidefinite
from lda.calculus.arithmetic.implicit import is_certified, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import constant_hessian, continuity, gradient, is_convex
from lda.certificates.exact import BITS, finite, is_at_least, side
from lda.certificates.exponent import Piece
from lda.certificates.minimiser import Stationary, dual_ends
from lda.certificates.newton import unknowns
from lda.certificates.records import Empty, Neighbourhood, require

_MOST_WAYS = 16


def _require_inside(point: dict[Expr, Expr], piece: Piece) -> None:
    """Convexity was shown on the ranges, so only a point of them has a tangent plane below."""
    inside = (
        is_at_least(point[z], held.low) and is_at_least(held.high, point[z])
        for z, held in piece.ranges.items()
    )
    require(all(inside), "a point lies outside the range of its variables")


def _bent(at: Stationary) -> list[tuple[Expr, Expr]]:
    """The active constraints that are not proved concave, each with its multiplier."""
    pairs = zip(at.multipliers, at.piece.constraints, strict=True)
    active = ((weight, g.formula) for weight, g in pairs if weight != 0)
    return [(weight, g) for weight, g in active if not is_convex(-g, at.piece.ranges)]


def _is_posynomial(formula: Expr, piece: Piece) -> bool:
    """A constant plus Σ c·zᵖ with each c ≥ 0, in one variable z ≥ 0. It is convex in log z."""
    if len(piece.ranges) != 1:
        return False
    ((z, held),) = piece.ranges.items()
    terms = (term.as_coeff_exponent(z) for term in sympy.Add.make_args(sympy.expand_mul(formula)))
    return is_at_least(held.low) and all(
        not (c.has(z) or p.has(z)) and (p == 0 or is_at_least(c)) for c, p in terms
    )


def check_dominating(at: Stationary) -> None:
    """On the whole piece, the Lagrangian at this point's duals is at least its value here.

    Its excess over that value may first be divided by a positive duration, which keeps it
    stationary here and keeps its sign everywhere (Dinkelbach, 1967).
    """
    piece = at.piece
    lagrangian = piece.lagrangian(at.duals)
    terms = [*sympy.Add.make_args(lagrangian), -at.value]
    durations = (term.duration for term in piece.terms if term.duration.is_positive)
    divided = (sympy.Add(*(term / duration for term in terms)) for duration in durations)
    is_least = not _bent(at) and any(
        is_convex(formula, piece.ranges) for formula in chain([lagrangian], divided)
    )
    is_least = is_least or _is_posynomial(piece.lagrangian(at.duals, at.multipliers), piece)
    require(is_least, "a piece is not proved convex")
    _require_inside(at.point, piece)


def check_quadratic(at: Stationary) -> None:
    """With covariance Σ, the exponent at x + Σ·u is higher by a linear term and u·Σ·u/2. Less the
    constraints, whose weighted Hessian is G, that is convex if Σ − Σ·G·Σ is semidefinite.
    """
    piece, names = at.piece, unknowns(len(at.duals))
    is_mean = list(piece.levels.values()) == piece.variables and not piece.is_one_sided
    is_mean = is_mean and [term.duration for term in piece.terms] == [1]
    require(is_mean and not variables(piece.rest), "only a sample mean has a quadratic argument")
    bent = sympy.Add(*(weight * g for weight, g in _bent(at)))
    origin = dict.fromkeys(piece.variables, ZERO)
    covariance = constant_hessian(-piece.lagrangian(names).xreplace(origin), names)
    curvature = constant_hessian(bent, piece.variables)
    require(covariance and curvature, "the law is not normal, or a constraint is not quadratic")
    spread = sympy.SparseMatrix(covariance)
    total = (spread - spread * sympy.SparseMatrix(curvature) * spread).applyfunc(sympy.expand_mul)
    require(is_semidefinite(total.tolist()), "the multipliers leave a quadratic that is not convex")
    _require_inside(at.point, piece)


def _inside(held: Interval) -> list[Expr]:
    """Ways to write a point of an interval, whose sign SymPy knows from the assumptions."""
    return [
        held.end(way)
        - way * sympy.Dummy(**{"nonnegative" if held.holds(way) else "positive": True})
        for way in (-1, 1)
        if not held.end(way).is_infinite
    ]


def check_empty(piece: Piece, record: Empty) -> None:
    """At a point of the piece, a sum of constraints with weights ≥ 0 would be at least 0, and above
    0 if it holds a strict one.
    """
    weights = [finite(text, {}) for text in record.empty]
    require(
        len(weights) == len(piece.constraints), "there is not one multiplier for each constraint"
    )
    require(all(map(is_at_least, weights)), "a multiplier is negative")
    used = [
        (weight, g) for weight, g in zip(weights, piece.constraints, strict=True) if side(weight)
    ]
    total = sympy.Add(*(sympy.expand_mul(weight * g.formula, deep=False) for weight, g in used))
    is_strict = any(g.strict for _, g in used)
    require(is_certified(total), "a constraint holds a number with no proved error")
    if not variables(total):
        require(side(total) in ((-1, 0) if is_strict else (-1,)), "the constraints leave some room")
    elif not record.highest:
        ways = product(*(_inside(held) or [z] for z, held in piece.ranges.items()))
        signed = (
            total.xreplace(dict(zip(piece.ranges, way, strict=True)))
            for way in islice(ways, _MOST_WAYS)
        )
        is_empty = any(f.is_nonpositive if is_strict else f.is_negative for f in signed)
        require(is_empty, "the signs do not show a piece to be empty")
    else:
        require(
            len(record.highest) == len(piece.ranges), "a point has the wrong number of coordinates"
        )
        point = dict(
            zip(piece.variables, (finite(text, {}) for text in record.highest), strict=True)
        )
        _check_highest(piece, total, point, is_strict)


def _check_highest(piece: Piece, total: Expr, point: dict[Expr, Expr], is_strict: bool) -> None:
    """A concave sum is highest where it is flat, or rises only out of its range."""
    _require_inside(point, piece)
    require(is_convex(-total, piece.ranges), "the sum of the constraints is not proved concave")
    for (z, held), slope in zip(
        piece.ranges.items(), gradient(total, piece.variables), strict=True
    ):
        way = side(slope.xreplace(point))
        require(
            way == 0 or (way and side(point[z], held.end(way)) == 0), "a sum is higher elsewhere"
        )
        is_strict = is_strict or bool(way and not held.holds(way))
    highest = side(total.xreplace(point))
    require(highest == -1 or (highest == 0 and is_strict), "the constraints leave some room")


class Curvature:
    """The second derivatives of a piece's Lagrangian, in the variables, duals and multipliers."""

    def __init__(self, at: Stationary) -> None:
        piece, self.at = at.piece, at
        ends, given = dual_ends(piece, at.duals), [*at.duals, *at.multipliers]
        self.moving = [k not in ends for k in range(len(at.duals))] + [
            w != 0 for w in at.multipliers
        ]
        """Which duals and multipliers may move: those that are not at an end of their range."""
        values = [
            unknowns(1)[0] if moves else v for moves, v in zip(self.moving, given, strict=True)
        ]
        names = [
            *piece.variables,
            *(v for moves, v in zip(self.moving, values, strict=True) if moves),
        ]
        formula = piece.lagrangian(values[: len(at.duals)], values[len(at.duals) :])
        formulas = [*piece.levels.values(), piece.rest, *(term.duration for term in piece.terms)]
        require(
            all(continuity(f, piece.variables) != sympy.false for f in formulas),
            "the exponent has a kink",
        )
        entries = [entry for slope in gradient(formula, names) for entry in gradient(slope, names)]
        self._function = BallFunction([formula, *entries], names)

    def hessian(self, point: Sequence[arb], others: Sequence[arb]) -> arb_mat:
        """On balls for the variables, and for the duals and multipliers."""
        balls = [*point, *(v for moves, v in zip(self.moving, others, strict=True) if moves)]
        value, *entries = self._function(balls, BITS)
        require(value.is_finite(), "the exponent is not finite on a neighbourhood")
        return arb_mat(len(balls), len(balls), entries)

    def check(self, record: Neighbourhood) -> None:
        """Let the duals and multipliers move linearly with the point. While they stay allowed, the
        Lagrangian stays below the exponent on the piece. It is stationary at the minimiser, so if
        it is convex on the box, nothing there is lower.
        """
        at, size = self.at, len(self.at.point)
        slopes = [*record.dual_slopes, *record.multiplier_slopes]
        shape = len(record.dual_slopes), len(slopes), {len(record.radii), *map(len, slopes)}
        require(
            shape == (len(at.duals), len(self.moving), {size}),
            "a neighbourhood has the wrong shape",
        )
        require(all(radius > 0 for radius in record.radii), "a radius is not positive")
        slopes = [
            row if moves else (0.0,) * size for moves, row in zip(self.moving, slopes, strict=True)
        ]
        with precision(BITS):
            moves = [arb(0, radius) for radius in record.radii]
            point = [ball(z, BITS) + move for z, move in zip(at.point.values(), moves, strict=True)]
            others = [
                ball(value, BITS)
                + sum((arb(s) * move for s, move in zip(row, moves, strict=True)), arb(0))
                for value, row in zip((*at.duals, *at.multipliers), slopes, strict=True)
            ]
            duals, multipliers = others[: len(at.duals)], others[len(at.duals) :]
            require(all(weight >= 0 for weight in multipliers), "a multiplier turns negative")
            is_allowed = not any(self.moving[: len(duals)]) or all(
                value.is_finite() for value in at.piece.cgfs(duals, BITS)
            )
            require(is_allowed, "a dual leaves the domain of Λ")
            identity = [[float(i == j) for j in range(size)] for i in range(size)]
            path = arb_mat(
                [*identity, *(list(r) for m, r in zip(self.moving, slopes, strict=True) if m)]
            )
            hessian = path.transpose() * self.hessian(point, others) * path
            require(
                is_definite(hessian.tolist()), "the Lagrangian is not convex on a neighbourhood"
            )
