"""Where a scan can stop, and what it costs to stop there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Expr, oo

from lda.theory.efficiency import Evidence, Point


@dataclass(frozen=True)
class Spot:
    """The mean runs straight to a point, under that point's twist, and stops the scan at a time."""

    value: Expr
    point: Point
    theta: Point
    time: Expr

    @property
    def is_finite(self) -> bool:
        return not any(part.is_infinite for part in (*self.point, *self.theta))


@dataclass(frozen=True)
class Valleys:
    """The local minima of τ(x) · [Λ*(x) + (r − 1) · max(θ·x − Λ(θ))], over some twists θ.

    τ(x) = max(δ, 1/g(x)) is when a mean that stays at x stops the scan. With no twists the least
    of them is the rate of Chan and Lai's Theorem 2; otherwise it is that of the r-th moment.
    """

    lowest: Sequence[Spot] = ()
    others: Sequence[Spot] = ()
    evidence: Evidence = Evidence.PROOF
    continuum: bool = False
    exact: bool = True
    """False if the value only shows on which side of r·rate the moment's rate lies."""

    @property
    def value(self) -> Expr:
        return self.lowest[0].value if self.lowest else oo
