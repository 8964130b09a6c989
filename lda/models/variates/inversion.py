"""Drawing statistics of x from any piece: in closed form if possible, else by UNU.RAN."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from statistics import NormalDist

import numpy as np
import sympy
from flint import arb
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.balls import precision
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.integration.adaptive import Quadrature
from lda.calculus.integration.integrand import Arm, U, arms, without_constant
from lda.calculus.integration.modes import Mode, modes
from lda.calculus.integration.piece import Piece, X
from lda.calculus.univariate.interpolation import Interpolant
from lda.errors import PrecisionError
from lda.models.variates.long_sums import LongSums
from lda.models.variates.sampling import Atoms, Mixed, Sampler, Termwise

RESOLUTION = 1e-11
"""The largest error of numerical inversion, as a probability."""
_BITS = 64
_GENTLEST = 1e-3
"""Below this steepness, a fractional part keeps too few digits."""
_LEAST_ATOM, _LEAST_MODE = 1e-22, 1e-16
"""Atoms and modes with a smaller probability would never be drawn, and are left out."""


def inverse_distribution(
    law: object, centre: float, domain: tuple[float, float], resolution: float
) -> Callable[[Array], Array]:
    """The quantile function of an object with a `pdf` method, by UNU.RAN."""
    from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            return NumericalInversePolynomial(  # type: ignore[no-any-return]
                law, center=centre, domain=domain, u_resolution=resolution
            ).ppf
    except (UNURANError, RuntimeWarning) as fault:
        raise PrecisionError(
            f"This law cannot be sampled accurately under this twist ({fault}). "
            "Rescale it, or write its density in a simpler form."
        ) from None


class _Standard:
    """A continuous variable, which is drawn by inversion unless it has a quicker way."""

    def quantile(self, levels: Array) -> Array:
        raise NotImplementedError

    def __call__(self, rng: Generator, size: int) -> Array:
        return self.quantile(rng.random(size))


@dataclass(frozen=True)
class _Transformed:
    """Draws of a standard variable, passed through formulas."""

    standard: _Standard
    formulas: FloatFunction

    def __call__(self, rng: Generator, size: int) -> Array:
        return np.array(self.formulas([self.standard(rng, size)]), dtype=float)

    def first_at(self, levels: Array) -> Array:
        return np.asarray(self.formulas([self.standard.quantile(levels)])[0], dtype=float)


def _transformed(standard: _Standard, position: Expr, outputs: Sequence[Expr]) -> Sampler:
    formulas = [sympy.expand_mul(output.xreplace({X: position}), deep=False) for output in outputs]
    draw = _Transformed(standard, FloatFunction(formulas, [U]))
    single = Termwise(draw, len(outputs))
    return LongSums(single, draw.first_at) if len(outputs) == 1 else single


@dataclass(frozen=True)
class _TruncatedExponential(_Standard):
    """On (0, 1), with density proportional to exp(−steepness·u). It overwrites the levels."""

    steepness: float

    def quantile(self, levels: Array) -> Array:
        if self.steepness > 1e-15:
            levels *= math.expm1(-self.steepness)
            np.log1p(levels, out=levels)
            levels /= -self.steepness
        return levels

    def __call__(self, rng: Generator, size: int) -> Array:
        """The fractional part of an exponential variable has this law, and needs no logarithm."""
        if self.steepness < _GENTLEST:
            return super().__call__(rng, size)
        draws = rng.standard_exponential(size)
        draws *= 1 / self.steepness
        draws -= np.floor(draws)
        return draws


class _Normal(_Standard):
    def quantile(self, levels: Array) -> Array:
        return np.array([NormalDist().inv_cdf(level) for level in levels.tolist()])

    def __call__(self, rng: Generator, size: int) -> Array:
        return rng.standard_normal(size)


class _Exponential(_Standard):
    def quantile(self, levels: Array) -> Array:
        return -np.log1p(-levels)

    def __call__(self, rng: Generator, size: int) -> Array:
        return rng.standard_exponential(size)


def _elementary(piece: Piece, outputs: Sequence[Expr]) -> Sampler | None:
    """Exponential and normal shapes."""
    if not piece.log_weight.is_polynomial(X):
        return None
    slope = sympy.expand_mul(piece.log_weight.diff(X))
    length = piece.high - piece.low
    if not slope.has(X):
        start, direction = piece.anchor
        if length.is_infinite:
            return _transformed(_Exponential(), start - U / slope, outputs)
        start, direction = (piece.high, -1) if to_float(slope) > 0 else (piece.low, 1)
        standard = _TruncatedExponential(abs(to_float(slope * length)))
        return _transformed(standard, start + direction * length * U, outputs)
    curvature = -slope.diff(X)
    if curvature.has(X) or len(piece.halves()) == 1:
        return None
    mean = slope.xreplace({X: sympy.S.Zero}) / curvature
    return _transformed(_Normal(), mean + U / sympy.sqrt(curvature), outputs)


class _Inverted(_Standard):
    """One mode of a density, inverted by UNU.RAN, which cannot cross a deep local minimum."""

    def __init__(self, mode: Mode) -> None:
        self._mode = mode
        domain = (mode.low - mode.centre) / mode.width, (mode.high - mode.centre) / mode.width
        self._height = Interpolant(mode.height, *domain, RESOLUTION / 8)
        self._inverse = inverse_distribution(self, 0, domain, RESOLUTION)

    def pdf(self, v: float) -> float:
        return math.exp(self._height(v))

    def quantile(self, levels: Array) -> Array:
        return self._mode.centre + self._mode.width * self._inverse(levels)


def _components(piece: Piece, outputs: Sequence[Expr]) -> list[tuple[arb, Callable[[], Sampler]]]:
    """The mass of each mode of a piece with a finite end, and how to build its sampler."""
    start, direction = piece.anchor
    length = piece.high - piece.low
    # Measured from the upper end, x keeps the digits that a pole of the statistic there needs.
    singular = not length.is_infinite and any(
        not output.xreplace({X: piece.high}).is_finite for output in outputs
    )

    def build(mode: Mode) -> Sampler:
        if length.is_infinite:
            position = start + direction * sympy.exp(U)
        elif singular and mode.low >= 0:
            position = piece.high - length / (1 + sympy.exp(U))
        else:
            position = start + length / (1 + sympy.exp(-U))
        return _transformed(_Inverted(mode), position, outputs)

    return [(mode.mass, partial(build, mode)) for mode in modes(piece, _BITS, singular)]


def _lattice(piece: Piece, outputs: Sequence[Expr]) -> Sampler:
    if piece.is_atom:
        values = [[to_float(output.xreplace({X: piece.low}))] for output in outputs]
        return Atoms(np.array(values), np.ones(1))
    terms = {
        k: height.exp()
        for share in Quadrature(arms(piece, ()), [], _BITS).shares()
        for k, height in enumerate(share.panel.columns(0)[1], int(share.panel.low))
    }
    total = sum(terms.values())
    chances = {k: float(term / total) for k, term in terms.items()}
    kept = sorted(k for k, chance in chances.items() if chance > _LEAST_ATOM)
    arm = Arm(piece, outputs, 1)
    table = np.array([[float(g) for g in arm.evaluate(arb(k), _BITS)[0][1]] for k in kept]).T
    probabilities = np.array([chances[k] for k in kept])
    return Atoms(table, probabilities / probabilities.sum())


def piece_sampler(piece: Piece, outputs: Sequence[Expr]) -> Sampler:
    """Samples the outputs, which are formulas in x, with x drawn in proportion to the weight."""
    if not any(output.has(X) for output in outputs):
        piece = Piece.atom(sympy.S.Zero, sympy.S.Zero)
    return _built(without_constant(piece)[0], tuple(outputs))


@lru_cache(maxsize=16)
def _built(piece: Piece, outputs: tuple[Expr, ...]) -> Sampler:
    """Cached, so that runs at several values of n share their tables."""
    with precision(_BITS + 32):
        if piece.step is not None:
            return _lattice(piece, outputs)
        elementary = _elementary(piece, outputs)
        if elementary is not None:
            return elementary
        parts = [part for half in piece.halves() for part in _components(half, outputs)]
        total = sum(mass for mass, _ in parts)
        weights = np.array([float(mass / total) for mass, _ in parts])
        kept = np.flatnonzero(weights > _LEAST_MODE)
        return mixed([parts[i][1]() for i in kept], weights[kept], len(outputs))


def mixed(components: Sequence[Sampler], weights: Array, dimension: int) -> Sampler:
    if len(components) == 1:
        return components[0]
    return Mixed(components, weights / weights.sum(), dimension)
