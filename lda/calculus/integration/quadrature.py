"""∫ gᵏ exp(θ·g) over a piece, to any precision, wherever θ moves the mass.

The integrand is handled as its logarithm H, in a coordinate u that is the logarithm of the distance
to an end. Poles, heavy tails and extreme scales are all tame there. A scan finds the peaks of H,
and Gauss-Legendre panels grow outward from them. The error is estimated, not proved.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision, rising_precisions
from lda.calculus.arithmetic.implicit import Kernel, is_closed
from lda.calculus.integration.piece import Piece, X
from lda.errors import PrecisionError

U = sympy.Dummy("u", real=True)
_FURTHEST = 2**14
_SCAN = [k / 4 for k in range(1, 32)] + [2**e * (1 + k / 4) for e in range(3, 14) for k in range(4)]
_OCTAVES = [0.0] + [2.0**e for e in range(15)]
_MOST_PANELS = 3000
_MOST_TERMS = 400_000

Node = tuple[arb, list[arb]]


def _failure() -> PrecisionError:
    return PrecisionError(
        "A numerical integral did not converge: its integrand is too sharp, too rough or too "
        "heavy-tailed. Rescale the law, or write its density in a simpler form."
    )


@functools.lru_cache(maxsize=32)
def _gauss_legendre(bits: int) -> list[tuple[arb, arb]]:
    degree = bits // 4 + 4
    with precision(bits + 32):
        return [arb.legendre_p_root(degree, k, weight=True) for k in range(degree)]


def _exponent(node: Node, point: Sequence[arb]) -> arb:
    total, statistics = node
    for theta, g in zip(point, statistics, strict=True):
        total = total + theta * g
    return total


def _monomial(statistics: Sequence[arb], order: tuple[int, ...]) -> arb:
    return math.prod(
        (g for g, k in zip(statistics, order, strict=True) for _ in range(k)), start=arb(1)
    )


class Integrand:
    """A piece with a finite end, in the coordinate u. Its nodes serve every θ."""

    def __init__(self, piece: Piece, statistics: Sequence[Expr]) -> None:
        self.piece = piece
        start, direction = piece.anchor
        length = piece.high - piece.low
        if piece.step is not None:
            self.position, log_jacobian = start + direction * piece.step * U, sympy.S.Zero
        elif length.is_infinite:
            self.position, log_jacobian = start + direction * sympy.exp(U), U
        else:
            self.position = start + length / (1 + sympy.exp(-U))
            log_jacobian = sympy.log(length) + U - 2 * sympy.log(1 + sympy.exp(U))
        formulas = [f.xreplace({X: self.position}) for f in (piece.log_weight, *statistics)]
        self._function = BallFunction([formulas[0] + log_jacobian, *formulas[1:]], [U])
        self._nodes: dict[tuple[float, int], Node] = {}
        self._panels: dict[tuple[float, float, int], list[Node]] = {}

    def evaluate(self, u: arb, bits: int) -> Node:
        """Near an end, x loses the digits that tell it from the end: raise the precision."""
        reach = 0 if self.piece.step is not None else int(3 * abs(float(u)))
        for working in rising_precisions(bits + 32, 2 * bits + 256 + reach):
            values = self._function([u], working)
            if all(value.rel_one_accuracy_bits() > bits + 8 for value in values):
                break
        return values[0], values[1:]

    def node(self, u: float, bits: int) -> Node:
        if (u, bits) not in self._nodes:
            self._nodes[u, bits] = self.evaluate(arb(u), bits)
        return self._nodes[u, bits]

    def panel(self, low: float, high: float, bits: int) -> list[Node]:
        """Nodes whose log-weights include the rule's weights."""
        if (low, high, bits) not in self._panels:
            half, nodes = arb(high - low) / 2, []
            for root, weight in _gauss_legendre(bits):
                height, statistics = self.evaluate((low + half * (1 + root)).mid(), bits)
                nodes.append((height + (half * weight).log(), statistics))
            self._panels[low, high, bits] = nodes
        return self._panels[low, high, bits]


