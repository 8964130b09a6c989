"""Λ of each row in floats, at real or complex points, in forms that neither cancel nor overflow."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.floats import Array, log1p, log_sum_exp
from lda.models.core.law import Law
from lda.models.laws.algebra import Affine, Compound, Mixture, Sum
from lda.models.laws.continuous import Beta, Gamma, InverseGaussian, Laplace, Normal, Uniform
from lda.models.laws.discrete import Binomial, Discrete, NegativeBinomial, Poisson
from lda.models.portfolio.table import Table

Numbers = NDArray[Any]
"""Real or complex, with the rows along the last axis."""
RowCgf = Callable[[Numbers, Any], Numbers]
"""Λ at z, if the second argument is None. If it is a frequency t, each density gives a bound on its
real part at z + is for all s ≥ t. So an infinite t leaves only the atoms."""
_MOST_POINTS = 4096
"""Of a Gauss rule. Where more would be needed, Λ is nan."""
_LOG_ZERO = -1e30
"""It stands for −∞, which a complex product would turn into nan."""


@functools.singledispatch
def row_cgf(law: Law, table: Table) -> RowCgf:
    """For every family that has a `Shape`."""
    raise NotImplementedError


def _log_mean_exp(weights: Sequence[Array], terms: Sequence[Any]) -> Numbers:
    change = sum(w * np.expm1(term) for w, term in zip(weights, terms, strict=True))
    found = log1p(np.asarray(change))
    if (is_far := ~((found.real > -1) & (found.real < math.inf))).any():
        pairs = zip(weights, terms, strict=True)
        heights = np.array([np.broadcast_to(np.log(w) + t, found.shape)[is_far] for w, t in pairs])
        top = heights.real.max(axis=0)
        found[is_far] = np.log(np.exp(heights - top).sum(axis=0)) + top
    return found


def _density(exact: Callable[[Numbers], Numbers], bound: RowCgf | None = None) -> RowCgf:
    """With no bound given, the modulus of the transform falls as the frequency grows."""

    def cgf(z: Numbers, t: Any) -> Numbers:
        if t is None:
            return exact(z)
        if np.isinf(t).all():
            return np.full_like(z, _LOG_ZERO)
        return exact(z) + bound(z, t) if bound else exact(z + 1j * t).real

    return cgf


@row_cgf.register
def _binomial(law: Binomial, table: Table) -> RowCgf:
    trials, *weights = map(table.floats, (law.trials, law.p, 1 - law.p))
    return lambda z, t: trials * _log_mean_exp(weights, [z, 0.0])


@row_cgf.register
def _poisson(law: Poisson, table: Table) -> RowCgf:
    rate = table.floats(law.rate)
    return lambda z, t: rate * np.expm1(z)


@row_cgf.register
def _negative_binomial(law: NegativeBinomial, table: Table) -> RowCgf:
    r, odds = table.floats(law.r), table.floats((1 - law.p) / law.p)
    return lambda z, t: int(law.first) * z - r * log1p(-odds * np.expm1(z))


@row_cgf.register
def _normal(law: Normal, table: Table) -> RowCgf:
    mu, half = table.floats(law.mu), table.floats(law.sigma**2 / 2)
    return _density(lambda z: z * (mu + half * z))


@row_cgf.register
def _gamma(law: Gamma, table: Table) -> RowCgf:
    shape, scale = table.floats(law.shape), table.floats(1 / law.rate)
    return _density(lambda z: -shape * log1p(-scale * z))


@row_cgf.register
def _laplace(law: Laplace, table: Table) -> RowCgf:
    mu, scale = table.floats(law.mu), table.floats(law.scale)
    return _density(lambda z: mu * z - log1p(-((scale * z) ** 2)))


@row_cgf.register
def _inverse_gaussian(law: InverseGaussian, table: Table) -> RowCgf:
    mu, edge = table.floats(law.mu), table.floats(law.edge)
    return _density(lambda z: 2 * mu * z / (1 + np.sqrt(1 - z / edge)))


@row_cgf.register
def _uniform(law: Uniform, table: Table) -> RowCgf:
    low, high, width = map(table.floats, (law.low, law.high, law.high - law.low))

    def exact(z: Numbers) -> Numbers:
        inward = np.where(z.real > 0, -z, z) * width - 1e-100
        return np.asarray(z * np.where(z.real > 0, high, low) + np.log(np.expm1(inward) / inward))

    def bound(z: Numbers, t: Any) -> Numbers:
        a, b = np.abs(z) * width / 2 + 1e-100, t * width / 2
        wave = a / np.sinh(a) * np.sin(np.minimum(b, math.pi / 2))
        return np.asarray(np.log(np.hypot(a, wave) / np.hypot(a, b)))

    return _density(exact, bound)


@functools.lru_cache(maxsize=256)
def _jacobi_rule(count: int, a: float, b: float) -> tuple[Array, Array]:
    """Gauss's points for Beta(a, b), and the logarithms of their weights.

    SciPy's own rule overflows for parameters in the hundreds.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    k = np.arange(1, count)
    odd = np.append(
        a / (a + b), (k + a) * (k + a + b - 1) / ((2 * k + a + b - 1) * (2 * k + a + b))
    )
    even = k * (k + b - 1) / ((2 * k + a + b - 2) * (2 * k + a + b - 1))
    diagonal, beside = odd + np.append(0, even), np.sqrt(odd[:-1] * even)
    points = eigvalsh_tridiagonal(diagonal, beside)
    before, last, log_weights = np.zeros(count), np.ones(count), np.zeros(count)
    for centre, below, above in zip(diagonal, np.append(0, beside), beside, strict=False):
        new = ((points - centre) * last - below * before) / above
        norm = np.hypot(1, new)  # The orthonormal polynomials are kept to a sum of squares of 1.
        before, last, log_weights = last / norm, new / norm, log_weights - np.log1p(new * new)
    return points, log_weights - log_sum_exp(log_weights)


