"""Integrals up to t that shifts need: formulas where they are quickly found, else quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.formulas.printing import brief
from lda.calculus.univariate.local_minima import limit_at
from lda.calculus.univariate.power_sums import PowerSum
from lda.calculus.univariate.sampled import Sampled, on_floats, unit_integrals
from lda.errors import UnsupportedError
from lda.models.gaussian.processes import S, T
from lda.theory.processes import fractional

SPAN = sympy.Dummy("span", positive=True)
"""The time since the start of a stretch."""
_PLAIN = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.atan, sympy.erf)


@dataclass(frozen=True)
class Part:
    """A smooth integrand in t, between two times."""

    low: Expr
    high: Expr
    integrand: Expr
    hurst: Expr | None = None
    """If set, the integrand is multiplied by the kernel z(t, s) of fractional Brownian motion."""

    @cached_property
    def _function(self) -> FloatFunction:
        """Of the distance from the start, so that a singularity there loses no digits."""
        return FloatFunction([self.integrand.xreplace({T: self.low + SPAN})], [SPAN])

    def up_to(self, times: Array) -> Array:
        """The integrals, and below them their errors."""
        t, low, high = times[..., None], to_float(self.low), to_float(self.high)
        width = t.clip(low, high) - low

        def integrand(u: Array, rest: Array) -> Array:
            values = width * self._function([width * u])[0]
            if self.hurst is not None:
                kernel = on_floats(fractional.kernel(self.hurst, sympy.S.One, SPAN), SPAN)
                lag = ((t - high).clip(0) + width * rest) / t
                values = values * t ** (2 * to_float(self.hurst) - 1) * kernel(lag.clip(0, 1))
            return np.where(width > 0, values, 0)

        return np.array(unit_integrals(integrand))

    def written(self, t: Expr, is_alone: bool) -> Expr:
        kernel = 1 if self.hurst is None else fractional.kernel(self.hurst, t, t - S)
        ends = (self.low, t) if is_alone else (sympy.Min(self.low, t), sympy.Min(self.high, t))
        return sympy.Integral(self.integrand.xreplace({T: S}) * kernel, (S, *ends))


def quadrature(parts: Sequence[Part]) -> Expr:
    """The integral up to t over all the parts, as a node that floats evaluate."""

    def integrals(times: Array) -> Array:
        total: Array = np.sum([part.up_to(times) for part in parts], axis=0)
        return total

    def converged(t: float) -> tuple[float, float]:
        value, error = integrals(np.array([t]))[:, 0].tolist()
        if not error <= 1e-3 * abs(value) + 1e-9:
            raise UnsupportedError(
                f"An integral of the shift does not converge up to t = {t:.4g}. Choose a shift "
                "that is defined throughout, and less singular."
            )
        return value, error

    def definition(t: Expr) -> Expr:
        return sympy.Add(*(part.written(t, len(parts) == 1) for part in parts))

    return Sampled(lambda times, _: integrals(times)[0], converged, definition).of(T)


def _closed(integrand: Expr, start: Expr) -> Expr | None:
    for origin in dict.fromkeys([sympy.S.Zero, start]):
        powers = PowerSum.of(integrand.xreplace({T: origin + SPAN}), SPAN)
        if powers is not None:
            return powers.antiderivative.xreplace({SPAN: T - origin})
    if not all(p.exp.is_Integer or not p.base.has(T) for p in integrand.atoms(sympy.Pow)):
        return None
    found = attempt(lambda: sympy.integrate(integrand, T), 0.5)
    if found is None or found.has(sympy.Integral, sympy.I, sympy.RootSum):
        return None
    calls = (call for call in found.atoms(sympy.Function) if call.has(T))
    return found if all(isinstance(call, _PLAIN) for call in calls) else None


def antiderivative(integrand: Expr, start: Expr) -> Expr:
    """∫ from the start to t."""
    found = _closed(integrand, start)
    if found is None:
        return quadrature([Part(start, oo, integrand)])
    initial = limit_at(found, T, start, 1)
    if initial.is_infinite:
        raise UnsupportedError(
            f"The shift has infinite energy from t = {brief(start)} on, so there is no likelihood "
            "ratio. Choose one that starts less steeply."
        )
    return found - initial
