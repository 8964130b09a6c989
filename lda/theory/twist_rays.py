"""Twists along rays from 0, with their means and Λ*, for a law standardised to mean 0."""

import math
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Point
from lda.calculus.optimize.rays import directions
from lda.theory.standardised import Standardised

_MOST_STEPS = 400
_ARRIVED = 1e-3
"""A ray ends this close, relatively, to its radius or to an atom at the edge of the support."""
_OFF_EDGE = 0.1
"""An infinite twist is replaced by one under which about so many steps of a path leave the edge."""


@dataclass(frozen=True)
class TwistRays:
    """Arrays are indexed by (coordinate, step, ray). A ray that has ended repeats its last step."""

    twists: Array
    means: Array
    radii: Array
    """√(2Λ*) at each step, which rises along a ray."""

    def at(self, ray: int, radii: Array) -> tuple[Array, Array]:
        """The twists and means at these radii of one ray, or at its end."""
        known = self.radii[:, ray]
        twists, means = (
            np.array([np.interp(radii, known, row[:, ray]) for row in table])
            for table in (self.twists, self.means)
        )
        return twists, means


def even_rays(standard: Standardised, count: int) -> Array:
    """About so many twists of variance 1, in columns, spread evenly over all directions."""
    return standard.whitening @ directions(standard.rank, count)


def trace_rays(
    standard: Standardised, rays: Array, finest: float, radius: float, even: bool = False
) -> TwistRays:
    """Step along each ray until √(2Λ*) reaches the radius, or can grow no further.

    Steps are `finest` long in Fisher's metric, so they shorten near the end of a steep domain and
    lengthen towards an atom. Unless `even`, they also grow with the radius. No equation is solved,
    which matters where Λ is costly.
    """
    count, growth = rays.shape[1], 0 if even else 0.3 if standard.conjugate.slow else 0.1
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
        cgfs, z, hessians = standard.jets((s + step) * ray)
        reach = np.sqrt(2 * np.maximum(((s + step) * ray * z).sum(axis=0) - cgfs, 0))
        moved = step * (ray * (z - means[:, live])).sum(axis=0)
        variances = np.einsum("ik,ijk,jk->k", ray, hessians, ray)
        good = (
            (moved <= 4 * stride**2) & (reach <= (1 + _ARRIVED) * radius) & np.isfinite(variances)
        )
        caps[live] = np.where(good, np.maximum(2 * step, 1.2 * caps[live]), step / 3)
        kept = live[good]
        lengths[kept], means[:, kept] = (s + step)[good], z[:, good]
        radii[kept] = np.maximum(reach, r)[good]
        deviations[kept] = np.sqrt(np.maximum(variances[good], 1e-200))
        if len(kept):
            rows.append((lengths.copy(), means.copy(), radii.copy()))
        at_atom = (lengths > 0) & (deviations * lengths < _ARRIVED * finest)
        stuck = caps < 1e-5 * lengths + 1e-14 * finest
        live = live[~(at_atom | stuck | (radii >= (1 - _ARRIVED) * radius))[live]]
    along, all_means, all_radii = (np.stack(part, axis=-2) for part in zip(*rows, strict=True))
    return TwistRays(along * rays[:, None], all_means, all_radii)


def twist_and_mean(
    standard: Standardised, theta: Point, point: Point, steps: float
) -> tuple[Array, Array]:
    """An exact twist and its mean, standardised. An infinite twist becomes a finite one."""
    if not theta[0].is_infinite:
        return standard.float_twist(theta), standard.float_point(point)
    ray = trace_rays(standard, np.array([[1.0 if theta[0] > 0 else -1.0]]), 0.5, math.inf)
    twists, means = ray.twists[:, :, 0], ray.means[:, :, 0]
    off_edge = steps * np.abs((means[0] - means[0, -1]) * twists[0])
    k = min(len(off_edge) - 1, 1 + int(np.flatnonzero(off_edge >= _OFF_EDGE).max(initial=0)))
    return twists[:, k], means[:, k]
