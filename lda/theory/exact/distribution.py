"""The probability of a region, from the smaller tail at each of its ends."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision, rising_precisions
from lda.calculus.arithmetic.constants import ZERO, between, is_finite, order, to_float, to_rational
from lda.calculus.arithmetic.implicit import is_certified, is_costly
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import choice, relation
from lda.calculus.integration.piece import X
from lda.calculus.inversion.tables import Allowance, TooManyPointsError
from lda.errors import PrecisionError, UnsupportedError
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.theory.exact.algebra import reflected
from lda.theory.exact.contour import Value
from lda.theory.exact.laws import refusal, transform_of
from lda.theory.exact.leaves import exactly
from lda.theory.exact.tail import Search, Tail, first_point
from lda.theory.exact.transform import Transform

EFFORT = 1.0
"""The seconds that one route may take for one tail, as predicted from its nodes."""
_SLACK_BITS = 12
"""A tail is seldom further than this below Chernoff's bound."""
_MOST_PASSES = 4
_MOST_LISTED = 1e6
_PLAINLY_SMALL = 0.2
_MOST_QUADRATURE_BITS = 400


@contextmanager
def working(bits: int) -> Iterator[None]:
    """Floats overflow on the way to a saddle point, and every result is checked to be finite."""
    with precision(32 * math.ceil(bits / 32) + 96), np.errstate(all="ignore"):
        yield


@dataclass(frozen=True)
class Integral:
    """A tail of a single draw, which is an integral of its density."""

    formula: Expr

    @cached_property
    def bound(self) -> arb:
        return self._ball(16).abs_upper()

    @property
    def difficulty(self) -> arb:
        return self.bound

    def _ball(self, bits: int) -> arb:
        most = _MOST_QUADRATURE_BITS if is_costly(self.formula) else 4 * bits + 4096
        for level in rising_precisions(min(bits + 8, most), most):
            if (found := ball(self.formula, level)).rel_accuracy_bits() >= bits:
                break
        return found

    def value(self, tolerance: arb, enough: float = math.inf) -> Value:
        bits = float((self.bound / tolerance).log()) / math.log(2) if self.bound > 0 else 0
        found = self._ball(max(16, math.ceil(bits) + 2))
        if self.formula == 0:
            return Value(found)
        return Value(found, is_certified(self.formula), ("integration of the density",))


@dataclass(frozen=True)
class Chance:
    """A probability as whole + rest, so that one near 1 keeps the digits of its distance from 1."""

    whole: int
    rest: Value

    @property
    def ball(self) -> arb:
        return self.rest.ball + self.whole

    @property
    def logarithm(self) -> arb:
        return self.rest.ball.log1p() if self.whole == 1 else self.ball.log()

    @property
    def size(self) -> arb:
        """What the error is to be small against."""
        return abs(self.rest.ball).min(abs(self.ball))


