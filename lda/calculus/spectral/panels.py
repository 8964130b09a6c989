"""Functions and integrals on the line, in floats, by polynomials on panels."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from lda.calculus.arithmetic.floats import Array, Indices

_DEEPEST = 200
_MOST_PANELS = 400


@functools.cache
def _lobatto(degree: int) -> tuple[Array, Array]:
    """Chebyshev's extreme points, and the matrix from values there to coefficients."""
    points = -np.cos(np.pi * np.arange(degree + 1) / degree)
    return points, np.linalg.inv(chebyshev.chebvander(points, degree)).astype(float)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Continuous functions that are polynomials on each panel, given by their values at nodes."""

    edges: Array
    degree: int

    @cached_property
    def nodes(self) -> Array:
        inner = (1 + _lobatto(self.degree)[0][:-1]) / 2
        spread = self.edges[:-1, None] + np.diff(self.edges)[:, None] * inner
        return np.append(spread, self.edges[-1])

    @cached_property
    def _members(self) -> Indices:
        return self.degree * np.arange(len(self.edges) - 1)[:, None] + np.arange(self.degree + 1)

    def coefficients(self, values: Array) -> Array:
        """(panel, degree)."""
        return values[self._members] @ _lobatto(self.degree)[1].T

    def _located(self, points: Array) -> tuple[Indices, Array]:
        """The panel of each point, and its place there. Points outside count as the nearer end."""
        panel = self.edges[1:-1].searchsorted(points)
        place = (points - self.edges[panel]) * (2 / np.diff(self.edges))[panel] - 1
        return panel, np.clip(place, -1, 1)

    def __call__(self, values: Array, points: Array) -> Array:
        panel, place = self._located(points)
        found = chebyshev.chebval(place, self.coefficients(values).T[:, panel], False)
        return np.asarray(found, dtype=float)

    def interpolation(self, points: Array) -> tuple[Indices, Array]:
        """For each point, the nodes that its value is made from, and their weights."""
        panel, place = self._located(points)
        weights = chebyshev.chebvander(place, self.degree) @ _lobatto(self.degree)[1]
        return self._members[panel], weights

    def tails(self, values: Array) -> Array:
        """The size of the last coefficients on each panel, which estimates its error."""
        found: Array = np.abs(self.coefficients(values)[:, -2:]).sum(axis=1)
        return found

    def totals(self, values: Array) -> Array:
        found: Array = values[self._members].sum(axis=1)
        return found

    def halved(self, chosen: Array) -> Mesh:
        middles = (self.edges[:-1] + self.edges[1:])[chosen.astype(bool)] / 2
        return Mesh(np.union1d(self.edges, middles), self.degree)


_gauss = functools.cache(legendre.leggauss)


def gauss_rule(lows: Array, highs: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights, along a new last axis."""
    nodes, weights = _gauss(count)
    half = (highs - lows)[..., None] / 2
    return lows[..., None] + half * (1 + nodes), half * weights


def adaptive_edges(
    logs: Callable[[Array], Array], edges: Array, count: int, tolerance: float
) -> Array:
    """Halve panels until Gauss's rule integrates the exponential of each row of `logs`."""
    for _ in range(_DEEPEST):
        lows, highs = edges[:-1], edges[1:]
        middles = (lows + highs) / 2
        points, weights = gauss_rule(
            np.stack([lows, lows, middles]), np.stack([highs, middles, highs]), count
        )
        values = np.nan_to_num(logs(points), nan=-np.inf, posinf=-np.inf)
        parts = (np.exp(values - values.max(axis=(1, 2, 3), keepdims=True)) * weights).sum(axis=3)
        errors = np.abs(parts[:, 0] - parts[:, 1] - parts[:, 2]) / parts[:, 0].sum(axis=1)[:, None]
        rough = (errors.max(axis=0) > tolerance) & (highs - lows > 1e-11 * np.abs(middles))
        if not rough.any() or len(edges) > _MOST_PANELS:
            break
        edges = np.union1d(edges, middles[rough])
    return edges


def subdivided(edges: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


def graded_edges(centre: float, low: float, high: float, width: float, growth: float) -> Array:
    """Edges `width` apart near the centre, and further out `growth` times the distance."""
    scale = width / growth
    first, last = (np.arcsinh((end - centre) / scale) for end in (low, high))
    steps = np.linspace(first, last, max(1, int(np.ceil((last - first) / growth))) + 1)
    return np.concatenate([[low], centre + scale * np.sinh(steps[1:-1]), [high]])
