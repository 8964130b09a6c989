"""Resampling made definite at one n: the table of twists, and the size of a group."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Point
from lda.errors import InputError
from lda.problems.plans import Size, portable
from lda.problems.resampling import MOST_PARTICLES, Particles, Resampling
from lda.theory.resampling.moments import weight_variance
from lda.theory.resampling.twist_sets import TwistSet
from lda.theory.standardised import Standardised
from lda.theory.twist_rays import even_rays, trace_rays

_AMPLE, _FEWEST = 8, 32
_GROUP_WORK = 1e7
"""Past so many particle steps in a group, its size falls towards the least that is safe."""
_STRAINED, _HOPELESS = 2, 6
"""Values of K·n/m. The bound on a group's second moment grows like its exponential."""


@dataclass(frozen=True)
class Table:
    """The fields of `Particles` that define its weights."""

    twists: Array
    cgfs: Array
    means: Array
    anchors: tuple[Point, ...] = ()
    blend: Array | None = None


def _one_twist(twist_set: TwistSet, theta: Point) -> Table:
    pairs = list(zip(theta, twist_set.law.frames, strict=True))
    cgf = twist_set.law.cgf_at(*theta) - sum(t * frame.origin for t, frame in pairs)
    twists = np.array([[to_float(t * frame.unit) for t, frame in pairs]])
    return Table(twists, np.array([to_float(cgf)]), 0 * twists, (portable(theta),), np.ones((1, 1)))


def _blended(standard: Standardised, twists: Array) -> tuple[tuple[Point, ...], Array]:
    """log r(X; θ) is nearly linear in θ, so a few eigenfunctions stand for all of M."""
    if standard.dimension == 1:
        ends = [end for end in (twists.min(), twists.max()) if end]
        blend = np.column_stack([np.maximum(twists[0] / end, 0) for end in ends])
        return tuple(standard.rounded_twist(np.array([end])) for end in ends), blend
    from scipy.linalg import qr

    basis = twists[:, qr(twists, mode="r", pivoting=True)[1][: standard.rank]] / 2
    return tuple(map(standard.rounded_twist, basis.T)), np.linalg.pinv(basis).dot(twists).T


def _many_twists(twist_set: TwistSet, level: float, steps: float) -> Table:
    """M, with neighbours less than a standard deviation of the last sum apart."""
    standard, radius = Standardised(twist_set.law), math.sqrt(2 * level)
    deviations, slow = radius * math.sqrt(steps), standard.conjugate.slow
    if standard.dimension == 1:
        rays, shells = (
            np.array([twist_set.sides], dtype=float),
            np.clip(3 * deviations, 8, 60 if slow else 300),
        )
    else:
        count = 16 if slow else np.clip(8 * deviations, 32, 200) if standard.rank == 2 else 300
        rays, shells = (
            even_rays(standard, int(count)),
            np.clip(deviations, 4, 4 if slow else 20),
        )
    fan = trace_rays(standard, rays, radius / shells, radius, even=True)
    twists, first = np.unique(fan.twists.reshape(standard.dimension, -1), axis=1, return_index=True)
    means, rates = (
        fan.means.reshape(standard.dimension, -1)[:, first],
        fan.radii.ravel()[first] ** 2 / 2,
    )
    parts = list(zip(standard.origins, standard.units, twist_set.law.frames, strict=True))
    shifts = np.array([to_float(frame(centre)) for centre, _, frame in parts])
    scales = np.array([to_float(spread / frame.unit) for _, spread, frame in parts])
    slopes, framed = twists.T / scales, shifts + means.T * scales
    table = slopes, (slopes * framed).sum(axis=1) - rates, framed
    return (
        Table(*table) if twist_set.law.independent else Table(*table, *_blended(standard, twists))
    )


