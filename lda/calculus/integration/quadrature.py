"""The kernel ∫ gᵏ exp(θ·g) over a piece, to any precision, wherever θ moves the mass."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.implicit import Kernel, is_certified
from lda.calculus.integration.adaptive import Quadrature
from lda.calculus.integration.integrand import arms, without_constant
from lda.calculus.integration.piece import Piece
from lda.errors import PrecisionError

_RECENT = 16
"""The values of θ that are remembered, since each is asked for several moments."""


@dataclass(eq=False)
class Transform:
    """The kernel θ → ∫ exp(θ·g) over a piece."""

    piece: Piece
    statistics: tuple[Expr, ...]
    costly = True

    def __post_init__(self) -> None:
        self._shifts: dict[tuple[Expr, ...], _Shifted] = {}
        self._recent: dict[object, Quadrature] = {}
        self._shape, self._constant = without_constant(self.piece)

    @functools.cached_property
    def certified(self) -> bool:
        """Whether every finite ball that it returns is proved, tails included."""
        is_proved = all(arm.is_certified for arm in arms(self._shape, tuple(self.statistics)))
        return is_proved and is_certified(self._constant)

    def _quadrature(self, point: Sequence[arb], bits: int) -> Quadrature:
        key = (bits, *((theta.mid().man_exp(), theta.rad().man_exp()) for theta in point))
        if key not in self._recent:
            if len(self._recent) > _RECENT:
                self._recent.clear()
            self._recent[key] = Quadrature(arms(self._shape, tuple(self.statistics)), point, bits)
        return self._recent[key]

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        if not all(theta.is_finite() for theta in point):
            return arb.nan()
        if any(k and g == 0 for k, g in zip(order, self.statistics, strict=True)):
            return arb(0)  # No relative tolerance could be met.
        bits = _tier(bits)
        with precision(bits + 32):
            total = self._quadrature(point, bits).integral(order)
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
    """Each precision has its own nodes, so few are used. One serves all that 30 digits call for."""
    return 64 if bits <= 64 else 160 if bits <= 160 else 128 * math.ceil(bits / 128)


@dataclass(eq=False)
class _Shifted:
    """A transform about an exact θ. It borrows the nodes of θ = 0, unless too much then cancels."""

    base: Transform
    origin: tuple[Expr, ...]
    borrows: bool = True
    costly = True

    @functools.cached_property
    def exact(self) -> Transform:
        return Transform(
            self.base.piece.tilted(self.base.statistics, self.origin), self.base.statistics
        )

    @property
    def certified(self) -> bool:
        return self.base.certified and is_certified(sympy.Tuple(*self.origin))

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        working = _tier(bits)
        with precision(working + 32):
            moved = [p + ball(a, working + 32) for p, a in zip(point, self.origin, strict=True)]
        with contextlib.suppress(PrecisionError):
            if self.borrows:
                found = self.base.enclose(order, moved, bits)
                if found.rel_accuracy_bits() > bits - 16:
                    return found
        self.borrows = False
        if self.certified and not self.exact.certified:  # Its ball would pass for a proved one.
            return self.base.enclose(order, moved, bits)
        return self.exact.enclose(order, point, bits)

    def shifted(self, point: tuple[Expr, ...]) -> Kernel:
        return self.base.shifted(tuple(a + b for a, b in zip(self.origin, point, strict=True)))

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        return self.exact.integral(order, point)
