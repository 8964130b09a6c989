"""The named continuous laws."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import sympy
from numpy.random import Generator
from numpy.typing import ArrayLike
from sympy import Expr, exp, log, loggamma, oo, pi, sqrt

from lda.calculus.arithmetic.constants import ONE, ZERO, order, to_float
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.closed_forms import log_gamma
from lda.calculus.integration.piece import Piece, X
from lda.errors import InputError
from lda.models.core.cumulant import THETA
from lda.models.core.law import EntireLaw, Law
from lda.models.core.model import POSITIVE, Value
from lda.models.variates.sampling import Counts, Direct, Frames, Sampler

LEFT_HALF = Interval(-oo, ZERO, holds_high=True)


def _normal_sum(rng: Generator, count: Counts, size: int) -> ArrayLike:
    draws = rng.standard_normal(size)
    return draws if isinstance(count, int) and count == 1 else draws * np.sqrt(count)


def _gamma_sum(shape: float, rng: Generator, count: Counts, size: int) -> ArrayLike:
    return rng.standard_gamma(shape * count, size)


def _wald_sum(shape: float, rng: Generator, count: Counts, size: int) -> ArrayLike:
    return count * rng.wald(1, shape * count, size)


class Normal(EntireLaw):
    """The normal law with mean mu and standard deviation sigma."""

    def __init__(self, mu: Value = 0, sigma: Value = 1) -> None:
        self.mu = self._parameter("mu", mu)
        self.sigma = self._parameter("sigma", sigma, POSITIVE)

    def _pieces(self) -> list[Piece]:
        exponent = -((X - self.mu) ** 2) / (2 * self.sigma**2)
        return [Piece(exponent - log(self.sigma) - log(2 * pi) / 2, -oo, oo, centre=self.mu)]

    def _cgf(self) -> Expr:
        return self.mu * THETA + self.sigma**2 * THETA**2 / 2

    def _moments(self) -> tuple[Expr, Expr]:
        return self.mu, self.sigma**2

    def _twist_formula(self) -> Expr:
        return (X - self.mu) / self.sigma**2

    def _twisted(self, *theta: Expr) -> Law:
        return Normal(self.mu + self.sigma**2 * theta[0], self.sigma)

    def sampler(self, frames: Frames) -> Sampler:
        return Direct.of(_normal_sum, self.mu, self.sigma, *frames)


class Gamma(Law):
    """The gamma law, with density proportional to x^(shape − 1) · exp(−rate·x); scale is 1/rate."""

    def __init__(
        self, shape: Value, *unnamed: object, rate: Value | None = None, scale: Value | None = None
    ) -> None:
        self.shape = self._parameter("shape", shape, POSITIVE)
        self._set_rate(unnamed, rate, scale, "Gamma(shape=2, rate=3) or Gamma(shape=2, scale=3)")

    def _set_rate(
        self, unnamed: Sequence[object], rate: Value | None, scale: Value | None, example: str
    ) -> None:
        self._keywords_only(unnamed, example)
        if (rate is None) == (scale is None):
            raise InputError(f"Give either a rate or a scale: {example}.")
        if scale is None:
            self.rate = self._parameter("rate", rate, POSITIVE)
        else:
            self.rate = 1 / self._parameter("scale", scale, POSITIVE)

    def _pieces(self) -> list[Piece]:
        norm = self.shape * log(self.rate) - log_gamma(self.shape)
        return [Piece((self.shape - 1) * log(X) - self.rate * X + norm, ZERO, oo)]

    def _cgf(self) -> Expr:
        return -self.shape * log(1 - THETA / self.rate)

    def _domain(self) -> Interval:
        return Interval(high=self.rate)

    def _moments(self) -> tuple[Expr, Expr]:
        return self.shape / self.rate, self.shape / self.rate**2

    def _twist_formula(self) -> Expr:
        return self.rate - self.shape / X

    def _twisted(self, *theta: Expr) -> Law:
        return Gamma(self.shape, rate=self.rate - theta[0])

    def sampler(self, frames: Frames) -> Sampler:
        return Direct.of(partial(_gamma_sum, to_float(self.shape)), ZERO, 1 / self.rate, *frames)


class Exponential(Gamma):
    """The exponential law, whose mean is scale = 1/rate."""

    def __init__(
        self, *unnamed: object, rate: Value | None = None, scale: Value | None = None
    ) -> None:
        self.shape = ONE
        self._set_rate(unnamed, rate, scale, "Exponential(rate=2) or Exponential(scale=2)")

    def _twisted(self, *theta: Expr) -> Law:
        return Exponential(rate=self.rate - theta[0])


class ChiSquared(Gamma):
    """The χ² law with df degrees of freedom."""

    def __init__(self, df: Value) -> None:
        self.shape, self.rate = self._parameter("df", df, POSITIVE) / 2, sympy.S.Half


class _LocationScale(Law):
    def __init__(self, mu: Value = 0, scale: Value = 1) -> None:
        self.mu = self._parameter("mu", mu)
        self.scale = self._parameter("scale", scale, POSITIVE)
        self.z = (X - self.mu) / self.scale

    def _domain(self) -> Interval:
        return Interval(-1 / self.scale, 1 / self.scale)

    def _whole_line(self, log_density: Expr) -> list[Piece]:
        return [Piece(log_density - log(self.scale), -oo, oo, centre=self.mu)]


class Laplace(_LocationScale):
    """The law with density exp(−|x − mu|/scale)/(2·scale)."""

    def _pieces(self) -> list[Piece]:
        norm = log(2 * self.scale)
        return [Piece(self.z - norm, -oo, self.mu), Piece(-self.z - norm, self.mu, oo)]

    def _cgf(self) -> Expr:
        return self.mu * THETA - log(1 - self.scale**2 * THETA**2)

    def _moments(self) -> tuple[Expr, Expr]:
        return self.mu, 2 * self.scale**2

    def _twist_formula(self) -> Expr:
        return self.z / (self.scale * (1 + sqrt(1 + self.z**2)))

    def _twisted(self, *theta: Expr) -> Law:
        up, down = (Exponential(rate=1 / self.scale + side * theta[0]) for side in (-1, 1))
        return (up - down)._affine(ONE, self.mu)

    def sampler(self, frames: Frames) -> Sampler:
        return self._twisted(ZERO).sampler(frames)


class Logistic(_LocationScale):
    """The law with distribution function 1/(1 + exp(−(x − mu)/scale))."""

    def _pieces(self) -> list[Piece]:
        return self._whole_line(-self.z - 2 * log(1 + exp(-self.z)))

    def _cgf(self) -> Expr:
        angle = pi * self.scale * THETA
        return self.mu * THETA + log(angle / sympy.sin(angle))

    def _moments(self) -> tuple[Expr, Expr]:
        return self.mu, (pi * self.scale) ** 2 / 3


class Gumbel(_LocationScale):
    """The law of maxima, with distribution function exp(−exp(−(x − mu)/scale))."""

    def _pieces(self) -> list[Piece]:
        return self._whole_line(-self.z - exp(-self.z))

    def _cgf(self) -> Expr:
        return self.mu * THETA + loggamma(1 - self.scale * THETA)

    def _domain(self) -> Interval:
        return Interval(high=1 / self.scale)

    def _moments(self) -> tuple[Expr, Expr]:
        return self.mu + sympy.EulerGamma * self.scale, (pi * self.scale) ** 2 / 6


class Uniform(EntireLaw):
    """The uniform law between low and high."""

    def __init__(self, low: Value = 0, high: Value = 1) -> None:
        self.low, self.high = self._parameter("low", low), self._parameter("high", high)
        self._require(self.low < self.high, "high to be above low", self.high)

    def _pieces(self) -> list[Piece]:
        return [Piece(-log(self.high - self.low), self.low, self.high)]

    def _cgf(self) -> Expr:
        scaled = (self.high - self.low) * THETA
        return self.low * THETA + log((exp(scaled) - 1) / scaled)

    def _moments(self) -> tuple[Expr, Expr]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12


class Beta(EntireLaw):
    """The law on (0, 1) with density proportional to x^(a − 1) · (1 − x)^(b − 1)."""

    def __init__(self, a: Value, b: Value) -> None:
        self.a, self.b = self._parameter("a", a, POSITIVE), self._parameter("b", b, POSITIVE)

    def _pieces(self) -> list[Piece]:
        norm = log_gamma(self.a + self.b) - log_gamma(self.a) - log_gamma(self.b)
        return [Piece((self.a - 1) * log(X) + (self.b - 1) * log(1 - X) + norm, ZERO, ONE)]

    def _cgf(self) -> Expr:
        return log(sympy.hyper([self.a], [self.a + self.b], THETA))

    def _moments(self) -> tuple[Expr, Expr]:
        total = self.a + self.b
        return self.a / total, self.a * self.b / (total**2 * (total + 1))


class InverseGaussian(Law):
    """The inverse Gaussian law, whose variance is mean³/shape."""

    def __init__(self, mean: Value, shape: Value) -> None:
        self.mu = self._parameter("mean", mean, POSITIVE)
        self.shape = self._parameter("shape", shape, POSITIVE)
        self.edge = self.shape / (2 * self.mu**2)

    def _pieces(self) -> list[Piece]:
        exponent = self.shape / self.mu - self.edge * X - self.shape / (2 * X)
        return [Piece(exponent + (log(self.shape / (2 * pi)) - 3 * log(X)) / 2, ZERO, oo)]

    def _cgf(self) -> Expr:
        return self.shape / self.mu * (1 - sqrt(1 - THETA / self.edge))

    def _domain(self) -> Interval:
        return Interval(high=self.edge, holds_high=True)

    def _moments(self) -> tuple[Expr, Expr]:
        return self.mu, self.mu**3 / self.shape

    def _twist_formula(self) -> Expr:
        return self.edge - self.shape / (2 * X**2)

    def _twisted(self, *theta: Expr) -> Law:
        if theta[0] == self.edge:
            return super()._twisted(*theta)
        return InverseGaussian(self.mu / sqrt(1 - theta[0] / self.edge), self.shape)

    def sampler(self, frames: Frames) -> Sampler:
        return Direct.of(partial(_wald_sum, to_float(self.shape / self.mu)), ZERO, self.mu, *frames)


class _ShapeScale(Law):
    def __init__(
        self, *unnamed: object, shape: Value | None = None, scale: Value | None = None
    ) -> None:
        example = f"{type(self).__name__}(shape=2, scale=1)"
        self._keywords_only(unnamed, example)
        if shape is None or scale is None:
            raise InputError(f"Give both the shape and the scale: {example}.")
        self.shape = self._parameter("shape", shape, POSITIVE)
        self.scale = self._parameter("scale", scale, POSITIVE)


class Weibull(_ShapeScale):
    """The law with tail exp(−(x/scale)^shape), which is heavy for a shape below 1."""

    def _pieces(self) -> list[Piece]:
        k, scale = self.shape, self.scale
        return [Piece(log(k) - k * log(scale) + (k - 1) * log(X) - X**k / scale**k, ZERO, oo)]

    def _domain(self) -> Interval:
        return (Interval(high=1 / self.scale), Interval(), LEFT_HALF)[order(self.shape, ONE)]

    def _moments(self) -> tuple[Expr, Expr]:
        first, second = (self.scale**k * sympy.gamma(1 + k / self.shape) for k in (1, 2))
        return first, second - first**2


class Pareto(_ShapeScale):
    """The law on x ≥ scale with tail (scale/x)^shape."""

    def _pieces(self) -> list[Piece]:
        norm = log(self.shape) + self.shape * log(self.scale)
        return [Piece(norm - (self.shape + 1) * log(X), self.scale, oo)]

    def _cgf(self) -> Expr:
        return log(self.shape * sympy.expint(self.shape + 1, -self.scale * THETA, evaluate=False))

    def _domain(self) -> Interval:
        return LEFT_HALF

    def _moments(self) -> tuple[Expr, Expr]:
        k = self.shape
        mean = k * self.scale / (k - 1) if order(k, ONE) > 0 else oo
        return mean, mean**2 / (k * (k - 2)) if order(k, 2 * ONE) > 0 else oo


class LogNormal(Law):
    """The law of exp(Y), where Y is Normal(mu, sigma)."""

    def __init__(self, mu: Value = 0, sigma: Value = 1) -> None:
        self.mu = self._parameter("mu", mu)
        self.sigma = self._parameter("sigma", sigma, POSITIVE)

    def _pieces(self) -> list[Piece]:
        (normal,) = Normal(self.mu, self.sigma)._pieces()
        return [Piece(normal.log_weight.xreplace({X: log(X)}) - log(X), ZERO, oo)]

    def _domain(self) -> Interval:
        return LEFT_HALF

    def _moments(self) -> tuple[Expr, Expr]:
        mean = exp(self.mu + self.sigma**2 / 2)
        return mean, mean**2 * (exp(self.sigma**2) - 1)


class StudentT(Law):
    """Student's t with df degrees of freedom. Both of its tails are heavy."""

    def __init__(self, df: Value) -> None:
        self.df = self._parameter("df", df, POSITIVE)

    def _pieces(self) -> list[Piece]:
        df = self.df
        norm = log_gamma((df + 1) / 2) - log_gamma(df / 2) - log(df * pi) / 2
        return [Piece(norm - (df + 1) / 2 * log(1 + X**2 / df), -oo, oo)]

    def _cgf(self) -> Expr:
        return ZERO

    def _domain(self) -> Interval:
        return Interval.closed(ZERO, ZERO)

    def _moments(self) -> tuple[Expr, Expr]:
        mean = ZERO if order(self.df, ONE) > 0 else sympy.nan
        return mean, self.df / (self.df - 2) if order(self.df, 2 * ONE) > 0 else oo
