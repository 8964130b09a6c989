"""The record that every search returns: an infimum, where it is attained, and how sure it is."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ascending, order

Point = tuple[Expr, ...]


class LocalMinimum(Protocol):
    """A point and the value there. Each search adds what it knows, such as the twist."""

    @property
    def point(self) -> Point: ...

    @property
    def value(self) -> Expr: ...


M = TypeVar("M", bound=LocalMinimum, covariant=True)


@dataclass(frozen=True)
class Infimum(Generic[M]):
    """With no minimiser, the set is empty and the infimum is ∞."""

    minimisers: Sequence[M] = ()
    others: Sequence[M] = ()
    """The other local minima that were met, lowest first."""
    continua: Sequence[tuple[M, M]] = ()
    """Two members of each continuum of minimisers. On the line they are its ends."""
    is_exhaustive: bool = True
    """False if only starts and samples speak for there being no other minimum."""
    is_settled: bool = True
    """False if the search itself leaves room for a lower value, however slightly lower."""
    is_lower_bound: bool = False
    """True if the function only bounds from below the one that is wanted."""

    @classmethod
    def among(cls, minima: Iterable[M]) -> Infimum[M]:
        """Of these local minima. Those that tie stay in the given order."""
        rising = ascending((m for m in minima if m.value != oo), key=lambda m: m.value)
        tied = sum(order(m.value, rising[0].value) == 0 for m in rising)
        return cls(rising[:tied], rising[tied:])

    @property
    def value(self) -> Expr:
        return self.minimisers[0].value if self.minimisers else oo

    @property
    def points(self) -> list[Point]:
        return [minimiser.point for minimiser in self.minimisers]

    @property
    def minima(self) -> list[M]:
        """Every local minimum, lowest first."""
        return [*self.minimisers, *self.others]