class PanelQuadrature:
    """H along one arm, at one θ. Use it inside `precision`."""

    def __init__(self, arm: Integrand, point: Sequence[arb], bits: int) -> None:
        self.arm, self.point, self.bits = arm, point, bits
        self.depth = 0.7 * bits + 12
        self._heights: dict[float, arb] = {}
        self._terms: dict[tuple[float, float], list[tuple[arb, list[arb]]]] = {}
        scan = self._scan()
        summits = [
            self._summit(*triple)
            for triple in zip(scan, scan[1:], scan[2:], strict=False)
            if self.height(triple[0]) < self.height(triple[1]) >= self.height(triple[2])
        ]
        self.top = max(self._heights.values())
        self.peaks = [peak for peak in summits if self.height(peak[0]) > self.top - self.depth]
        self.ends = scan[0], scan[-1]
        if not self.peaks:
            raise _failure()

    def height(self, u: float) -> arb:
        if u not in self._heights:
            value = _exponent(self.arm.node(u, self.bits), self.point)
            if (
                any(theta != 0 for theta in self.point)
                and value.is_finite()
                and value.rad() > 1
                and value.rel_accuracy_bits() < 4
            ):
                raise _failure()  # θ·g has cancelled the log-weight, as at the end of a domain.
            self._heights[u] = value.mid() if value.is_finite() else arb.neg_inf()
        return self._heights[u]

    def _scan(self) -> list[float]:
        points = [0.0]
        for direction in (1, -1):
            top = max(map(self.height, points))
            for u in [*_SCAN, _FURTHEST]:
                points.append(direction * u)
                top = max(top, self.height(direction * u))
                falling = self.height(points[-1]) <= self.height(points[-2])
                if u >= 32 and falling and self.height(points[-1]) < top - 4 * self.depth:
                    break
        return sorted(points)

    def _summit(self, left: float, middle: float, right: float) -> tuple[float, float]:
        """The place and width of the peak between left and right."""
        while self.height(middle) - min(self.height(left), self.height(right)) > 1:
            if right - left < 1e-14 * abs(middle):
                raise _failure()
            five = [left, (left + middle) / 2, middle, (middle + right) / 2, right]
            best = max((2, 1, 3), key=lambda i: self.height(five[i]))
            left, middle, right = five[best - 1 : best + 2]
        return middle, right - left

    def _moment_height(self, u: float, order: tuple[int, ...]) -> arb:
        size = abs(_monomial(self.arm.node(u, self.bits)[1], order)).log()
        return (self.height(u) + size).mid() if size.is_finite() else arb.neg_inf()

    def panels(self, order: tuple[int, ...]) -> tuple[list[tuple[float, float]], arb]:
        """The panels that matter to this moment, and the rough size of its integral."""
        known = {u: self._moment_height(u, order) for u in list(self._heights)}
        top = max(known.values())

        def matters(u: float) -> bool:
            if not self.ends[0] <= u <= self.ends[1]:
                return False
            moment = known[u] if u in known else self._moment_height(u, order)
            return bool(self.height(u) > self.top - self.depth or moment > top - self.depth)

        if any(map(matters, self.ends)):
            raise _failure()
        marks = [u for u in known if matters(u)]

        def split(low: float, high: float) -> Iterator[tuple[float, float]]:
            if not (matters(low) or matters(high) or any(low < u < high for u in marks)):
                return
            allowed = (max(2 * width, 2 * (low - u), 2 * (u - high)) for u, width in self.peaks)
            if high - low <= min(allowed):
                yield low, high
            else:
                yield from split(low, (low + high) / 2)
                yield from split((low + high) / 2, high)

        edges = [-u for u in _OCTAVES[:0:-1]] + _OCTAVES
        size = top.exp() * min(width for _, width in self.peaks) if top.is_finite() else arb(0)
        return [panel for pair in pairwise(edges) for panel in split(*pair)], size

    def _rule(self, low: float, high: float, order: tuple[int, ...]) -> arb:
        if (low, high) not in self._terms:
            nodes = self.arm.panel(low, high, self.bits)
            self._terms[low, high] = [(_exponent(n, self.point).exp(), n[1]) for n in nodes]
        terms = self._terms[low, high]
        if any(order):
            return sum((weight * _monomial(g, order) for weight, g in terms), arb(0))
        return sum((weight for weight, _ in terms), arb(0))

    def parts(self, order: tuple[int, ...]) -> list[tuple[float, float, arb]]:
        """Panels, rising, with their integrals. Each is halved until halving changes nothing."""
        panels, size = self.panels(order)
        # The halves are far more accurate than the whole, whose error is what the change shows.
        tolerance, claimed = (size * arb(2) ** -int(f * self.bits) for f in (0.85, 1))
        waiting, done = panels[::-1], []
        while waiting:
            low, high = waiting.pop()
            middle = (low + high) / 2
            halves = self._rule(low, middle, order) + self._rule(middle, high, order)
            if not abs(halves - self._rule(low, high, order)) > tolerance and halves.is_finite():
                done.append((low, high, halves + arb(0, claimed)))
            elif len(self._terms) > _MOST_PANELS or not low < middle < high:
                raise _failure()
            else:
                waiting += [(middle, high), (low, middle)]
        return done

    def integral(self, order: tuple[int, ...]) -> arb:
        return sum((part for _, _, part in self.parts(order)), arb(0))


