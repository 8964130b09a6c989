"""Where a scan can stop, and what it costs to stop there."""

from __future__ import annotations

from dataclasses import dataclass

from sympy import Expr

from lda.calculus.infimum import Point


@dataclass(frozen=True)
class Stop:
    """The mean runs straight to a point, under that point's twist, and stops the scan at a time."""

    value: Expr
    point: Point
    theta: Point
    time: Expr

    @property
    def at(self) -> Expr:
        """The point, for scalar increments."""
        return self.point[0]

    @property
    def is_finite(self) -> bool:
        return not any(part.is_infinite for part in (*self.point, *self.theta))