def _within_reach(twist_set: TwistSet, level: float, count: int) -> float:
    """At the edge of a chain, a twist steeper than so many steps need would overshoot the event."""
    law = twist_set.law
    for theta in twist_set.twists if law.dimension == 1 else ():
        (twist,) = law.drawable(theta, count)
        if twist != theta[0] and twist_set.source == "Theorem 1":
            level = min(level, to_float(twist * law.mean_at(twist) - law.cgf_at(twist)))
    return level


def _spread(twist_set: TwistSet, theta: Point) -> float:
    """K. For a twist that cannot be drawn, that of the furthest which any group could follow."""
    if not any(t.is_infinite for t in theta) and twist_set.law.admits(theta):
        return weight_variance(twist_set.law, theta)
    ray = [[to_float(sympy.sign(t)) * bool(t.is_infinite or len(theta) == 1)] for t in theta]
    fan = trace_rays(
        Standardised(twist_set.law), np.array(ray), 0.5, math.sqrt(2 * math.log(MOST_PARTICLES))
    )
    return math.expm1(fan.radii.max() ** 2 / 2)


def _hardest(twist_set: TwistSet, theta: Point | None, n: float) -> tuple[float, float]:
    """K and the number of steps, for the minimiser that needs the most particles.

    A steep twist reaches the event soon, so its K counts for only those few steps.
    """
    ways = (
        [(theta, max(twist_set.times))]
        if theta
        else list(zip(twist_set.twists, twist_set.times, strict=True))
    )
    found = [(_spread(twist_set, twist), max(1.0, time * n)) for twist, time in ways[:4]]
    return max(found, key=lambda way: (way[0] + 1) * way[1])


def group_size(spread: float, steps: float, samples: int | None) -> int:
    """A group's relative variance is about exp((K + 1)·n/m) − 1, so m follows (K + 1)·n.

    Within a budget, 40 groups make a sound error bar, but groups that are too small spoil it.
    """
    safe = (spread + 1) * steps
    size = max(min(_AMPLE * safe, _GROUP_WORK / steps), safe, _FEWEST)
    if samples is not None:
        size = min(size, max(samples / 40, min(safe, samples / 10), 2))
    size = int(min(size, MOST_PARTICLES))
    whole = (m for m in range(size, size // 2, -1) if samples and samples % m == 0 and m > 1)
    return next(whole, size)


def particles(
    twist_set: TwistSet, scheme: Resampling, theta: Point | None, level: float, size: Size
) -> Particles:
    """With a twist the weights use that one alone, and otherwise all those up to the level."""
    n = to_float(size.n)
    spread, steps = _hardest(twist_set, theta, n)
    count = int(scheme.particles or group_size(spread, steps, size.samples))
    strain, cautions = spread * steps / count, []
    if scheme.particles is None and spread * steps > _HOPELESS * MOST_PARTICLES:
        raise InputError(
            f"Untwisted steps seldom go where this event needs them, so a group would need "
            f"{spread * steps:.1e} particles, past the limit of {MOST_PARTICLES}. Use a scheme "
            "that twists, or a smaller n."
        )
    if strain > _STRAINED:
        cautions.append(
            f"Groups of {count:,} particles are too small here: K·n/m is {strain:.3g}, and a "
            "group's variance grows like its exponential. The estimate may be far too low, and "
            f"its error bar too narrow. Groups need about {spread * steps:.2g} particles."
        )
    level = _within_reach(twist_set, level, twist_set.steps(size))
    table = (
        _one_twist(twist_set, theta)
        if theta
        else _many_twists(twist_set, level, max(twist_set.times) * n)
    )
    eigen = scheme.drift is None and twist_set.law.twistable and not twist_set.law.independent
    return Particles(
        size=count,
        steps=twist_set.steps(size),
        residual=scheme.method == "residual",
        ancestral=scheme.errors == "ancestral",
        twists=table.twists,
        cgfs=table.cgfs,
        means=table.means,
        anchors=table.anchors if eigen else (),
        blend=table.blend if eigen else None,
        drift=scheme.drift,
        cautions=tuple(cautions),
    )