class LatticeSum:
    """The terms that matter in a sum over a lattice, at one θ. Use it inside `precision`."""

    def __init__(self, arm: Integrand, point: Sequence[arb], bits: int) -> None:
        assert arm.piece.step is not None
        self.arm, self.point, self.bits = arm, point, bits
        count = (arm.piece.high - arm.piece.low) / arm.piece.step
        self.last = 2**52 if count.is_infinite else int(count)
        scan = sorted({*range(min(self.last, 16)), self.last} | {
            int(2 ** (e / 4)) for e in range(16, 4 * self.last.bit_length() - 3)
        })  # fmt: skip
        peaks = [
            self._summit(left, right)
            for left, middle, right in zip([0, *scan], scan, [*scan[1:], self.last], strict=False)
            if self.height(left) <= self.height(middle) >= self.height(right)
        ]
        floor = max(map(self.height, peaks)) - (0.7 * bits + 40)
        self.terms: dict[int, arb] = {}
        for peak in peaks:
            for steps in (range(peak, self.last + 1), range(peak - 1, -1, -1)):
                self._walk(steps, floor)

    def height(self, k: int) -> arb:
        value = _exponent(self.arm.node(k, self.bits), self.point)
        return value.mid() if value.is_finite() else arb.neg_inf()

    def _summit(self, left: int, right: int) -> int:
        while left < right:
            middle = (left + right) // 2
            rising = self.height(middle) < self.height(middle + 1)
            left, right = (middle + 1, right) if rising else (left, middle)
        return left

    def _walk(self, steps: range, floor: arb) -> None:
        if len(steps) > _MOST_TERMS and self.height(steps[_MOST_TERMS]) > floor:
            raise _failure()
        for k in steps:
            if k in self.terms or (self.height(k) < floor and self.terms):
                return
            self.terms[k] = _exponent(self.arm.node(k, self.bits), self.point).exp()

    def integral(self, order: tuple[int, ...]) -> arb:
        terms = [
            w * _monomial(self.arm.node(k, self.bits)[1], order) for k, w in self.terms.items()
        ]
        return sum(terms, arb(0)) + arb(0, sum(map(abs, terms)) * arb(2) ** -self.bits)


def without_constant(piece: Piece) -> tuple[Piece, Expr]:
    """The piece less the numerical constants in its log-weight, and their sum."""
    terms = sympy.Add.make_args(piece.log_weight)
    constant = sympy.Add(*(t for t in terms if not t.has(X) and not is_closed(t)))
    return replace(piece, log_weight=piece.log_weight - constant), constant


@functools.lru_cache(maxsize=32)
def _arms(piece: Piece, statistics: tuple[Expr, ...]) -> list[Integrand]:
    """A law's mass, moments and transform all use the same nodes."""
    return [Integrand(half, statistics) for half in piece.halves()]


@dataclass(eq=False)
class Transform:
    """The kernel θ → ∫ exp(θ·g) over a piece."""

    piece: Piece
    statistics: tuple[Expr, ...]

    def __post_init__(self) -> None:
        self._shifts: dict[tuple[Expr, ...], _Shifted] = {}
        self._recent: dict[object, list[PanelQuadrature | LatticeSum]] = {}
        self._shape, self._constant = without_constant(self.piece)

    def profiles(self, point: Sequence[arb], bits: int) -> list[PanelQuadrature | LatticeSum]:
        key = (bits, *((theta.mid().man_exp(), theta.rad().man_exp()) for theta in point))
        if key not in self._recent:
            if len(self._recent) > 16:
                self._recent.clear()
            method = PanelQuadrature if self.piece.step is None else LatticeSum
            arms = _arms(self._shape, tuple(self.statistics))
            with precision(bits + 32):
                self._recent[key] = [method(arm, point, bits) for arm in arms]
        return self._recent[key]

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        if not all(theta.is_finite() for theta in point):
            return arb.nan()
        bits = _tier(bits)
        with precision(bits + 32):
            total = sum((part.integral(order) for part in self.profiles(point, bits)), arb(0))
            return total * ball(self._constant, bits).exp()

    def shifted(self, point: tuple[Expr, ...]) -> Kernel:
        if not any(point):
            return self
        if point not in self._shifts:
            self._shifts[point] = _Shifted(self, point)
        return self._shifts[point]

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        powers = sympy.Mul(*(g**k for g, k in zip(self.statistics, order, strict=True)))
        return self.piece.tilted(self.statistics, point).written(powers)


def _tier(bits: int) -> int:
    """Each precision has its own nodes, so all those that 30 digits call for are made one."""
    return 160 if 64 < bits < 160 else bits


@dataclass(eq=False)
class _Shifted:
    """A transform about an exact θ. It borrows the nodes of θ = 0, unless too much then cancels."""

    base: Transform
    origin: tuple[Expr, ...]
    borrows: bool = True

    @functools.cached_property
    def exact(self) -> Transform:
        return Transform(
            self.base.piece.tilted(self.base.statistics, self.origin), self.base.statistics
        )

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        working = _tier(bits)
        with precision(working + 32), contextlib.suppress(PrecisionError):
            moved = [p + ball(a, working + 32) for p, a in zip(point, self.origin, strict=True)]
            if self.borrows and self.base.piece.step is None:
                found = self.base.enclose(order, moved, bits)
                if found.rel_accuracy_bits() > bits - 16:
                    return found
        self.borrows = False
        return self.exact.enclose(order, point, bits)

    def shifted(self, point: tuple[Expr, ...]) -> Kernel:
        return self.base.shifted(tuple(a + b for a, b in zip(self.origin, point, strict=True)))

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        return self.exact.integral(order, point)
