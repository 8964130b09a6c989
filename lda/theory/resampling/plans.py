"""Resampling made definite at one n: the table of twists, and the size of a group."""

import math
from typing import NamedTuple

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Point
from lda.errors import InputError
from lda.models.core.increments import Increments
from lda.problems.plans import Size, portable
from lda.problems.resampling import MOST_PARTICLES, Particles, Resampling
from lda.theory.resampling.moments import weight_variance
from lda.theory.resampling.twist_sets import TwistSet
from lda.theory.standardised import Standardised
from lda.theory.twist_rays import even_rays, trace_rays

_AMPLE, _FEWEST = 8, 32
"""A group is so many times the least size that is safe, and has at least so many particles."""
_GROUP_WORK = 1e7
"""Past so many particle steps in a group, its size falls towards the least that is safe."""
_DOUBTFUL, _HOPELESS = 2, 6
"""Values of K·n/m. The bound on a group's second moment grows like its exponential."""


class Table(NamedTuple):
    """The fields of `Particles` that define its weights."""

    twists: Array
    cgfs: Array
    means: Array
    anchors: tuple[Point, ...] = ()
    powers: Array | None = None


def _one_twist(law: Increments, theta: Point) -> Table:
    slopes, cgf = law.framed(theta, law.cgf_at(*theta))
    cgfs = np.array([to_float(cgf)])
    return Table(slopes[None], cgfs, 0 * slopes[None], (portable(theta),), np.ones((1, 1)))


def _basis(standard: Standardised, twists: Array) -> tuple[tuple[Point, ...], Array]:
    """A few twists, and each twist of M as a linear combination of them.

    The logarithm of a chain's eigenfunction is nearly linear in θ, so those few stand for all.
    """
    if standard.dimension == 1:
        ends = [end for end in (twists.min(), twists.max()) if end]
        powers = np.column_stack([np.maximum(twists[0] / end, 0) for end in ends])
        return tuple(standard.rounded_twist(np.array([end])) for end in ends), powers
    from scipy.linalg import qr

    basis = twists[:, qr(twists, mode="r", pivoting=True)[1][: standard.rank]] / 2
    return tuple(map(standard.rounded_twist, basis.T)), np.linalg.pinv(basis).dot(twists).T


def _many_twists(twist_set: TwistSet, level: float, steps: float) -> Table:
    """A grid in M, with neighbours less than a standard deviation of the last sum apart."""
    standard, radius = Standardised(twist_set.law), math.sqrt(2 * level)
    deviations, slow = radius * math.sqrt(steps), standard.conjugate.slow
    if standard.dimension == 1:
        rays = np.array([twist_set.sides], dtype=float)
        shells = np.clip(3 * deviations, 8, 60 if slow else 300)
    else:
        count = 16 if slow else np.clip(8 * deviations, 32, 200) if standard.rank == 2 else 300
        rays, shells = even_rays(standard, int(count)), np.clip(deviations, 4, 4 if slow else 20)
    grid = trace_rays(standard, rays, radius / shells, radius, even=True)
    twists, first = np.unique(grid.twists.reshape(len(rays), -1), axis=1, return_index=True)
    means, rates = grid.means.reshape(len(rays), -1)[:, first], grid.radii.ravel()[first] ** 2 / 2
    shifts, scales = standard.to_samplers
    slopes, framed = twists.T / scales, shifts + means.T * scales
    table = slopes, (slopes * framed).sum(axis=1) - rates, framed
    return Table(*table) if twist_set.law.independent else Table(*table, *_basis(standard, twists))


def _within_reach(twist_set: TwistSet, level: float, count: int) -> float:
    """At the edge of a chain, a twist steeper than so many steps need would overshoot the event."""
    law = twist_set.law
    for theta in twist_set.twists if law.dimension == 1 else ():
        (twist,) = law.drawable(theta, count)
        if twist != theta[0] and twist_set.source == "Theorem 1":
            level = min(level, to_float(twist * law.mean_at(twist) - law.cgf_at(twist)))
    return level


def _variance(twist_set: TwistSet, theta: Point) -> float:
    """K for this twist. If it cannot be drawn, for the furthest that any group could follow."""
    law = twist_set.law
    if is_finite(*theta) and law.admits(theta):
        return weight_variance(law, theta, twist_set.proposed)
    direction = [[to_float(sympy.sign(t)) * bool(t.is_infinite or len(theta) == 1)] for t in theta]
    radius = math.sqrt(2 * math.log(MOST_PARTICLES))
    ray = trace_rays(Standardised(law), np.array(direction), 0.5, radius)
    return math.expm1(ray.radii.max() ** 2 / 2)


def _hardest(twist_set: TwistSet, theta: Point | None, n: float) -> tuple[float, float]:
    """K and the number of steps, for the minimiser that needs the most particles.

    A steep twist reaches the event soon, so its K counts for only those few steps.
    """
    ways = (
        [(theta, max(twist_set.times))]
        if theta
        else list(zip(twist_set.twists, twist_set.times, strict=True))
    )
    found = [(_variance(twist_set, twist), max(1.0, time * n)) for twist, time in ways[:4]]
    return max(found, key=lambda way: (way[0] + 1) * way[1])


def group_size(variance: float, steps: float, samples: int | None) -> int:
    """A group's relative variance is about exp((K + 1)·n/m) − 1, so m follows (K + 1)·n.

    Within a budget, 40 groups make a sound error bar, but groups that are too small spoil it.
    """
    safe = (variance + 1) * steps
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
    law, n = twist_set.law, to_float(size.n)
    variance, steps = _hardest(twist_set, theta, n)
    count = int(scheme.particles or group_size(variance, steps, size.samples))
    ratio, cautions = variance * steps / count, []
    if scheme.particles is None and variance * steps > _HOPELESS * MOST_PARTICLES:
        raise InputError(
            f"{'Untwisted' if scheme.proposal is None else 'The proposed'} steps seldom go where "
            "this event needs them, so a group would need "
            f"{variance * steps:.1e} particles, past the limit of {MOST_PARTICLES}. Use a scheme "
            "that twists, or a smaller n."
        )
    if ratio > _DOUBTFUL:
        cautions.append(
            f"Groups of {count:,} particles are too small here: K·n/m is {ratio:.3g}, and a "
            "group's variance grows like its exponential. The estimate may be far too low, and "
            f"its error bar too narrow. Groups need about {variance * steps:.2g} particles."
        )
    level = _within_reach(twist_set, level, twist_set.steps(size))
    table = (
        _one_twist(law, theta)
        if theta
        else _many_twists(twist_set, level, max(twist_set.times) * n)
    )
    if scheme.drift is not None or law.independent or not law.twistable:
        table = table._replace(anchors=(), powers=None)  # The weights use no eigenfunction.
    return Particles(
        size=count,
        steps=twist_set.steps(size),
        residual=scheme.method == "residual",
        ancestral=scheme.errors == "ancestral",
        **table._asdict(),
        drift=scheme.drift,
        proposal=scheme.proposal,
        cautions=tuple(cautions),
    )
