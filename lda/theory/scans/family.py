"""The exponential family of a law in floats, explored along rays of twists."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.infimum import Point
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.rays import directions
from lda.models.core.cumulant import coordinates
from lda.models.core.increments import Increments

_MOST_STEPS = 400


@dataclass(frozen=True)
class Fan:
    """Twists along rays from 0, as (coordinate, step, ray). A ray that has ended stands still."""

    twists: Array
    means: Array
    radii: Array
    """√(2Λ*) at each, which rises along a ray."""

    def at(self, ray: int, radii: Array) -> tuple[Array, Array]:
        """The twists and means at these radii of one ray, or at its end."""
        known = self.radii[:, ray]
        twists, means = (
            np.array([np.interp(radii, known, row[:, ray]) for row in table])
            for table in (self.twists, self.means)
        )
        return twists, means


class Family:
    """Twists φ and means z are in units of the law's spread, and z is 0 at the law's mean.

    K(φ) = Λ(θ) − θ·mean is then of order 1 wherever it matters, whatever the scale of the law.
    """

    def __init__(self, law: Increments) -> None:
        self.law, self.dimension = law, law.dimension
        marginals = [law.marginal(i) for i in range(law.dimension)]
        self.centre = tuple(marginal.mean for marginal in marginals)
        self.spreads = tuple(marginal.spread for marginal in marginals)
        self.variables = coordinates("x", law.dimension)

    @cached_property
    def conjugate(self) -> Conjugate:
        law = self.law
        scaled = dict(zip(law.thetas, self.theta(law.thetas), strict=True))
        drift = sympy.Add(*(scaled[t] * m for t, m in zip(law.thetas, self.centre, strict=True)))
        function = law.cgf.xreplace(scaled) - drift
        origin = [sympy.S.Zero] * law.dimension
        return Conjugate(function, law.thetas, law.finite.xreplace(scaled), centre=origin)

    def theta(self, twist: Sequence[Expr]) -> Point:
        return tuple(phi / spread for phi, spread in zip(twist, self.spreads, strict=True))

    def rounded(self, twist: Array) -> Point:
        """The θ of a twist in floats, as short fractions that lie no further out."""
        return self.theta([sympy.Rational(f"{phi * (1 - 1e-11):.12g}") for phi in twist.tolist()])

    def twist(self, theta: Sequence[Expr]) -> Array:
        return np.array([to_float(t * s) for t, s in zip(theta, self.spreads, strict=True)])

    def located(self, theta: Point, point: Point, steps: float) -> tuple[Array, Array]:
        """A twist and its mean as φ and z, within the domain.

        For an infinite twist comes one under which few of so many steps leave the edge.
        """
        if theta[0].is_infinite:
            ray = np.array([[1.0 if theta[0] > 0 else -1.0]])
            fan = self.fan(ray, 0.5, math.inf)
            lags = np.abs(fan.means[0, :, 0] - fan.means[0, -1, 0]) * np.abs(fan.twists[0, :, 0])
            k = min(len(lags) - 1, 1 + int(np.flatnonzero(lags * steps >= 0.1).max(initial=0)))
            return fan.twists[:, k, 0], fan.means[:, k, 0]
        parts = zip(point, self.centre, self.spreads, strict=True)
        return self.twist(theta), np.array([to_float((x - m) / s) for x, m, s in parts])

    def point(self, mean: Sequence[Expr]) -> Point:
        return tuple(m + s * z for m, s, z in zip(self.centre, self.spreads, mean, strict=True))

    def standardised(self, formula: Expr) -> Expr:
        """A formula in the mean x, rewritten with the same variables standing for z."""
        moved = formula.xreplace(dict(zip(self.variables, self.point(self.variables), strict=True)))
        far = any(
            abs(to_float(m / s)) > 1e3 for m, s in zip(self.centre, self.spreads, strict=True)
        )
        return sympy.expand(moved) if far and moved.is_polynomial(*self.variables) else moved

    def floats(self, *formulas: Expr) -> FloatFunction:
        return FloatFunction([self.standardised(f) for f in formulas], self.variables)

    def jets(self, twists: Array) -> tuple[Array, Array, Array]:
        """K, z and the Hessian for twists in columns; nan outside the domain."""
        with np.errstate(all="ignore"):
            return self.conjugate.jets(twists, range(self.dimension))

    @cached_property
    def _whitening(self) -> Array:
        """Columns that span the twists which move the law, each with variance 1."""
        jet = self.conjugate.jet(np.zeros(self.dimension)) if self.dimension > 1 else None
        variances, axes = np.linalg.eigh(np.eye(self.dimension) if jet is None else jet[2])
        kept = variances > 1e-12 * variances.max()
        return np.asarray(axes[:, kept] / np.sqrt(variances[kept]))

    @property
    def rank(self) -> int:
        return int(self._whitening.shape[1])

    def compass(self, count: int) -> Array:
        """About so many unit vectors, spread evenly."""
        return directions(self.rank, max(count, 4))

    def aimed(self, compass: Array) -> Array:
        """The twists that these unit vectors stand for."""
        return self._whitening @ compass

    def fan(self, rays: Array, finest: float, radius: float, even: bool = False) -> Fan:
        """Step along each ray until √(2Λ*) reaches the radius, or can grow no further.

        Steps are even in Fisher's metric, so they shorten near the end of a steep domain and
        lengthen towards an atom. Unless `even`, they also grow with the radius. No equation is
        solved, which matters where Λ is costly.
        """
        count, growth = rays.shape[1], 0 if even else 0.3 if self.conjugate.slow else 0.1
        lengths, radii, means = np.zeros(count), np.zeros(count), np.zeros(rays.shape)
        deviations, caps, live = np.ones(count), np.full(count, np.inf), np.arange(count)
        rows = [(lengths.copy(), means.copy(), radii.copy())]
        for _ in range(_MOST_STEPS):
            if not len(live):
                break
            s, r, sigma, ray = lengths[live], radii[live], deviations[live], rays[:, live]
            stride = np.maximum(finest, growth * r)
            slope = np.where(r > 0, s * sigma**2 / np.maximum(r, 1e-300), 1)
            step = np.min([stride / sigma, s + stride, caps[live], (radius - r) / slope], axis=0)
            cgfs, z, hessians = self.jets((s + step) * ray)
            reach = np.sqrt(2 * np.maximum(((s + step) * ray * z).sum(axis=0) - cgfs, 0))
            moved = step * (ray * (z - means[:, live])).sum(axis=0)
            variances = np.einsum("ik,ijk,jk->k", ray, hessians, ray)
            good = (moved <= 4 * stride**2) & (reach <= 1.001 * radius) & np.isfinite(variances)
            caps[live] = np.where(good, np.maximum(2 * step, 1.2 * caps[live]), step / 3)
            kept = live[good]
            lengths[kept], means[:, kept] = (s + step)[good], z[:, good]
            radii[kept] = np.maximum(reach, r)[good]
            deviations[kept] = np.sqrt(np.maximum(variances[good], 1e-200))
            if len(kept):
                rows.append((lengths.copy(), means.copy(), radii.copy()))
            spent = (lengths > 0) & (deviations * lengths < 1e-3 * finest)
            stuck = caps < 1e-5 * lengths + 1e-14 * finest
            live = live[~(spent | stuck | (radii >= 0.999 * radius))[live]]
        along, all_means, all_radii = (np.stack(part, axis=-2) for part in zip(*rows, strict=True))
        return Fan(along * rays[:, None], all_means, all_radii)
