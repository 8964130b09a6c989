"""A piece as weighted points in floats, close enough to integrate exp(z·g) up to a frequency."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.integration.piece import Piece, X
from lda.errors import PrecisionError

Points = tuple[Array, Array]
"""The logarithms of the weights, and the values of g."""

_Y = sympy.Dummy("y", positive=True)
_DEGREE = 24
_RADIANS = 16.0
"""The change of phase on a panel that leaves half of the rule's degree to the weight."""
_STEEPEST = 12.0
"""The change of the log-weight on a panel."""
_SMOOTH = 1e-9
"""Legendre coefficients this small at the degree are below rounding at twice the degree."""
_NOISE = 1e-13
"""The coefficients that rounding alone gives, over the size of the exponent."""
_NEGLIGIBLE = 46.0
"""A log-weight this far below the largest is left out."""
_MOST_POINTS, _MOST_PANELS, _MOST_ROUNDS = 1 << 23, 1 << 14, 60
_EDGES = np.sinh(np.linspace(-7.2, 7.2, 49))
"""The first panels in log y, which span the range of floats."""


def _too_rough() -> PrecisionError:
    return PrecisionError(
        "The law is too rough or too widely spread for its transform to be integrated. "
        "Use estimate, which simulates."
    )


@functools.cache
def _rule() -> tuple[Array, Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1), and the map to the last two coefficients."""
    roots, weights = np.polynomial.legendre.leggauss(_DEGREE)
    last = np.polynomial.legendre.legvander(roots, _DEGREE - 1)[:, -2:] * weights[:, None]
    return (roots + 1) / 2, weights / 2, last * _DEGREE


def _divided(lows: Array, widths: Array, parts: Array) -> tuple[Array, Array]:
    if parts.sum() * _DEGREE > _MOST_POINTS:
        raise _too_rough()
    counts = parts.astype(int)
    ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    widths = np.repeat(widths / counts, counts)
    return np.repeat(lows, counts) + ranks * widths, widths


@dataclass(frozen=True)
class _Arm:
    """The points at a distance y from one end of a piece, up to a length."""

    function: FloatFunction
    length: float

    def on_panels(self, lows: Array, widths: Array) -> Points:
        """The log-density in u = log y, and g, with a row for each panel."""
        u = lows[:, None] + widths[:, None] * _rule()[0]
        heights, values = self.function([np.exp(u)])
        known = np.isfinite(values) & (heights < math.inf)
        return np.where(known, heights + u, -math.inf), np.where(known, values, 0)

    def _panels(self, theta: float) -> tuple[Array, Array]:
        """Those that matter. A local maximum is followed however low it seems: it may be narrow."""
        end = min(math.log(self.length), _EDGES[-1])
        edges = np.append(_EDGES[end > _EDGES], end)
        lows, widths = edges[:-1], np.diff(edges)
        for _ in range(_MOST_ROUNDS):
            heights, values = self.on_panels(lows, widths)
            heights = np.nan_to_num(heights + theta * values, nan=-1e300, neginf=-1e300)
            tops = heights.max(axis=1)
            masses = tops + np.log(widths)
            matters, around = masses > masses.max() - _NEGLIGIBLE, np.pad(tops, 1, "edge")
            is_peak = (tops >= np.maximum(around[:-2], around[2:])) & (tops > -1e300)
            ripple = np.abs(np.exp(heights - tops[:, None]) @ _rule()[2]).max(axis=1)
            ripple[ripple < _NOISE * np.abs(theta * values).max(axis=1)] = 0
            share = np.exp(masses - masses.max())
            is_steep = np.ptp(heights, axis=1) > _STEEPEST
            reach = tops + np.ptp(heights, axis=1) / 4 > tops.max() - _NEGLIGIBLE
            is_near = np.convolve(is_peak, np.ones(3))[1:-1] > 0
            split = (is_steep & (matters | (is_near & reach))) | (ripple**2 * share > _SMOOTH**2)
            split &= widths > 1e-13 * (1 + np.abs(lows))
            if not split.any() or len(lows) > _MOST_PANELS:
                break
            lows, widths = _divided(lows, widths, 1.0 + 3 * split)
        if len(lows) > _MOST_PANELS:
            raise _too_rough()
        return lows[matters], widths[matters]

    def integral(self, theta: float, frequency: float) -> Points:
        lows, widths = self._panels(theta)
        while True:
            heights, values = self.on_panels(lows, widths)
            parts = np.ceil(frequency * np.ptp(values, axis=1) / _RADIANS).clip(1)
            if (parts == 1).all():
                return (heights + np.log(widths[:, None] * _rule()[1])).ravel(), values.ravel()
            lows, widths = _divided(lows, widths, np.where(parts > 64, 8, parts))

    def series(self, theta: float) -> Points:
        """At y = 0, 1, 2, …, until the terms are negligible and falling."""
        count = 256
        while count <= _MOST_POINTS:
            heights, values = self.function([np.arange(min(count, self.length + 1))])
            tilted = heights + theta * values
            kept = tilted > tilted.max() - 2 * _NEGLIGIBLE
            if count > self.length or not kept[count // 2 :].any():
                return heights[kept], values[kept]
            count *= 4
        raise _too_rough()


class Mesh:
    """Each half is measured from its own end, so that a pole there costs no digits."""

    def __init__(self, piece: Piece, statistic: Expr) -> None:
        self._is_lattice = piece.step is not None
        self._arms = []
        for half in piece.halves():
            (start, direction), length = half.anchor, (half.high - half.low) / (half.step or 1)
            places = [start + direction * (half.step or 1) * _Y]
            if not (self._is_lattice or length.is_infinite):
                places, length = [*places, half.high - _Y], length / 2
            for x in places:
                formulas = [f.xreplace({X: x}) for f in (half.log_weight, statistic)]
                self._arms.append(_Arm(FloatFunction(formulas, [_Y]), to_float(length)))

    def points(self, theta: float, frequency: float = 0.0) -> Points:
        with np.errstate(all="ignore"):
            found = [
                arm.series(theta) if self._is_lattice else arm.integral(theta, frequency)
                for arm in self._arms
            ]
        heights, values = (np.concatenate(column) for column in zip(*found, strict=True))
        return heights, values
