"""An exponent on one smooth piece of an event, in the one form that every problem takes.

At a point z of the piece, the exponent is the supremum over the duals μ of the Lagrangian

    μ·level(z) − Σ duration(z)·Λ(μ − shift) + rest(z),

which is concave in μ. For a sample mean the level is x and the duration 1, so this is Λ*(x). For a
walk they are e(t) and t. Any one μ bounds the exponent from below, and that is all that most of the
checker uses.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy
from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import is_certified, is_closed, numeric, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import gradient
from lda.calculus.formulas.normal_form import Inequality
from lda.certificates.exact import side
from lda.certificates.records import require
from lda.models.core.cumulant import Cumulant

Point = tuple[Expr, ...]


class _Derivatives:
    """A formula as a kernel. It is differentiated once, however many arguments it is given."""

    certified = True

    def __init__(self, formula: Expr, names: Sequence[Expr]) -> None:
        self._names, self._formulas = names, {(0,) * len(names): formula}
        self._functions: dict[tuple[int, ...], BallFunction] = {}

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        if order not in self._formulas:
            axis = max(i for i, k in enumerate(order) if k)
            lower = self.integral(tuple(k - (i == axis) for i, k in enumerate(order)), self._names)
            self._formulas[order] = gradient(lower, [self._names[axis]])[0]
        swaps = {
            name: value for name, value in zip(self._names, point, strict=True) if name != value
        }
        return self._formulas[order].xreplace(swaps)

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        if order not in self._functions:
            self._functions[order] = BallFunction([self.integral(order, self._names)], self._names)
        return self._functions[order](point, bits)[0]

    def shifted(self, point: tuple[Expr, ...]) -> _Derivatives:
        moved = list(map(sympy.Add, self._names, point))
        return _Derivatives(self.integral((0,) * len(point), moved), self._names)


@dataclass(frozen=True, eq=False)
class Block:
    """A term of Λ: the cgf of some coordinates that are independent of the others."""

    law: Cumulant
    axes: tuple[int, ...]
    has_faces: bool = True
    """Whether Λ* at an atom on an end of the support is the cost of staying there."""

    @cached_property
    def formula(self) -> Expr:
        require(is_certified(self.law.cgf), "Λ is computed numerically, with no proved error")
        return self.law.cgf

    @cached_property
    def _node(self) -> Expr:
        return numeric(_Derivatives(self.formula, self.law.thetas), self.law.thetas)

    @cached_property
    def _is_short(self) -> bool:
        return bool(self.formula.is_polynomial(*self.law.thetas))

    @cached_property
    def _function(self) -> BallFunction:
        return BallFunction([self.formula, self.law.finite], self.law.thetas)

    def _at(self, theta: Sequence[Expr], is_slope: bool) -> list[Expr]:
        """Algebra can use the formula only at a closed point. Elsewhere one node saves time."""
        names = self.law.thetas
        is_exact = all(is_closed(part) and not variables(part) for part in theta)
        formula = self.formula if is_exact or self._is_short else self._node
        values = dict(zip(names, theta, strict=True))
        return [
            part.xreplace(values) for part in (gradient(formula, names) if is_slope else [formula])
        ]

    def end_at(self, theta: Sequence[Expr]) -> list[int]:
        """The sides on which an exact θ is an end that the domain holds."""
        if len(self.axes) > 1 or variables(theta[0]):
            return []
        domain = self.law.domain
        return [s for s in (-1, 1) if domain.holds(s) and side(theta[0], domain.end(s)) == 0]

    def _is_removable(self, theta: Expr) -> bool:
        """Whether the formula is 0/0 at a fraction inside the domain, where Λ itself is smooth."""
        if not theta.is_Rational or self._is_short or not is_closed(self.formula):
            return False
        return self._surrounds(theta) and not self._function([ball(theta, 512)], 512)[0].is_finite()

    def is_special(self, theta: Sequence[Expr]) -> bool:
        """Where the formula may have no value, but the law knows its limit."""
        if len(self.axes) > 1:
            return False
        return bool(theta[0] == 0 or self.end_at(theta) or self._is_removable(theta[0]))

    def value(self, theta: Sequence[Expr]) -> Expr:
        is_special = self.is_special(theta) or all(part == 0 for part in theta)
        return self.law.cgf_at(*theta) if is_special else self._at(theta, False)[0]

    def slopes(self, theta: Sequence[Expr]) -> list[Expr]:
        if self.is_special(theta):
            return [self.law.mean_at(theta[0])]
        return self._at(theta, True)

    def enclose(self, theta: Sequence[arb], bits: int) -> arb:
        """Λ on these balls; not finite unless they lie in its domain."""
        if all(part.is_zero() for part in theta):
            return ball(self.law.log_mass, bits)
        value, inside = self._function(theta, bits)
        return value if inside == 1 else arb.nan()

    def _surrounds(self, theta: Expr) -> bool:
        return all(side(self.law.domain.end(way), theta) == way for way in (-1, 1))

    def admits(self, theta: Sequence[Expr]) -> bool:
        """True only if Λ is proved finite there."""
        if len(self.axes) == 1:
            return bool(self.end_at(theta)) or self._surrounds(theta[0])
        balls = (self.enclose([ball(t, bits) for t in theta], bits) for bits in (128, 512, 2048))
        return any(value.is_finite() for value in balls)

    def excludes(self, theta: Sequence[Expr]) -> bool:
        """True only if Λ is proved infinite there."""
        if len(self.axes) > 1:
            return False
        domain = self.law.domain
        sides = ((s, side(theta[0], domain.end(s))) for s in (-1, 1))
        return any(found == s or (found == 0 and not domain.holds(s)) for s, found in sides)


@dataclass(frozen=True)
class Term:
    duration: Expr
    shift: Point


@dataclass(frozen=True, eq=False)
class Piece:
    """The points at which every constraint holds, and the exponent there."""

    ranges: Mapping[Expr, Interval]
    """The variables. Outside its range, a variable breaks a constraint or costs ∞."""
    constraints: tuple[Inequality, ...]
    rest: Expr = ZERO
    levels: Mapping[int, Expr] = field(default_factory=dict)
    """By the axis of each dual. On the other axes of Λ the dual is 0."""
    terms: tuple[Term, ...] = ()
    blocks: tuple[Block, ...] = ()
    is_one_sided: bool = False
    """Whether it is enough to pass the level. Then the duals are not negative."""
    pinned: Mapping[Expr, Expr] = field(default_factory=dict)
    """The variables that were fixed, with their values."""
    infinite_duals: Mapping[int, Expr] = field(default_factory=dict)
    equations: frozenset[Expr] = frozenset()
    """Linear constraints that hold with equality, and whose zeros the event can still reach."""
    floor: Expr = -oo
    """A lower bound on the exponent that the statement itself has proved."""
    sign: int = 1
    """−1 on the lower of two boundaries, where the exponent is that of the negated path."""

    @cached_property
    def variables(self) -> list[Expr]:
        return list(self.ranges)

    @cached_property
    def names(self) -> dict[str, Expr]:
        """The ends of the ranges, as a certificate may name them: t_low, t_high."""
        ends = (
            (z, word, held.end(way))
            for z, held in self.ranges.items()
            for word, way in (("low", -1), ("high", 1))
        )
        return {f"{z.name}_{word}": end for z, word, end in ends if not end.is_infinite}

    def arguments(self, duals: Sequence[Expr]) -> Iterator[tuple[Term, Block, list[Expr]]]:
        """Where each block of Λ is taken, in each term."""
        given = dict(zip(self.levels, duals, strict=True))
        for term in self.terms:
            for block in self.blocks:
                yield term, block, [given.get(i, ZERO) - term.shift[i] for i in block.axes]

    def lagrangian(self, duals: Sequence[Expr], multipliers: Sequence[Expr] = ()) -> Expr:
        """As a formula in the variables, less the multipliers times the constraints."""
        return sympy.Add(
            self.rest,
            *map(sympy.Mul, duals, self.levels.values()),
            *(-term.duration * block.value(at) for term, block, at in self.arguments(duals)),
            *(
                -weight * g.formula
                for weight, g in zip(multipliers, self.constraints, strict=False)
            ),
        )

    def dual_slopes(self, duals: Sequence[Expr]) -> list[Expr]:
        """The Lagrangian's derivatives in the duals."""
        slopes = dict(self.levels)
        for term, block, at in self.arguments(duals):
            for i, slope in zip(block.axes, block.slopes(at), strict=True):
                if i in slopes:
                    slopes[i] -= term.duration * slope
        return list(slopes.values())

    def cgfs(self, duals: Sequence[arb], bits: int) -> list[arb]:
        """Λ(μ − shift) for each term; not finite unless these duals are allowed."""
        given, zero = dict(zip(self.levels, duals, strict=True)), arb(0)
        if self.is_one_sided and not all(dual >= 0 for dual in duals):
            return [arb.nan()] * len(self.terms)

        def value(term: Term, block: Block) -> arb:
            at = [given.get(i, zero) - ball(term.shift[i], bits) for i in block.axes]
            return block.enclose(at, bits)

        with precision(bits):
            return [sum((value(term, b) for b in self.blocks), zero) for term in self.terms]

    def reduced(self) -> Piece:
        """With the blocks that need no dual moved into the rest: those that no level mentions,
        and those whose level is all that an atom on the end of the support can reach.
        """
        rest, levels, infinite, kept = self.rest, dict(self.levels), dict(self.infinite_duals), []
        terms = [term for term in self.terms if term.duration != 0]
        for block in self.blocks:
            shifts = [(t.duration, [-t.shift[i] for i in block.axes]) for t in terms]
            if levels.keys().isdisjoint(block.axes):
                rest -= sympy.Add(*(duration * _idle(block, at) for duration, at in shifts))
            elif way := self._face(block):
                end, mass = block.law.support.end(way), block.law.support.mass(way)
                rest -= sympy.Add(*(d * (at * end + sympy.log(mass)) for d, (at,) in shifts))
                infinite[block.axes[0]] = way * oo
                del levels[block.axes[0]]
            else:
                kept.append(block)
        return replace(
            self,
            rest=rest,
            levels=levels,
            terms=tuple(terms),
            blocks=tuple(kept),
            infinite_duals=infinite,
        )

    def _face(self, block: Block) -> int:
        if len(block.axes) > 1 or not block.has_faces:
            return 0
        level, support = self.levels[block.axes[0]], block.law.support
        duration = sympy.Add(*(term.duration for term in self.terms))
        for way in (1,) if self.is_one_sided else (1, -1):
            if support.mass(way) != 0 and duration != 0:
                excess = sympy.expand_mul(level - duration * support.end(way))
                if not variables(excess) and side(excess) == 0:
                    return way
        return 0

    def at(self, variable: Expr, value: Expr) -> Piece:
        """The part of the piece where a variable has this value."""
        put = {variable: value}
        return replace(
            self,
            ranges={name: held for name, held in self.ranges.items() if name != variable},
            constraints=tuple(
                Inequality(g.formula.xreplace(put), g.strict) for g in self.constraints
            ),
            rest=self.rest.xreplace(put),
            levels={i: level.xreplace(put) for i, level in self.levels.items()},
            terms=tuple(replace(t, duration=t.duration.xreplace(put)) for t in self.terms),
            pinned={**self.pinned, **put},
        ).reduced()

    def split_at_end(self, axis: int, way: int) -> tuple[Piece, Piece]:
        """The part where a variable is at one end of its range, and the part where it is not.

        Without faces a range is only closed for its lower bound: the event may lack that end, and
        the value there need not be a limit of the exponent, as it is not at time 0.
        """
        require(all(block.has_faces for block in self.blocks), "this law has no faces")
        require(0 <= axis < len(self.ranges) and way in (-1, 1), "a face has no such axis or side")
        variable = self.variables[axis]
        held = self.ranges[variable]
        require(held.holds(way), "a face is at an end that cannot be reached")
        opened = replace(held, holds_high=False) if way > 0 else replace(held, holds_low=False)
        return self.at(variable, held.end(way)), replace(
            self, ranges={**self.ranges, variable: opened}
        )


def _idle(block: Block, theta: Sequence[Expr]) -> Expr:
    """The infimum of Λ*(x) − θ·x over all x is −Λ(θ)."""
    if all(part == 0 for part in theta) or block.admits(theta):
        return block.value(theta)
    require(block.excludes(theta), "a twist could not be placed inside or outside the domain of Λ")
    return oo