class Distribution:
    """Of a sum of n increments of a law, if it has one. `centre` lies inside its support."""

    def __init__(
        self,
        transform: Transform,
        centre: Expr,
        search: Search,
        law: Increments | None = None,
        n: int = 1,
    ) -> None:
        self.transform, self.centre, self.search = transform, centre, search
        self._mean = n * law.mean if isinstance(law, Law) else None
        is_single = n == 1 and not transform.support.discrete
        self._single = law if is_single and isinstance(law, Law) else None
        self.sides = {1: transform, -1: reflected(transform)}

    @classmethod
    def of(cls, law: Increments, n: int, effort: float = EFFORT) -> Distribution:
        with working(64):
            transform = transform_of(law, n)
            low, high = transform.support.low, transform.support.high
            centre = to_rational(n * law.mean, 200) if is_finite(law.mean) else low
            if order(low, high) and not Interval(low, high).surrounds(centre):
                centre = between(low, high)
            search = Search(to_float(law.spread) * math.sqrt(n), effort)
            return cls(transform, centre, search, law, n)

    def with_effort(self, share: float) -> Distribution:
        other = copy.copy(self)
        other.search = replace(self.search, effort=share * self.search.effort)
        return other

    def tail(self, level: Expr, side: int, closed: bool, power: int = 0) -> Tail | Integral:
        """Beyond the level on one side."""
        found = Tail(self.sides[side], side * level, closed, power, self.search)
        if self._single is None or found.is_empty:
            return found
        excess = side * (X - level)
        beyond = relation(excess, ZERO, ">=" if closed else ">")
        try:
            image = self._single.map(choice(beyond, excess**power, ZERO)).measure
            parts = [part for part in image.parts if part.statistics[0] != 0]
            return Integral(sympy.Add(*(part.moment(power, not power) for part in parts)))
        except UnsupportedError:
            self._single = None
            return found

    def _smaller_tail(self, level: Expr, closed: bool) -> tuple[int, Tail | Integral]:
        """Where neither is small, the one with the larger twist, which takes fewer nodes."""
        if Tail(self.sides[-1], -level, not closed, 0, self.search).is_empty:
            return -1, Integral(ZERO)
        upper = self.tail(level, 1, closed)
        if upper.bound < _PLAINLY_SMALL:
            return 1, upper
        tails = {1: upper, -1: self.tail(level, -1, not closed)}
        if not any(tail.bound.is_finite() for tail in tails.values()):
            raise refusal("a sum whose tails are both heavy")
        return min(tails.items(), key=lambda pair: pair[1].difficulty)

    def _cuts(self, part: Interval) -> list[tuple[int, Expr, bool]]:
        """The interval as signed events S ≥ end or S > end; none if it plainly holds no mass."""
        support, atomic = self.transform.support, self.transform.atomic
        ends = [(1, part.low, part.holds_low), (-1, part.high, not part.holds_high)]
        if part.is_point and atomic is None:
            return []
        lattice = atomic.support.atoms if atomic and (support.discrete or part.is_point) else None
        if lattice and is_finite(part.low) and lattice.span is not None:
            first = first_point(lattice, *ends[0][1:]) if lattice.span else lattice.origin
            return ends if first in part else []
        return ends

    def _atom(self, point: Expr) -> list[tuple[int, Tail | Integral]]:
        """The mass at a point, from the atoms alone, where there is a density too."""
        atomic = self.transform.atomic
        if atomic in (None, self.transform) or not self._cuts(Interval.closed(point, point)):
            return []
        side = order(point, self.centre) or 1
        atoms = self.sides[side].atomic or self.transform
        return [(s, Tail(atoms, side * point, s > 0, 0, self.search)) for s in (1, -1)]

    def probability(self, parts: Sequence[Interval], bits: int) -> Chance:
        """Of disjoint intervals, to so many bits if the effort allows."""
        with working(bits):
            whole, terms = 0, []
            for part in parts:
                if part.is_point and (atom := self._atom(part.low)):
                    terms += atom
                    continue
                for sign, end, closed in self._cuts(part):
                    if end.is_infinite:
                        whole += sign * bool(end < 0)
                        continue
                    side, tail = self._smaller_tail(end, closed)
                    whole += sign * (side < 0)
                    terms.append((sign * side, tail))
        found = combined(whole, terms, bits)
        if found.rest.ball.rad() > 0 and found.ball.contains(0) and self._misses(parts):
            return Chance(0, Value(arb(0), False, ("a list of all the atoms",)))
        return found

    def _misses(self, parts: Sequence[Interval]) -> bool:
        """Whether the atoms can all be listed, and none lies in these intervals."""
        if not self.transform.support.span:
            return False
        try:
            with working(64):
                table = self.transform.table(0.0, Allowance(_MOST_LISTED))
        except (TooManyPointsError, PrecisionError):
            return False
        lattice, half = self.transform.support.atoms, self.transform.support.span / 2
        assert lattice is not None
        for part in parts:
            low, high = (
                to_float(first_point(lattice, end, closed) - half - table.origin)
                if is_finite(end)
                else float(end)
                for end, closed in ((part.low, part.holds_low), (part.high, not part.holds_high))
            )
            if ((table.points > low) & (table.points < high)).any():
                return False
        return not table.lost and table.tie < half / 4

    def mean_excess(self, level: Expr, bits: int) -> Value:
        """E (S − level)⁺, which is also mean − level + E (level − S)⁺."""
        with working(bits):
            if self._mean == sympy.oo:
                return Value(arb.pos_inf())
            above, under = (self.tail(level, side, False, power=1) for side in (1, -1))
            is_easier = not above.bound.is_finite() or order(level, self.centre) < 0
            if self._mean is None or not (is_easier and under.bound.is_finite()):
                if not above.bound.is_finite():
                    raise refusal("the shortfall of this heavy tail")
                return combined(0, [(1, above)], bits).rest
            rest = Value(exactly(self._mean - level), is_certified(self._mean))
            return combined(0, [(1, under)], bits + _SLACK_BITS).rest + rest


def combined(whole: int, terms: Sequence[tuple[int, Tail | Integral]], bits: int) -> Chance:
    """A whole number plus signed tails. Where they cancel, the tolerance is lowered to match."""
    with working(bits):
        largest = max((tail.bound for _, tail in terms), default=arb(0))
        size = largest.min(arb(1) if whole else largest) * arb(2) ** -_SLACK_BITS
    best = Chance(whole, Value(arb(0)))
    for attempt in range(_MOST_PASSES if largest > 0 else 0):
        with working(bits + int(float((largest / size).log()) / math.log(2))):
            tolerance = size * arb(2) ** -bits
            enough = bits if len(terms) == 1 else math.inf
            values = (tail.value(tolerance / len(terms), enough) * sign for sign, tail in terms)
            found = Chance(whole, sum(values, Value(arb(0))))
            error = found.rest.ball.rad()
            if not error.is_finite():
                raise PrecisionError("The transform cannot be evaluated there. Use estimate.")
            best = found if not attempt or error < best.rest.ball.rad() else best
            if error > tolerance or error <= found.size.lower() * arb(2) ** -bits:
                break
            size = (
                found.size.lower() / 2 if found.size > 0 else tolerance * arb(2) ** (-64 << attempt)
            )
    return best
