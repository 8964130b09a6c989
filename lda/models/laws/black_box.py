"""A law on a bounded interval whose density is known only as a function on floats.

It has no tails to establish, so Λ is finite everywhere. Results have about nine digits.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, SupportsFloat

import numpy as np
import sympy
from flint import arb
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import numeric
from lda.calculus.formulas.printing import notation
from lda.calculus.integration.piece import X
from lda.calculus.univariate.interpolation import Interpolant
from lda.errors import PrecisionError
from lda.models.core.cumulant import THETA
from lda.models.core.law import EntireLaw, Law
from lda.models.core.support import Support
from lda.models.variates.inversion import RESOLUTION, inverse_distribution
from lda.models.variates.sampling import Frames, Sampler, Termwise

_LOGITS = -30.0, 30.0
_QUADRATURE_ERROR = 1e-7
"""A mass with a larger relative error is refused."""
_MASS_ERROR, _MEAN_ERROR = 1e-8, 1e-4
"""Larger errors in the mass, or in the standardised mean, show that some mass was missed."""
_QUADPACK: dict[str, Any] = {"epsabs": 0, "epsrel": 1e-12, "limit": 200, "full_output": True}
_SAFETY = 10
"""QUADPACK's own estimate of its error is widened by this factor."""


def _second_rule(term: Callable[[float], float], low: float, high: float) -> float:
    """The 15-point Kronrod rule in an angle, which shares no node with the 21-point rule in x."""
    from scipy.integrate import quad

    def in_angle(angle: float) -> float:
        x = low + (high - low) * math.sin(angle) ** 2
        return term(x) * (high - low) * math.sin(2 * angle) if low < x < high else 0.0

    # A cosine weight of frequency 0 is how QUADPACK is asked for that rule.
    return float(quad(in_angle, 0, math.pi / 2, weight="cos", wvar=0, **_QUADPACK)[0])


def _failure(name: str) -> PrecisionError:
    return PrecisionError(
        f"The density of {name} is too rough or too concentrated to be used as numbers alone. "
        'Write it as Density("formula in x", low, high).'
    )


@dataclass(frozen=True, eq=False)
class _Transform:
    """The kernel θ → ∫ exp((θ + shift)·x) · density(x), to the digits on which two rules agree."""

    name: str
    density: Callable[[float], float]
    low: Expr
    high: Expr
    shift: Expr = ZERO
    limited = True

    def tilted(self, theta: float) -> tuple[Callable[[float], float], float]:
        """The density times exp(θ·(x − end)), and that end, where the factor is largest."""
        end = to_float(self.high if theta > 0 else self.low)
        return lambda x: self.density(x) * math.exp(theta * (x - end)), end

    def _moment(self, power: int, theta: float) -> arb:
        from scipy.integrate import quad

        weight, end = self.tilted(theta)
        low, high = to_float(self.low), to_float(self.high)
        near = [x for k in (1, 8, 40) if theta and low < (x := end - k / theta) < high]

        def term(x: float) -> float:
            return x**power * weight(x)

        value, error, *_ = quad(term, low, high, points=near or None, **_QUADPACK)
        parts = pairwise(sorted([low, *near, high]))
        error += abs(value - sum(_second_rule(term, a, b) for a, b in parts)) / _SAFETY
        if not math.isfinite(value + error) or (
            power == 0 and not error < _QUADRATURE_ERROR * value
        ):
            raise _failure(self.name)
        return arb(value, _SAFETY * error + 1e-13 * abs(value)) * (arb(theta) * end).exp()

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        theta = point[0] + to_float(self.shift)
        if not theta.is_finite():
            return arb.nan()
        reach = max(abs(to_float(self.low)), abs(to_float(self.high)))
        drift = (reach * (theta.rad() + abs(theta) * 1e-15)).expm1() * reach ** order[0]
        return self._moment(order[0], float(theta)) + self._moment(0, float(theta)) * arb(0, drift)

    def shifted(self, point: tuple[Expr, ...]) -> _Transform:
        return replace(self, shift=self.shift + point[0])

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        term = X ** order[0] * sympy.exp((point[0] + self.shift) * X) * sympy.Function("f")(X)
        return sympy.Integral(term, (X, self.low, self.high))


