"""A tail as an integral of the transform along a vertical line, or on a lattice a circle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import acb, arb
from sympy import Expr

from lda.calculus.arithmetic.balls import precision
from lda.calculus.arithmetic.constants import order, to_float, to_rational
from lda.calculus.inversion import trapezoid
from lda.calculus.inversion.nodes import EPSILON, Complexes, Nodes
from lda.calculus.inversion.trapezoid import Aliasing, Kinks, with_error
from lda.theory.exact.leaves import exactly
from lda.theory.exact.transform import Leaf, Transform

FLOAT_BITS = 54
"""Below Chernoff's bound by more bits than this, a tolerance is out of the reach of floats."""
_GUARD_BITS = 64
_MOST_NODES = 1 << 21
_FLOAT_COST, _BALL_COST, _FILTER_COST = 0.25, 12.0, 15.0
"""Microseconds for each node, beside those of the transform."""
_FIRST_COUNT = 256
_RETURNS = 4
"""A row of equal returns, at the multiples of one frequency, adds less than so many first ones."""
_UNRESOLVED_COUNT = 1 << 16
"""Where the narrowest feature is out of reach, at least so many nodes look for its effect."""


@dataclass(frozen=True)
class Value:
    """A ball, whether it is proved to hold the number, and the methods that gave it."""

    ball: arb
    is_proved: bool = True
    methods: tuple[str, ...] = ()

    def __add__(self, other: Value) -> Value:
        methods = tuple(dict.fromkeys(self.methods + other.methods))
        return Value(self.ball + other.ball, self.is_proved and other.is_proved, methods)

    def __mul__(self, factor: int | arb) -> Value:
        return Value(self.ball * factor, self.is_proved, self.methods)


@dataclass(frozen=True)
class Level:
    """The function (x − at)ᵖᵒʷᵉʳ from `start` on. Off a lattice the span is 0, and start is at."""

    at: Expr
    start: Expr
    span: Expr
    power: int

    def log_factor(self, theta: float) -> arb:
        """The function is at most this factor times exp(θ·(x − start))."""
        return self.power * (1 / arb(theta) + exactly(self.start - self.at)).log()

    def kernel(self, nodes: Nodes) -> Complexes:
        """Its transform, over exp(−z·start)."""
        if not self.span:
            return np.asarray(1 / nodes.z ** (self.power + 1))
        span = nodes.number(self.span)
        ratio: Complexes = -span / np.expm1(nodes.z * -span)
        return (
            ratio * (ratio - (span - nodes.number(self.start - self.at))) if self.power else ratio
        )


