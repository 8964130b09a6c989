"""The path γₜ and the energy vₜ of a shift of a Gaussian process, derived from its scheme."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import sympy
from sympy import Expr, gamma, oo

from lda.calculus.arithmetic.constants import HALF
from lda.certificates.exact import ZERO, side
from lda.certificates.records import require
from lda.certificates.statements.stretches import Stretch, at_time, powers
from lda.models.gaussian.processes import T

Factors = tuple[Expr, Expr]
"""f and g of a Markov process g(t)·W(f(t)/g(t)), where W is Brownian motion."""

_LAST_SHARE = sympy.Rational(1, 256)
"""The share of the time before t* on which a chord replaces (t* − t)^2H. Any share is sound."""


@dataclass(frozen=True)
class Leg:
    low: Expr
    high: Expr
    path: Expr
    energy: Expr


def drift(factors: Factors, size: Expr, until: Expr = oo) -> list[Leg]:
    """W has a constant drift until some time, and none afterwards."""
    f, g = factors
    legs = [Leg(ZERO, until, size * f, size**2 * f / g)]
    if until != oo:
        clock = at_time(f / g, until)
        legs.append(Leg(until, oo, size * clock * g, size**2 * clock))
    return legs


def _integral(integrand: Expr, low: Expr) -> Expr:
    """From low to t."""
    terms = powers(integrand)
    require(terms is not None, "an integral of the shift is not a sum of powers")
    require(low != 0 or all(p > -1 for p, _ in terms or ()), "the shift has infinite energy")
    found = sympy.Add(
        *(c * (sympy.log(T) if p == -1 else T ** (p + 1) / (p + 1)) for p, c in terms or ())
    )
    return found - at_time(found, low)


def along(factors: Factors, path: Iterable[Stretch]) -> list[Leg]:
    """By Cameron and Martin's formula for the shift γ/g of W, for a process that starts at 0."""
    f, g = factors
    require(side(at_time(f, ZERO)) == 0, "the process has a random start")
    legs, height, spent = [], ZERO, ZERO
    for part in path:
        require(side(at_time(part.formula, part.low), height) == 0, "the shift jumps")
        power = sympy.cancel((part.formula / g).diff(T) ** 2 / (f / g).diff(T))
        legs.append(Leg(part.low, part.high, part.formula, spent + _integral(power, part.low)))
        height, spent = at_time(part.formula, part.high), at_time(legs[-1].energy, part.high)
    return legs


def integrated(integrand: Iterable[Stretch], height: Expr = ZERO, spent: Expr = ZERO) -> list[Leg]:
    """Brownian motion with this drift, from a shift that has come so far."""
    legs = []
    for part in integrand:
        path, energy = (_integral(part.formula**k, part.low) for k in (1, 2))
        legs.append(Leg(part.low, part.high, height + path, spent + energy))
        height, spent = at_time(legs[-1].path, part.high), at_time(legs[-1].energy, part.high)
    return legs


def fractional_line(hurst: Expr, slope: Expr) -> list[Leg]:
    """Baldi and Pacchiarotti (2006), (6.2) and section 8."""
    clock = gamma(3 * HALF - hurst) / (2 * hurst * gamma(hurst + HALF) * gamma(3 - 2 * hurst))
    return [Leg(ZERO, oo, slope * T, slope**2 * clock * T ** (2 - 2 * hurst))]


def fractional_bound(hurst: Expr, size: Expr, time: Expr) -> list[Leg]:
    """Up to this time and for H > 1/2: a path below size·K(time, t), and an energy above its own.

    The energy is at most Var Z. The convex function (time − t)^2H lies below its chord, which
    unlike it has a second derivative at the end.
    """
    require(side(hurst, HALF) == side(size) == 1, "no bound is known for this shift")
    power, last = 2 * hurst, _LAST_SHARE * time
    exact, chord = (time - T) ** power, last ** (power - 1) * (time - T)
    return [
        Leg(low, high, size * (time**power + T**power - lag) / 2, size**2 * time**power)
        for low, high, lag in ((ZERO, time - last, exact), (time - last, time, chord))
    ]
