"""What a crossing at time t costs, for the probability and for the moments of each scheme.

Every such exponent is the supremum over μ ≥ 0 of

    μ·e(t) − Σ (c + d·t)·Λ(μ − shift) − fixed − running·t,

where μ is the Lagrange multiplier of the constraint that the path reaches e(t). The functions here
take exact numbers or floats alike. In them q = r − 1, for the r-th moment of the estimator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from sympy import Expr

Quantity: TypeAlias = Expr
"""An exact number or a formula; in a search, a float or an array of floats in its place."""
Cgf = Callable[[Quantity], Quantity]


@dataclass(frozen=True)
class Term:
    """Λ(μ − shift), over a stretch of the path that lasts for c + d·t."""

    shift: Quantity
    c: Quantity
    d: int


@dataclass(frozen=True)
class Shape:
    terms: tuple[Term, ...]
    """The last one is the stretch that ends at the crossing."""
    fixed: Quantity = 0
    running: Quantity = 0

    def value(self, cgf: Cgf, mu: Quantity, t: Quantity, level: Quantity) -> Quantity:
        lasting = ((term.c + term.d * t, term) for term in self.terms)
        # The symbolic 0 must not meet an infinite Λ, at the end of its domain.
        paid = sum(d * cgf(mu - term.shift) for d, term in lasting if not _is_zero(d))
        return mu * level - paid - self.fixed - self.running * t

    def at_top(self, top: Quantity, log_mass: Quantity, t: Quantity) -> Quantity:
        """Where every step is the largest, Λ(θ) is θ·top + log(mass), and μ cancels."""
        return self.value(lambda theta: theta * top + log_mass, 0, t, 0)

    def mean(self, slope: Cgf, mu: Quantity, t: Quantity) -> Quantity:
        """Where the path twisted by μ − shift is at time t. The best μ makes that the level."""
        lasting = ((term.c + term.d * t, term) for term in self.terms)
        return sum(d * slope(mu - term.shift) for d, term in lasting if not _is_zero(d))

    def hamiltonian(self, cgf: Cgf, mu: Quantity) -> Quantity:
        """The Hamiltonian at μ. The exponent's slope in t is μ·e′(t) less this."""
        return cgf(mu - self.terms[-1].shift) + self.running


def _is_zero(duration: Quantity) -> bool:
    return getattr(duration, "is_Number", False) and duration == 0


def probability() -> Shape:
    """t·Λ*(e(t)/t): the straight path to the boundary (Mogul'skii)."""
    return Shape((Term(0, 0, 1),))


def sequential(theta: Quantity, height: Quantity, q: Quantity) -> Shape:
    """t·Λ*(e(t)/t) + q·(θ·e(t) − t·Λ(θ)), with height = Λ(θ): Dieker and Mandjes' (4.6)."""
    return Shape((Term(q * theta, 0, 1),), running=q * height)


def early(cgf: Cgf, theta: Quantity, height: Quantity, q: Quantity, until: Quantity) -> Shape:
    """A crossing before the twist ends, after which the path falls: the first line of (4.5)."""
    fall = cgf(-q * theta)
    return Shape((Term(q * theta, 0, 1),), until * (fall + q * height), -fall)


def late(theta: Quantity, height: Quantity, q: Quantity, until: Quantity) -> Shape:
    """A crossing after the twist has ended: the second line of (4.5)."""
    return Shape((Term(q * theta, until, 0), Term(0, -until, 1)), q * until * height)