@row_cgf.register
def _beta(law: Beta, table: Table) -> RowCgf:
    """By the Gauss-Jacobi rule. The bound is that of a gamma law with the same variance, whose
    shape is the smaller of a, b and 1.
    """
    a, b = table.floats(law.a), table.floats(law.b)
    kinds, kind_of = np.unique([a, b], axis=1, return_inverse=True)

    def exact(z: Numbers) -> Numbers:
        found = np.full_like(z, math.nan)
        needed = 10 + np.abs(z.imag) / 3 + 5 * np.sqrt(np.abs(z))
        counts = 2 ** np.ceil(np.log2(np.fmin(needed, 2 * _MOST_POINTS))).astype(int)
        keys = kind_of.ravel() + len(a) * counts
        for key in np.unique(keys[counts <= _MOST_POINTS]).tolist():
            own, rule = keys == key, _jacobi_rule(key // len(a), *kinds[:, key % len(a)])
            at, pairs = z[own], list(zip(*rule, strict=True))
            top = functools.reduce(np.maximum, (w + at.real * x for x, w in pairs))
            found[own] = np.log(sum(np.exp(at * x + (w - top)) for x, w in pairs)) + top
        return found

    def bound(z: Numbers, t: Any) -> Numbers:
        shape = np.minimum(np.minimum(a, b), 1)
        variance = np.maximum(exact(z + 0.5) + exact(z - 0.5) - 2 * exact(z), 0) * 4
        return np.asarray(-shape / 2 * np.log1p(t * t * variance / shape))

    return _density(exact, bound)


@row_cgf.register
def _affine(law: Affine, table: Table) -> RowCgf:
    inner, factor, shift = row_cgf(law.law, table), *map(table.floats, (law.factor, law.shift))
    return lambda z, t: inner(factor * z, None if t is None else t * np.abs(factor)) + shift * z


@row_cgf.register
def _sum(law: Sum, table: Table) -> RowCgf:
    parts = [row_cgf(part, table) for part in law.parts]
    return lambda z, t: functools.reduce(np.add, (part(z, t) for part in parts))


@row_cgf.register
def _discrete(law: Discrete, table: Table) -> RowCgf:
    values, weights = list(map(table.floats, law.atoms)), chances(law.atoms.values(), table)
    if len(values) == 1:
        return lambda z, t: values[0] * z
    return lambda z, t: _log_mean_exp(weights, [value * z for value in values])


@row_cgf.register
def _mixture(law: Mixture, table: Table) -> RowCgf:
    parts, weights = [row_cgf(part, table) for part in law.parts], chances(law.weights, table)
    return lambda z, t: _log_mean_exp(weights, [part(z, t) for part in parts])


@row_cgf.register
def _compound(law: Compound, table: Table) -> RowCgf:
    count, summand = row_cgf(law.count, table), row_cgf(law.summand, table)
    return lambda z, t: count(summand(z, t), None)


def chances(formulas: Iterable[Expr], table: Table) -> list[Array]:
    """Rounding may have taken one that is 0 below it."""
    return [np.maximum(table.floats(formula), 0) for formula in formulas]
