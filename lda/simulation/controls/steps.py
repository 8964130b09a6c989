"""One step of many paths, each under its own twist. Everything is in the law's frames.

A normal law is twisted exactly. Any other has a sampler only for one twist at a time, so a path
draws from the mixture of the neighbouring twists on a grid whose average is its own. Its weight
uses the density of that mixture, so the grid brings no bias.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy
from numpy.random import Generator

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array, Indices, log_sum_exp
from lda.calculus.formulas.curvature import constant_hessian
from lda.calculus.univariate.convex_spline import tangents
from lda.errors import UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments, State, Stepper
from lda.models.laws.vectors import Independent
from lda.simulation.means import tangent

_WIDEST, _WIDTH_BY_N = 0.25, 2
"""Neighbouring twists move the mean by at most so many standard deviations, and so many over √n.
The mixture then adds under 1 % to the second moment of an efficient control."""
_LARGEST_TWIST = 1e6
_MOST_ON_AN_AXIS = 1000
_MOST_TWISTS, _MOST_CELLS = 5000, 10**7
_NEAR_ZERO = 2.0**-30
"""The formula of Λ′ may be 0/0 at 0. It is also how near the grid comes to an end of the domain."""
_FLAT = 1e-15
"""Once a longer twist changes the law by less than this, it is all at the end of its support."""


class Step(NamedTuple):
    first: State
    last: State
    increments: Array


class Kernel(NamedTuple):
    """The law of the next step of every path."""

    draw: Callable[[Generator, State], Step]
    log_density: Callable[[Step], Array]
    """Against the untwisted step."""


class NormalSteps:
    cost = 2

    def __init__(self, law: Increments, covariance: Sequence[Sequence[sympy.Expr]]) -> None:
        self.untwisted = law.stepper((ZERO,) * law.dimension, law.frames)
        pairs = zip(law.frames, law.marginals, strict=True)
        self.mean = np.array([[to_float(frame(marginal.mean))] for frame, marginal in pairs])
        units = np.array([to_float(frame.unit) for frame in law.frames])
        self.covariance = np.array([[*map(to_float, row)] for row in covariance])
        self.covariance /= np.outer(units, units)

    def kernel(self, twists: Array) -> Kernel:
        shift = self.covariance @ twists

        def draw(rng: Generator, state: State) -> Step:
            return Step(state, state, self.untwisted.advance(rng, state, 1)[1] + shift)

        def log_density(step: Step) -> Array:
            return np.asarray((twists * (step.increments - self.mean - shift / 2)).sum(axis=0))

        return Kernel(draw, log_density)


class _Axis:
    """The grid of one coordinate. It grows outward from 0 as needed, always by the same points."""

    def __init__(self, law: Increments, spacing: float) -> None:
        (frame,) = law.frames
        cgf = law.cgf.xreplace({THETA: THETA / frame.unit}) - THETA * frame.origin / frame.unit
        self._tangent, self._spacing = tangents(cgf, THETA), spacing
        self._ends = {way: abs(to_float(law.domain.end(way) * frame.unit)) for way in (-1, 1)}
        self._points = {way: [0.0] for way in (-1, 1)}
        self._further = {way: self._outward(way) for way in (-1, 1)}

    def _outward(self, way: int) -> Iterator[float]:
        at, width, end = 0.0, self._spacing, min(self._ends[way], _LARGEST_TWIST)
        slope = self._tangent(way * _NEAR_ZERO)[1] if end else 0.0
        while width > _NEAR_ZERO * max(at, 1) and len(self._points[way]) < _MOST_ON_AN_AXIS:
            further = self._tangent(way * (at + width))[1] if at + width < end else math.nan
            change = width * abs(further - slope)
            if not change <= self._spacing**2:
                width /= 2
                continue
            at, slope = at + width, further
            yield at
            if change < _FLAT and abs(slope - self._tangent(way * at / 2)[1]) < _FLAT:
                return
            width *= 2 if 4 * change <= self._spacing**2 else 1

    def places(self, twists: Array) -> Array:
        """As fractional indices, counted from 0. A twist beyond the last point gets that one."""
        for way, points in self._points.items():
            reach = (way * twists).max()
            while points[-1] < reach and (point := next(self._further[way], None)):
                points.append(point)
        below, above = self._points[-1], self._points[1]
        grid = np.concatenate([-np.array(below[:0:-1]), above])
        return np.asarray(np.interp(twists, grid, np.arange(1 - len(below), len(above))))

    def point(self, index: int) -> float:
        return math.copysign(self._points[1 if index > 0 else -1][abs(index)], index)


@dataclass(frozen=True)
class _GridTwist:
    stepper: Stepper
    slopes: Array
    constant: float


def _groups(labels: Indices) -> Iterator[tuple[int, Indices]]:
    """Each label that occurs, with its places."""
    rising, counts = np.argsort(labels.astype(np.int16), kind="stable"), np.bincount(labels)
    ends = np.cumsum(counts)
    return ((k, rising[ends[k] - counts[k] : ends[k]]) for k in np.flatnonzero(counts).tolist())


class GridSteps:
    """Threads share the grid and its samplers, which are built under a lock when first needed."""

    cost = 8

    def __init__(self, law: Increments, count: int) -> None:
        spacing = 2.0 ** math.floor(math.log2(min(_WIDEST, _WIDTH_BY_N / math.sqrt(count))))
        self.law, self.untwisted = law, law.stepper((ZERO,) * law.dimension, law.frames)
        self._axes = [_Axis(m, spacing if law.dimension == 1 else _WIDEST) for m in law.marginals]
        self._built: dict[tuple[int, ...], _GridTwist] = {}
        self._lock = threading.Lock()

    def _require(self, is_within_limit: bool) -> None:
        if not is_within_limit:
            raise UnsupportedError(
                f"The control ranges over more twists of {self.law} than the limit of "
                f"{_MOST_TWISTS}. Bound it, as in clip(θ, -1, 1), or use adaptive."
            )

    def _twist(self, index: tuple[int, ...]) -> _GridTwist:
        law = self.law
        if index not in self._built:
            self._require(len(self._built) < _MOST_TWISTS)
            parts = zip(self._axes, index, law.frames, strict=True)
            theta = [sympy.Rational(axis.point(k)) / frame.unit for axis, k, frame in parts]
            theta = theta if law.admits(theta) else [ZERO] * law.dimension
            line = tangent(law, theta, law.cgf_at(*theta), 1)
            self._built[index] = _GridTwist(law.stepper(theta, law.frames), *line)
        return self._built[index]

    def _simplices(self, twists: Array) -> tuple[list[_GridTwist], Indices, Array]:
        """The twists in use, and which of them are each path's corners (corner, path), with the
        weights. The corners are those of Kuhn's triangulation of its cell.
        """
        places = np.array([axis.places(row) for axis, row in zip(self._axes, twists, strict=True)])
        floors = np.floor(places)
        levels = np.pad(np.sort(places - floors, axis=0), ((1, 0), (0, 0)))
        corners = (floors[:, None] + ((places - floors)[:, None] > levels)).astype(np.intp)
        lowest = corners.min(axis=(1, 2))
        shape = corners.max(axis=(1, 2)) - lowest + 1
        self._require(math.prod(shape.tolist()) <= _MOST_CELLS)
        codes = np.ravel_multi_index(tuple(corners - lowest[:, None, None]), shape)
        is_used = np.bincount(codes.ravel()) > 0
        indices = np.transpose(np.unravel_index(np.flatnonzero(is_used), shape)) + lowest
        found = [self._twist(tuple(index)) for index in indices.tolist()]
        return found, (is_used.cumsum() - 1)[codes], np.diff(levels, axis=0, append=1)

    def kernel(self, twists: Array) -> Kernel:
        with self._lock:
            found, corners, weights = self._simplices(twists)

        def draw(rng: Generator, state: State) -> Step:
            chosen = (rng.random(twists.shape[1]) >= weights[:-1].cumsum(axis=0)).sum(axis=0)
            last, increments = state.copy(), np.empty(twists.shape)
            for k, mine in _groups(np.take_along_axis(corners, chosen[None], 0)[0]):
                moved = found[k].stepper.advance(rng, state[..., mine], 1)
                last[..., mine], increments[:, mine] = moved
            return Step(state, last, increments)

        def log_density(step: Step) -> Array:
            slopes = np.transpose([each.slopes for each in found])[:, corners]
            terms = (slopes * step.increments[:, None]).sum(axis=0) + np.log(weights)
            terms += np.array([each.constant for each in found])[corners]
            for row, labels in zip(terms, () if self.law.independent else corners, strict=False):
                for k, mine in _groups(labels):
                    potential = found[k].stepper.potential
                    row[mine] += potential(step.last[..., mine]) - potential(step.first[..., mine])
            return log_sum_exp(terms)

        return Kernel(draw, log_density)


def independent_steps(law: Increments, count: int) -> list[tuple[slice, NormalSteps | GridSteps]]:
    """The independent parts of a law, each with its coordinates."""
    found: list[tuple[slice, NormalSteps | GridSteps]] = []
    for part in law.parts if isinstance(law, Independent) else [law]:
        first = found[-1][0].stop if found else 0
        covariance = constant_hessian(part.cgf, part.thetas) if part.independent else None
        steps = GridSteps(part, count) if covariance is None else NormalSteps(part, covariance)
        found.append((slice(first, first + part.dimension), steps))
    return found