class _Inverse:
    """Draws under one twist, by UNU.RAN, in the logit u of x: it stalls at a zero of a density."""

    def __init__(self, kernel: _Transform, theta: float, mean: float, frames: Frames) -> None:
        self.low, self.width = to_float(kernel.low), to_float(kernel.high - kernel.low)
        self.origin, self.unit = to_float(frames[0].origin), to_float(frames[0].unit)
        weight, _ = kernel.tilted(theta)

        def density(u: float) -> float:
            return weight(float(self.position(u))) / (1 + math.cosh(u))

        centre = -math.log(self.width / (mean - self.low) - 1)
        if not (top := density(centre)) > 0:
            raise _failure(kernel.name)
        self.height = Interpolant(lambda u: density(u) / top, *_LOGITS, RESOLUTION / 100)
        try:
            self.inverse = inverse_distribution(self, centre, _LOGITS, 100 * RESOLUTION)
        except PrecisionError:
            raise _failure(kernel.name) from None
        # UNU.RAN stops at a gap in the support without a word, and the mean gives that away.
        quantiles = self.position(self.inverse((np.arange(200_000) + 0.5) / 200_000))
        if abs(quantiles.mean() - mean) > _MEAN_ERROR * quantiles.std():
            raise _failure(kernel.name)

    def position(self, u: Any) -> Any:
        return self.low + self.width / (1 + np.exp(-u))

    def pdf(self, u: float) -> float:
        return max(self.height(u), 0.0)

    def __call__(self, rng: Generator, size: int) -> Array:
        draws: Array = self.position(self.inverse(rng.random((1, size))))
        return (draws - self.origin) / self.unit


class BlackBox(EntireLaw):
    def __init__(
        self,
        name: str,
        density: Callable[[float], SupportsFloat],
        low: Expr,
        high: Expr,
        tilt: Expr = ZERO,
    ) -> None:
        self._arguments.update(name=name, density=density, low=low, high=high, tilt=tilt)
        self.tilt = tilt
        self._kernel = _Transform(name, functools.cache(lambda x: float(density(x))), low, high)
        self._transform = numeric(self._kernel, [THETA])
        if tilt == 0:
            self._check()

    def _check(self) -> None:
        """A mass of 1 shows that no bump was missed; and the support must reach both ends."""
        kernel = self._kernel
        ends = (to_float(kernel.low + (kernel.high - kernel.low) * k / 100) for k in (1, 99))
        mass = to_float(self._transform.xreplace({THETA: ZERO}))
        if abs(mass - 1) > _MASS_ERROR or not all(kernel.density(x) > 0 for x in ends):
            raise _failure(kernel.name)

    def __repr__(self) -> str:
        name = self._kernel.name
        return name if self.tilt == 0 else f"Twisted({name}, theta={notation(self.tilt)})"

    def _cgf(self) -> Expr:
        moved, mass = (self._transform.xreplace({THETA: t + self.tilt}) for t in (THETA, ZERO))
        return sympy.log(moved) - sympy.log(mass)

    def _support(self) -> Support:
        return Support(self._kernel.low, self._kernel.high)

    def _moments(self) -> tuple[Expr, Expr]:
        return self.slope.xreplace({THETA: ZERO}), self.slope.diff(THETA).xreplace({THETA: ZERO})

    def _twisted(self, *theta: Expr) -> Law:
        return BlackBox(**{**self._arguments, "tilt": self.tilt + theta[0]})

    @functools.cached_property
    def origin(self) -> Expr:
        return self._kernel.low

    def sampler(self, frames: Frames) -> Sampler:
        return Termwise(_Inverse(self._kernel, to_float(self.tilt), to_float(self.mean), frames), 1)
