"""Centred Gaussian processes in continuous time."""

from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import HALF, is_zero, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import brief, notation
from lda.errors import InputError
from lda.models.core.model import Model, Requirement, Value
from lda.models.gaussian.paths import FractionalPaths, Paths

S, T = symbol("s"), symbol("t")
_HURST: Requirement = ("strictly between 0 and 1", lambda value: [value > 0, value < 1])
ROUGH = (sympy.Abs, sympy.Min, sympy.Max, sympy.Piecewise, sympy.sign, sympy.floor, sympy.ceiling)
_ASYMMETRY, _NEGATIVE_EIGENVALUE, _JUMP = 1e-9, 1e-8, 1e-7
"""How much of each fault in a covariance, relative to its variances, is put down to rounding."""


class Process(Model):
    """A continuous, centred Gaussian process Xₜ, for t ≥ 0."""

    covariance: Expr
    """E[Xₛ Xₜ], a formula in s and t."""
    hurst: Expr | None = None
    """Set for fractional Brownian motion, of which Brownian motion is the case 1/2."""

    @property
    def is_brownian(self) -> bool:
        return bool(self.hurst == HALF)

    @cached_property
    def ordered(self) -> Expr:
        """The covariance where s < t, without the minima and moduli that only say so."""
        early, lag = sympy.Dummy(positive=True), sympy.Dummy(positive=True)

        def is_below(first: Expr, second: Expr) -> bool | None:
            excess = sympy.expand((second - first).xreplace({S: early, T: early + lag}))
            return True if excess.is_positive else False if excess.is_negative else None

        def resolved(node: Expr) -> Expr:
            if isinstance(node, sympy.Abs):
                below = is_below(node.args[0], sympy.S.Zero)
                return node if below is None else -node.args[0] if below else node.args[0]
            below = is_below(*node.args) if len(node.args) == 2 else None
            if below is None:
                return node
            if node.is_Relational:
                return node.func(0, 1) if below else node.func(1, 0)
            return node.args[below == isinstance(node, sympy.Max)]

        kinds = sympy.Abs | sympy.Min | sympy.Max | sympy.core.relational.Relational
        found = attempt(lambda: self.covariance.replace(lambda n: isinstance(n, kinds), resolved))
        return self.covariance if found is None else found

    @cached_property
    def variance(self) -> Expr:
        """E[Xₜ²], a formula in t."""
        diagonal = self.ordered.xreplace({S: T})
        return self.covariance.xreplace({S: T}) if diagonal.has(sympy.nan, sympy.zoo) else diagonal

    @cached_property
    def factors(self) -> tuple[Expr, Expr] | None:
        """f and g in t, if the covariance is f(s)·g(t) for s ≤ t: then the process is Markov."""
        found = attempt(lambda: sympy.separatevars(self.ordered, [S, T], dict=True), 0.4)
        if not found:
            return None
        return found["coeff"] * sympy.S(found[S]).xreplace({S: T}), sympy.S(found[T])

    @cached_property
    def is_analytic(self) -> bool:
        """Whether the covariance is analytic at s = t, so any stretch of a path fixes it all."""
        if any(node.has(S, T) for node in self.covariance.atoms(*ROUGH)):
            return False
        inner = [p.base for p in self.covariance.atoms(sympy.Pow) if not p.exp.is_Integer]
        inner += [node.args[0] for node in self.covariance.atoms(sympy.log)]
        arcs = self.covariance.atoms(sympy.asin, sympy.acos, sympy.acosh, sympy.atanh)
        inner += [node.args[0] ** 2 - 1 for node in arcs]
        return not any(is_zero(part.xreplace({S: T})) for part in inner)

    @cached_property
    def _floats(self) -> FloatFunction:
        return FloatFunction([self.covariance], [S, T])

    def covariances(self, s: Array, t: Array) -> Array:
        """The covariance on arrays."""
        return self._floats(np.broadcast_arrays(s, t))[0]

    def paths(self, times: Array) -> Paths:
        """Its law at evenly spaced times from 0."""
        return Paths(self.covariances, times)

    def require_covariance(self, horizon: Expr) -> None:
        """Refuse a formula that no process has as its covariance up to this time."""


