"""One upper tail of a measure: P(S > s), P(S ≥ s) or E(S − s)⁺, through its saddle point.

Twisting to the saddle point leaves nothing to cancel, so the relative error is the same at 1e-3
and at 1e-100000. The atoms are taken out and summed by themselves, with their ties exact.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import precision, rising_precisions
from lda.calculus.arithmetic.constants import ZERO, order, to_float, to_rational
from lda.calculus.inversion.nodes import EPSILON
from lda.calculus.inversion.tables import Allowance, Table, TooManyPointsError
from lda.calculus.inversion.trapezoid import below, lowest, with_error
from lda.models.core.support import Lattice
from lda.theory.exact.contour import FLOAT_BITS, Contour, Level, Value
from lda.theory.exact.leaves import exactly
from lda.theory.exact.transform import Transform

_BARRIER = 3.0
"""The weight that keeps θ from 0 and from the end of the domain, where many nodes would be needed.
It costs about as many factors of e in cancellation, so floats get half of it."""
_POINTS_A_SECOND = 6e6
_QUICK = 0.03
"""The share of the effort that balls may take where floats would do."""
_ROUGH = 18
"""With fewer bits than this, a shorter period and more nodes are worth a longer run."""
_PAST_FLOATS = 68
"""Where the digits asked for are out of reach, these bits may still beat floats by 6 digits."""
_ENOUGH = 2.0**-40
"""Once floats are this close, no other route in floats is tried."""


@dataclass(frozen=True)
class Search:
    """`scale` is of the order of the standard deviation. `effort` is the time that one route may
    take, in seconds as a model of its cost predicts them, so that no result depends on the clock.
    """

    scale: float
    effort: float
    _tables: dict[Transform, tuple[float, tuple[Table, Table] | None]] = field(
        default_factory=dict, init=False
    )

    def tables(self, transform: Transform, theta: float) -> tuple[Table, Table] | None:
        """Those of a twist nearby serve again, as they do in the search for a quantile."""
        before, found = self._tables.get(transform, (math.inf, None))
        if abs(before - theta) * self.scale > 1 + theta * self.scale / 8:
            before, found = theta, None
            with contextlib.suppress(TooManyPointsError):
                found = transform.tables(theta, Allowance(_POINTS_A_SECOND * self.effort))
        self._tables[transform] = before, found
        return found


def first_point(lattice: Lattice, level: Expr, closed: bool) -> Expr:
    """The least point of a lattice above a level; or at it, if closed."""
    steps = (level - lattice.origin) / lattice.span
    nearest = sympy.floor(to_rational(steps, 300) + sympy.S.Half)
    beyond = order(nearest, steps)
    return lattice.origin + lattice.span * (nearest + int(beyond < 0 or not (beyond or closed)))


class Tail:
    """E (S − level)₊ᵖᵒʷᵉʳ. For the power 0, `closed` says whether an atom at the level counts."""

    def __init__(
        self, transform: Transform, level: Expr, closed: bool, power: int, search: Search
    ) -> None:
        transform, shift = transform.unshifted
        self.transform, self._closed, self._search = transform, closed and not power, search
        support, level = transform.support, level - shift
        self.level = Level(level, level, ZERO, power)
        if support.span and support.atoms:
            start = first_point(support.atoms, level, self._closed)
            self.level, self._closed = Level(level, start, support.span, power), True
        room = order(support.high, self.level.start)
        self.is_empty = room < 0 or (room == 0 and not (self._closed and transform.atomic))
        self.exponent = cache(self._exponent)

    def _exponent(self, theta: float) -> arb:
        """Λ(θ) − θ·s: the logarithm of Chernoff's bound."""
        for bits in rising_precisions(160, 1024):
            with precision(bits):
                found = self.transform.log_mass(arb(theta)) - theta * exactly(self.level.start)
            if found.rel_one_accuracy_bits() > 64:
                break
        return found

    @cached_property
    def theta(self) -> float:
        """Near the saddle point. At the last atom there is none, so it aims a little lower."""
        edge, support = self.transform.edge(1), self.transform.support
        is_last = order(support.high, self.level.start) == 0
        back = to_float(self.level.span) / 2 or is_last * self._search.scale / 1000
        weight = _BARRIER if self.transform.ball_cost < math.inf else _BARRIER / 2

        def objective(u: float) -> float:
            theta = below(edge, u)
            if not 0 < theta < edge:
                return math.inf
            barrier = math.log(theta) + math.log1p(-theta / edge)
            return float(self.exponent(theta)) + theta * back - weight * barrier

        return below(edge, lowest(objective, -math.log(self._search.scale), 0.3))

    @cached_property
    def bound(self) -> arb:
        """An upper bound; infinite if the tail is heavy."""
        if self.is_empty or self.transform.edge(1) == 0:
            return arb(0) if self.is_empty else arb.pos_inf()
        return self._chernoff(self.theta)

    @property
    def difficulty(self) -> arb:
        """Both the cancellation and the number of nodes grow with it."""
        return self.bound / self.theta if self.bound.is_finite() else self.bound

    def _chernoff(self, theta: float) -> arb:
        return (self.exponent(theta) + self.level.log_factor(theta)).exp().abs_upper()

    def value(self, tolerance: arb, enough: float = math.inf) -> Value:
        """To within the tolerance, or as nearly as the effort allows. No further route is tried
        once `enough` bits are known, of the value and of its distance from 1.
        """
        support, atomic = self.transform.support, self.transform.atomic
        if self.is_empty:
            return Value(arb(0))
        if support.discrete and support.span == 0:
            excess = exactly(support.high - self.level.start) ** self.level.power
            return Value(self.transform.log_mass(arb(0)).exp() * excess, self.transform.is_proved)
        if self.bound < tolerance:
            return Value(arb(0).union(self.bound), self.transform.is_proved)
        if support.discrete or atomic is None:
            return self._best(tolerance, enough)
        atoms = self._atoms.value(tolerance / 2, enough)
        is_last = order(support.high, self.level.start) == 0
        return atoms if is_last else atoms + self._best(tolerance / 2, enough)

    @cached_property
    def _atoms(self) -> Tail:
        assert self.transform.atomic is not None
        level = self.level
        return Tail(self.transform.atomic, level.at, self._closed, level.power, self._search)

    def _best(self, tolerance: arb, enough: float) -> Value:
        best = Value(with_error(arb(0), self.bound), False, ("Chernoff's bound",))
        for found in self._routes(tolerance):
            if found is None or not found.ball.is_finite():
                continue
            if not found.ball.overlaps(best.ball):  # Only what both routes allow can be trusted.
                return replace(best, ball=best.ball.union(found.ball), is_proved=False)
            best = min(best, found, key=lambda value: value.ball.rad())
            bits = min(best.ball.rel_accuracy_bits(), (1 - best.ball).rel_accuracy_bits())
            if best.ball.rad() <= tolerance or bits >= enough:
                break
        return best

    def _routes(self, tolerance: arb) -> Iterator[Value | None]:
        """From the cheapest that may do. A closed form that is not proved waits for floats."""
        effort, is_discrete = self._search.effort, self.transform.support.discrete
        contour = Contour(self.transform, self.level, self.theta, self.exponent, tolerance)
        if self.transform.is_proved:
            yield contour.truncated(effort * (1 if contour.bits > FLOAT_BITS else _QUICK))
        floats = contour.coarser(FLOAT_BITS)
        found = floats.truncated(effort * _QUICK, in_balls=False)
        if is_discrete and found is None:
            found = self._by_recursion() or floats.truncated(effort, in_balls=False)
        yield found
        is_open = is_discrete and not (found and found.ball.rad() < _ENOUGH * abs(found.ball))
        if is_open and (tables := self._search.tables(self.transform, self.theta)):
            yield self._listed(*tables)
            return
        if found is None:
            yield (found := floats.filtered(effort / 2, in_balls=False))
            if found and floats.frequency == math.inf:
                rough, bits = contour.coarser(_ROUGH + 16), found.ball.rel_accuracy_bits()
                if is_discrete and bits < 2 * _ROUGH:
                    yield (found := rough.truncated(3 * effort, in_balls=False))
                if bits < _ROUGH and not (is_discrete and found):
                    yield rough.filtered(3 * effort, in_balls=False, after=floats)
        if contour.bits > FLOAT_BITS or not is_discrete:
            yield (
                contour.truncated(effort)
                or contour.filtered(3 * effort, after=floats)
                or contour.coarser(_PAST_FLOATS).filtered(3 * effort, after=floats)
            )

    def _by_recursion(self) -> Value | None:
        level = self.level
        cut = level.start - level.span / 2
        found = self.transform.recursion(cut, 1, self._search.effort) if level.span else None
        if found is None:
            return None
        mass, excess = found
        value = excess + exactly(cut - level.at) * mass if level.power else mass
        return Value(value, False, ("recursion over the terms",))

    def _listed(self, first: Table, second: Table) -> Value:
        """From the atoms one by one. A sum that floats cannot tell from the level ties with it;
        but if they cannot even tell the values of a term apart, it may lie on either side.
        """
        origin, tie = first.origin + second.origin, 4 * (first.tie + second.tie)
        at, span = to_float(self.level.at - origin), to_float(self.level.span)
        cuts = [to_float(self.level.start - origin) - span / 2]
        if span < 4 * tie or not span:
            cuts = [at - tie - 1e-300, at + tie]
            if min(first.finest, second.finest) > 2 * tie:
                cuts = [cuts[not self._holds_level]]
        ends = [self._beyond(first, second, cut, tie) for cut in cuts]
        return Value(ends[0].union(ends[-1]), False, ("convolution of the twisted atoms",))

    def _beyond(self, first: Table, second: Table, cut: float, tie: float) -> arb:
        theta, level = first.theta, self.level
        at = to_float(level.at - first.origin - second.origin)
        logarithms = first.beyond(cut - second.points, at - second.points, level.power)
        logarithms += np.log(second.weights) - theta * second.points
        top = float(logarithms.max())
        scale = arb(first.log_scale) + second.log_scale
        found = arb(0) if top == -math.inf else (scale + top).exp() * np.exp(logarithms - top).sum()
        sizes = 8 + 4 * abs(theta * cut) + abs(float(scale)) + (top > -math.inf and abs(top))
        error = found * (first.rounding + second.rounding + EPSILON * sizes)
        error += (first.lost + second.lost) * self._chernoff(theta)
        if level.power and found > 0:
            error += tie * self.bound * theta
        return with_error(found, error)

    @property
    def _holds_level(self) -> bool:
        return self._closed and order(self.level.at, self.level.start) == 0
