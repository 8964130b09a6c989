"""Checking a minimiser: that it solves its equations, and that the event can reach it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.definite import is_definite
from lda.calculus.arithmetic.implicit import is_certified, variables
from lda.calculus.formulas.curvature import continuity, gradient
from lda.certificates.exact import BITS, Names, finite, is_at_least, side
from lda.certificates.exponent import Block, Piece, Point
from lda.certificates.newton import Solution, unknowns
from lda.certificates.records import Minimiser, require


@dataclass(frozen=True, eq=False)
class Context:
    """What the rate's certificate has shown, for the certificate of a moment to build on."""

    names: Names = field(default_factory=dict)
    zeros: Sequence[Expr] = ()
    """Constants that are 0, because the rate's minimisers solve their equations."""
    multiples: Sequence[Expr] = ()

    @cached_property
    def _known(self) -> set[Expr]:
        return {_spread(c * zero) for zero in self.zeros for c in (1, *self.multiples)}

    def vanishes(self, constant: Expr) -> bool:
        return constant == 0 or _spread(constant) in self._known or side(constant) == 0


def _spread(constant: Expr) -> Expr:
    """Products multiplied out, but not inside any function."""
    return sympy.Add(*(sympy.expand_mul(t, deep=False) for t in sympy.Add.make_args(constant)))


@dataclass(frozen=True, eq=False)
class Stationary:
    """A point with allowed duals, at which they maximise the Lagrangian. So `value` is the exponent
    there. The multipliers are not negative, and each is 0 unless its constraint is.
    """

    piece: Piece
    record: Minimiser
    point: dict[Expr, Expr]
    duals: Point
    multipliers: Point
    equations: Sequence[Expr]
    is_regular: bool
    """Whether the interval Newton step solved for every coordinate."""

    @cached_property
    def value(self) -> Expr:
        value = self.piece.lagrangian(self.duals).xreplace(self.point)
        is_real = value == -sympy.oo or ball(value, BITS).is_finite()
        require(is_real and is_certified(value), "the exponent at a minimiser has no proved value")
        return value

    def dual(self, axis: int) -> Expr:
        given = dict(zip(self.piece.levels, self.duals, strict=True))
        return {**given, **self.piece.infinite_duals}.get(axis, ZERO)

    @cached_property
    def is_attained(self) -> bool:
        """Whether the interior of the piece has points whose exponent comes close to this value.

        The lower bound of a large-deviations principle holds only for open sets. Where the
        equations are regular, they can be solved again with each active constraint slightly
        positive. Otherwise the exponent must be continuous, and some direction must lead inward,
        along any equations that the piece allows.
        """
        piece, tight = self.piece, []
        pairs = list(zip(piece.constraints, self.multipliers, strict=True))
        zeros = {way * g.formula for g, weight in pairs if weight != 0 for way in (1, -1)}
        for g, _ in pairs:
            found = 0 if g.formula in zeros else side(g.formula.xreplace(self.point))
            is_fixed = not variables(g.formula) or g.formula in piece.equations
            if found not in (0, 1) or (found == 0 and g.strict and is_fixed):
                return False
            if found == 0 and variables(g.formula):
                tight.append(g.formula)
        if not all(side(term.duration.xreplace(self.point)) == 1 for term in piece.terms):
            return False
        if self.is_regular and len(tight) == sum(weight != 0 for weight in self.multipliers):
            return True
        direction = list(map(sympy.Rational, self.record.inward))
        if piece.equations.issuperset(tight):
            direction = []

        def is_inward(g: Expr) -> bool:
            rise = sympy.Add(*map(sympy.Mul, gradient(g, piece.variables), direction))
            return side(rise.xreplace(self.point)) == (0 if g in piece.equations else 1)

        blocks = piece.arguments(self.duals) if tight else ()
        return all(map(is_inward, tight)) and all(
            _is_open(b, at, piece.levels) for _, b, at in blocks
        )


