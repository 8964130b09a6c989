"""Intervals of the real line with exact ends."""

from __future__ import annotations

from dataclasses import dataclass

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import order


@dataclass(frozen=True)
class Interval:
    low: Expr = -oo
    high: Expr = oo
    holds_low: bool = False
    holds_high: bool = False

    @classmethod
    def closed(cls, low: Expr, high: Expr) -> Interval:
        return cls(low, high, not low.is_infinite, not high.is_infinite)

    def end(self, side: int) -> Expr:
        """The upper end for a positive side, otherwise the lower."""
        return self.high if side > 0 else self.low

    def holds(self, side: int) -> bool:
        return self.holds_high if side > 0 else self.holds_low

    def __contains__(self, point: Expr) -> bool:
        above, below = order(point, self.low), order(self.high, point)
        return (above > 0 or (above == 0 and self.holds_low)) and (
            below > 0 or (below == 0 and self.holds_high)
        )

    def surrounds(self, point: Expr) -> bool:
        """Whether the point lies in the interior."""
        return order(self.low, point) < 0 < order(self.high, point)

    def __and__(self, other: Interval) -> Interval:
        """The intersection, which may be empty."""
        low, holds_low = self._inner_end(other, -1)
        high, holds_high = self._inner_end(other, 1)
        return Interval(low, high, holds_low, holds_high)

    def _inner_end(self, other: Interval, side: int) -> tuple[Expr, bool]:
        outward = side * order(self.end(side), other.end(side))
        if outward == 0:
            return self.end(side), self.holds(side) and other.holds(side)
        inner = other if outward > 0 else self
        return inner.end(side), inner.holds(side)

    @property
    def is_point(self) -> bool:
        return self.holds_low and self.holds_high and order(self.low, self.high) == 0

    @property
    def is_empty(self) -> bool:
        return order(self.low, self.high) >= 0 and not self.is_point

    def nearest(self, point: Expr) -> Expr:
        """The point of the closure that is nearest to this one."""
        if order(point, self.low) <= 0:
            return self.low
        return self.high if order(point, self.high) >= 0 else point

    def mapped(self, factor: Expr, shift: Expr = 0) -> Interval:
        """The image under x → factor·x + shift, for a factor that is not zero."""
        direction = order(factor, 0 * factor)
        low, high = (
            direction * end if end.is_infinite else factor * end + shift
            for end in (self.end(-direction), self.end(direction))
        )
        return Interval(low, high, self.holds(-direction), self.holds(direction))