class FractionalBrownianMotion(Process):
    """Covariance ½(s^2H + t^2H − |t − s|^2H), with the Hurst exponent H between 0 and 1.

    >>> FractionalBrownianMotion(0.6).variance
    t**(6/5)
    """

    hurst: Expr

    def __init__(self, hurst: Value) -> None:
        self.hurst = self._parameter("hurst", hurst, _HURST)

    @cached_property
    def covariance(self) -> Expr:
        return self.ordered.xreplace({T - S: abs(T - S)}) if self.hurst != HALF else sympy.Min(S, T)

    @cached_property
    def ordered(self) -> Expr:
        power = 2 * self.hurst
        return (S**power + T**power - (T - S) ** power) / 2

    @cached_property
    def variance(self) -> Expr:
        return T ** (2 * self.hurst)

    @cached_property
    def factors(self) -> tuple[Expr, Expr] | None:
        return (T, sympy.S.One) if self.is_brownian else None

    def covariances(self, s: Array, t: Array) -> Array:
        """Without cancellation where one time is far below the other."""
        power, early, late = 2 * to_float(self.hurst), np.minimum(s, t), np.maximum(s, t)
        with np.errstate(all="ignore"):
            share = -np.expm1(power * np.log1p(-early / late))
            return np.where(early > 0, (early**power + share * late**power) / 2, 0.0)

    def paths(self, times: Array) -> Paths:
        return FractionalPaths(self.covariances, times, to_float(self.hurst))


class BrownianMotion(FractionalBrownianMotion):
    """Standard Brownian motion, with covariance min(s, t).

    >>> BrownianMotion().variance
    t
    """

    def __init__(self) -> None:
        self.hurst = HALF


class GaussianProcess(Process):
    """The centred Gaussian process with a covariance of your own, a formula in s and t.

    >>> GaussianProcess("min(s, t) - s*t").variance
    -t**2 + t
    """

    _bound = frozenset({S, T})

    def __init__(self, covariance: Value) -> None:
        self.covariance = self._arguments["covariance"] = expression(covariance, "The covariance")

    def __repr__(self) -> str:
        return f'GaussianProcess("{notation(self.covariance)}")'

    def require_covariance(self, horizon: Expr) -> None:
        ends = [0.01, 1.0, 100.0] if horizon.is_infinite else [to_float(horizon)]
        for end in ends:
            for shares in (np.linspace(0, 1, 193)[1:], np.geomspace(1e-3, 1, 64)):
                fault = _fault(self.covariances(end * shares[:, None], end * shares[None, :]))
                if fault:
                    raise InputError(
                        f"{notation(self.covariance)} is not a covariance up to t = "
                        f"{brief(horizon)}: {fault}. Correct the formula, or shorten the horizon."
                    )
            times = end * np.array([0.1371, 0.5113, 0.9137])
            left = FloatFunction([self.variance], [T])([times])[0]
            if not np.allclose(left, self.covariances(times, times), rtol=_JUMP, atol=0):
                raise InputError(
                    f"The covariance {notation(self.covariance)} jumps at s = t, so its paths are "
                    "not continuous. Remove the white noise from it."
                )


def _fault(matrix: Array) -> str | None:
    """Why this is not a covariance matrix, allowing for rounding."""
    if not np.isfinite(matrix).all():
        return "it is undefined or infinite at some times"
    largest = np.abs(matrix).max()
    if largest == 0:
        return "it is zero"
    scales = np.sqrt(np.abs(matrix.diagonal()) + 1e-6 * largest)
    scaled = matrix / scales[:, None] / scales
    if np.abs(scaled - scaled.T).max() > _ASYMMETRY:
        return "it is not symmetric in s and t"
    if np.linalg.eigvalsh(scaled)[0] < -_NEGATIVE_EIGENVALUE:
        return "it is not positive semi-definite"
    return None