class Contour:
    """The rule with a period long enough for a tolerance. If the measure has both atoms and a
    density, it is for the density alone.
    """

    def __init__(
        self,
        transform: Transform,
        level: Level,
        theta: float,
        exponent: Callable[[float], arb],
        tolerance: arb,
    ) -> None:
        self._transform, self._level, self._theta = transform, level, arb(theta)
        self._exponent, self._tolerance = exponent, tolerance
        self._atoms = None if transform.support.discrete else transform.atomic
        self._height = exponent(theta).mid()
        self._bound = (self._height + level.log_factor(theta)).exp()
        self.bits = max(8, math.ceil(float((self._bound / tolerance).log()) / math.log(2)))
        self._working = 32 * math.ceil((self.bits + _GUARD_BITS) / 32)
        self.frequency = 0.0
        """The cut-off at which a filtered sum converged: infinite if it did not, 0 if untried."""

    def coarser(self, bits: int) -> Contour:
        """The same integral, to no more than so many bits below Chernoff's bound."""
        if self.bits <= bits:
            return self
        tolerance = self._bound * arb(2) ** -bits
        return Contour(self._transform, self._level, float(self._theta), self._exponent, tolerance)

    @cached_property
    def _aliasing(self) -> Aliasing:
        def exponent(eta: float) -> arb:
            return self._exponent(eta) + self._level.log_factor(eta)

        return Aliasing.of(exponent, float(self._theta), self._transform.edge(1), self._tolerance)

    @cached_property
    def _circle(self) -> int | None:
        """The nodes on a lattice's whole circle: a power of 2, for the fast Fourier transform."""
        if not self._level.span:
            return None
        steps = self._aliasing.period(self._tolerance) / to_float(self._level.span)
        return 1 << max(2, math.ceil(math.log2(steps)))

    @property
    def _period(self) -> arb:
        if self._circle:
            return exactly(self._level.span) * self._circle
        return arb(self._aliasing.period(self._tolerance))

    def _frequency(self, count: int) -> arb:
        return 2 * arb.pi() * count / self._period

    def _count(self, frequency: float) -> float:
        return frequency * float(self._period) / math.tau

    def _most_nodes(self, seconds: float, in_balls: bool, extra: float = 0) -> float:
        parts = [self._transform, *([self._atoms] if self._atoms else [])]
        cost = _FLOAT_COST + sum(part.float_cost for part in parts)
        if in_balls:
            cost = (_BALL_COST + extra + sum(part.ball_cost for part in parts)) * max(
                1, self._working / 256
            ) ** 1.3
        return min(1e6 * seconds / cost, _MOST_NODES + 1)

    def _terms(self, count: int, in_balls: bool) -> tuple[Complexes, arb]:
        """The terms over exp(height), whose real parts add up; and the error of floats in that."""
        nodes = Nodes.line(self._theta, 1 / self._period, count, in_balls)
        shift = nodes.z * nodes.number(self._level.start) + nodes.number(self._height)
        weights = self._level.kernel(nodes) * nodes.number(2 / self._period)
        weights[[0, -1] if self._circle == 2 * (count - 1) else 0] /= 2
        terms = whole = np.exp(self._transform.log_at(nodes) - shift) * weights
        if self._atoms:
            terms = whole - np.exp(self._atoms.log_at(nodes) - shift) * weights
        return terms, arb(0 if in_balls else self._rounding(nodes, whole, weights))

    def _rounding(self, nodes: Nodes, terms: Complexes, weights: Complexes) -> float:
        """Errors that all nodes share add up. Those of the phases are independent, but for that of
        the step between the nodes, which acts as a shift of the level.
        """
        start, sizes = abs(to_float(self._level.start)), np.abs(terms)
        shared = self._transform.rounding(self._theta) * (2 if self._atoms else 1)
        shared += EPSILON * (4 + 2 * start * float(self._theta) + abs(float(self._height)))
        slopes, reach = terms * nodes.z.imag, start + float(self._period) / 8
        phases = EPSILON * reach * (4 * np.linalg.norm(slopes) + 2 * abs(slopes.sum().imag))
        return float(2 * shared * sizes.sum() + phases + 4 * EPSILON * np.linalg.norm(weights))

    def _left_out(self, count: int) -> arb:
        """A bound on the terms from this count on, over exp(height)."""
        transform, level, theta = self._transform, self._level, self._theta
        low = self._frequency(count - 1)
        high = arb.pi() / exactly(level.span) if level.span else arb.pos_inf()
        shift = theta * exactly(level.start) + self._height
        size = (transform.log_envelope(theta, low, high) - shift).exp()
        if level.span:  # The kernel is at most span/|1 − exp(−z·span)|, which falls up to π/span.
            at = Nodes(np.array([acb(theta, low)]), theta)
            ratio = abs(Level(level.start, level.start, level.span, 0).kernel(at)[0])
            return size * ratio * (ratio + exactly(level.span)) ** level.power * high / arb.pi()
        if self._atoms:
            size -= (self._atoms.log_mass(theta) - shift).exp()
        decays = [
            leaf.log_envelope(at, low * factor / 2, high)
            - leaf.log_envelope(at, low * factor, high)
            for leaf, at, factor in self._densities
        ]
        decay = min((d.lower() for d in decays), default=arb(0)) / arb(2).log()
        return size / (arb.pi() * decay * low**level.power) if decay > 0 else arb.pos_inf()

    @cached_property
    def _densities(self) -> list[tuple[Leaf, arb, arb]]:
        leaves = self._transform.leaves(self._theta)
        return [entry for entry in leaves if not entry[0].support.discrete]

    def _truncations(self, most: float) -> Iterator[tuple[int, arb]]:
        whole = self._circle // 2 + 1 if self._circle else math.inf
        count = 32
        while count < min(most, whole):
            if self._circle or not self._transform.support.discrete:
                yield count, self._left_out(count) * self._height.exp()
            count = count * 3 // 2
        if whole <= most:
            yield int(whole), arb(0)

    def _value(self, total: arb, error: arb, is_proved: bool, method: str) -> Value:
        found = with_error(total * self._height.exp(), error + self._aliasing.bound(self._period))
        return Value(found, is_proved, (method,))

    def truncated(self, seconds: float, in_balls: bool = True) -> Value | None:
        """Cut off where the rest has a small bound, if that comes soon enough."""
        with precision(self._working):
            truncations = self._truncations(self._most_nodes(seconds, in_balls))
            count, rest = next((t for t in truncations if t[1] < self._tolerance / 4), (0, arb(0)))
        if not count:
            return None
        method = "inversion on a circle" if self._circle else "inversion through the saddle point"
        for bits in (self._working, 2 * self._working, 4 * self._working):
            with precision(bits):
                terms, rounding = self._terms(count, in_balls)
                total, scale = trapezoid.total(terms).real, self._height.exp()
                is_proved = in_balls and self._transform.is_proved
                found = self._value(total, rest + rounding * scale, is_proved, method)
            if not in_balls or total.rad() * scale < self._tolerance / 4:
                break
        return found

    @cached_property
    def _resolving(self) -> float:
        """The count at which the narrowest feature shows."""
        is_listed, level = self._transform.support.discrete, to_float(self._level.at)
        width = 0 if is_listed else self._transform.width(self._theta, level, self.bits)
        return self._count(math.tau / width) if width > 0 else math.inf

    @cached_property
    def _kinks(self) -> Kinks:
        lattice, at, period = self._transform.support.atoms, self._level.at, float(self._period)
        if lattice is None or lattice.span is None or self._transform.support.discrete:
            return Kinks()
        steps = round(to_rational((at - lattice.origin) / lattice.span, 300)) if lattice.span else 0
        nearest, span = lattice.origin + steps * lattice.span, to_float(lattice.span) or period
        if side := order(at, nearest):
            return Kinks(rooms=(side * (span - abs(to_float(at - nearest))) / period,))
        return Kinks(max(self._resolving, 2 * period / span), (span / period, -span / period))

    def filtered(
        self, seconds: float, in_balls: bool = True, after: Contour | None = None
    ) -> Value | None:
        """With ever higher cut-offs. A run `after` another knows what to expect."""
        most = self._most_nodes(seconds, in_balls, _FILTER_COST)
        most = min(most, self._circle // 2) if self._circle else most
        with precision(self._working):
            needed = max(_FIRST_COUNT, 2 * self._resolving)
            if after:
                expected = self._count(after.frequency) * self.bits / after.bits / 2
                is_kink = self._kinks.separating < math.inf and expected < math.inf
                needed = max(needed, 64 * self._kinks.separating if is_kink else expected)
            if not in_balls and (after or needed > most):
                needed = most / 2 if after else min(_UNRESOLVED_COUNT, most / 2)
            if not _FIRST_COUNT <= needed <= most:
                return None
            count, scale = 1 << (math.ceil(needed) - 1).bit_length(), self._height.exp()
            is_step = self._transform.support.discrete
            kinks = self._kinks if self._resolving <= most else Kinks()
            while True:
                terms, rounding = self._terms(count, in_balls)
                total, error = trapezoid.filtered(terms, self.bits, kinks, is_step)
                if not error > (self._tolerance / 2 / scale).max(32 * rounding + total.rad()):
                    self.frequency = float(self._frequency(count))
                    break
                if 2 * count > most:
                    self.frequency = math.inf
                    break
                is_far = is_step and 4 * count <= most  # A step function converges slowly.
                count *= 4 if is_far else 2
            method = "filtered inversion through the saddle point"
            error += self._unseen(count)
            return self._value(total, (error + 2 * rounding) * scale, False, method)

    def _unseen(self, count: int) -> arb:
        """What returns of the transform beyond the cut-off may add, over exp(height). Each is as
        wide as the first peak, and the kernel there is about 1/frequency.
        """
        transform, level, theta = self._transform, self._level, self._theta
        leaves = transform.leaves(theta) if transform.support.discrete else []
        if not any(leaf.may_return for leaf, _, _ in leaves):
            return arb(0)
        low = self._frequency(count // 2)
        high = arb.pi() / exactly(level.span) if level.span else arb.pos_inf()
        size = transform.log_envelope(theta, low, high) - theta * exactly(level.start)
        width = 1 / transform.moments(float(theta))[1]
        return _RETURNS * (size - self._height).exp() * width / low ** (level.power + 1)