def _is_open(block: Block, theta: Sequence[Expr], axes: Container[int]) -> bool:
    """Whether Λ* is finite all around the mean under this twist, along these axes."""
    if len(block.axes) == 1:
        return side(block.law.support.low, block.law.support.high) == -1
    names = block.law.thetas
    at = dict(zip(names, theta, strict=True))
    own = [name for name, i in zip(names, block.axes, strict=True) if i in axes]
    rows = (gradient(slope, own) for slope in gradient(block.formula, own))
    return is_definite([[ball(entry.xreplace(at), BITS) for entry in row] for row in rows])


def dual_ends(piece: Piece, duals: Sequence[Expr]) -> dict[int, set[int]]:
    """By the place of each dual that is exactly at an end of its range, the sides that it is on."""
    places = {axis: k for k, axis in enumerate(piece.levels)}
    ends = {k: {-1} for k, dual in enumerate(duals) if piece.is_one_sided and dual == 0}
    for _, block, at in piece.arguments(duals):
        if sides := block.end_at(at):
            ends.setdefault(places[block.axes[0]], set()).update(sides)
    return ends


def _is_smooth(formulas: Iterable[Expr], point: dict[Expr, Expr]) -> bool:
    """Whether they are defined at the point. A ball that meets a pole or a cut is not finite."""
    return all(
        ball(formula.xreplace(point), BITS).is_finite()
        and continuity(formula, list(point)) != sympy.false
        for formula in formulas
    )


@lru_cache(maxsize=256)
def stationary(piece: Piece, record: Minimiser, context: Context, is_witness: bool) -> Stationary:
    """The exact point that a record stands for. A witness need not be stationary in the point."""
    sizes = len(piece.ranges), len(piece.levels), len(piece.constraints)
    parts = record.point, record.duals, record.multipliers
    require(sizes == tuple(map(len, parts)), "a minimiser has the wrong number of coordinates")
    centre: dict[Expr, Expr] = {}
    names = {**context.names, **piece.names}

    def read(text: str) -> Expr:
        value = finite(text.removeprefix("~"), names)
        if not text.startswith("~"):
            return value
        require(value.is_Rational, "an approximate number is not a decimal")
        (name,) = unknowns(1)
        centre[name] = value
        return name

    coordinates, duals, multipliers = (tuple(map(read, part)) for part in parts)
    point, ends = dict(zip(piece.variables, coordinates, strict=True)), dual_ends(piece, duals)
    slopes = [] if is_witness else gradient(piece.lagrangian(duals, multipliers), piece.variables)
    dual_slopes = [slope.xreplace(point) for slope in piece.dual_slopes(duals)]
    active = [
        g.formula for g, weight in zip(piece.constraints, multipliers, strict=True) if weight != 0
    ]
    equations = [
        *(slope.xreplace(point) for slope in slopes),
        *(slope for k, slope in enumerate(dual_slopes) if k not in ends),
        *(g.xreplace(point) for g in active),
    ]
    require(
        is_certified(sympy.Tuple(*equations)), "an equation holds a number with no proved error"
    )
    unsolved = [f for f in equations if not f.free_symbols.isdisjoint(centre)]
    require(len(unsolved) == len(centre), "a minimiser has not as many equations as unknowns")
    given = (f for f in equations if f.free_symbols.isdisjoint(centre))
    require(all(map(context.vanishes, given)), "an exact point does not solve its equations")
    exact = Solution(unsolved, centre).values if centre else {}

    def solved(values: Iterable[Expr]) -> Point:
        return tuple(value.xreplace(exact) for value in values)

    is_regular = len(unsolved) == sum(sizes[:2]) + len(active) == len(equations)
    point = dict(zip(point, solved(coordinates), strict=True))
    found = Stationary(
        piece, record, point, solved(duals), solved(multipliers), solved(equations), is_regular
    )
    require(all(map(is_at_least, found.multipliers)), "a multiplier is negative")
    require(not piece.is_one_sided or all(map(is_at_least, found.duals)), "a dual is negative")
    require(
        all(block.admits(at) for _, block, at in piece.arguments(found.duals)),
        "a dual is outside the domain of Λ",
    )
    for k, sides in ends.items():
        outward = side(dual_slopes[k].xreplace(exact))
        require(outward in (0, *sides), "a dual is held at an end that it would leave")
    require(
        _is_smooth([*active, *piece.levels.values()], point), "a minimiser is at a kink or a pole"
    )
    return found
