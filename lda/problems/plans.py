"""Plans: schemes with every parameter fixed, which the simulation can run with no theory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sympy import Expr

from lda.calculus.arithmetic.constants import to_rational
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_closed
from lda.models.core.law import Law
from lda.models.markov.additive import Markov
from lda.models.proposals.vector_normal import Component


@dataclass(frozen=True)
class Size:
    """The speed n; and if the user chose them, a process's grid points and the sample budget."""

    n: Expr
    steps: int | None = None
    samples: int | None = None


@dataclass(frozen=True)
class Plan:
    """Its fields are floats, tuples, arrays and ordinary formulas, so that it can be pickled."""


def portable(theta: Iterable[Expr]) -> tuple[Expr, ...]:
    """A twist with its numerical roots rounded. Weights use it as rounded, so no bias enters."""
    return tuple(value if is_closed(value) else to_rational(value, 128) for value in theta)


@dataclass(frozen=True)
class Twists(Plan):
    """Choose a twist with these weights, and draw every step under it."""

    thetas: tuple[tuple[Expr, ...], ...]
    weights: tuple[float, ...]

    @classmethod
    def of(cls, thetas: Sequence[Sequence[Expr]], weights: Sequence[float] | None = None) -> Twists:
        shares = [1.0] * len(thetas) if weights is None else list(weights)
        return cls(tuple(map(portable, thetas)), tuple(share / sum(shares) for share in shares))


@dataclass(frozen=True)
class Drawn(Plan):
    """Draw each summand from a proposal q. To measure its second moment, draw from p²/q twisted by
    `theta` instead.
    """

    proposal: Law | Markov
    theta: tuple[Expr, ...] | None = None


@dataclass(frozen=True, eq=False)
class Shifts(Plan):
    """In the law's frames the sum is its mean plus factor·Z, for a standard normal vector Z.

    Draw Z from another law. The event uses only these coordinates, and they are normal.
    """

    coordinates: tuple[int, ...]
    factor: Array
    law: Component
    cost: float
    level: float
    """The rate, which sets the size of the log-weights."""
