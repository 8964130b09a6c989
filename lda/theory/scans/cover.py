"""The ways of stopping a scan that a mixture of twists has to cover.

A path that stops at time t with mean x has the likelihood ratio exp(−n·t·Λ*(x)) under its own
twist. The twist of a nearby point has a loss of n·t times the divergence between the two.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, Indices
from lda.problems.plans import Plan, Twists
from lda.problems.scan import Scan
from lda.theory.covering import DEFENSIVE, Cover, EventPoints, greedy_cover
from lda.theory.scans.stops import Stop
from lda.theory.standardised import Standardised
from lda.theory.twist_rays import even_rays, trace_rays, twist_and_mean

_LOSS, _FLOOR = 0.5, 0.02
"""The loss is for each dimension."""
_SPENT = 0.7
"""The part of a point's excess that its loss may use up in the moment."""
_MOST_POINTS = 200_000
_BEHIND = 1 + 1e-9
"""Grid values are interpolated. So far above the rate, none displaces a true minimiser."""


def _grid(
    problem: Scan, standard: Standardised, rate: float, n: float, moment: float
) -> list[Array]:
    """Twists, means, times and exponents of stops a fraction of a standard deviation apart."""
    (first, last), slow = map(to_float, problem.window), standard.conjugate.slow
    deviations = math.sqrt(2 * n * rate) + 2
    inner, outer = math.sqrt(2 * rate / last), math.sqrt(2 * moment * rate / first)
    count = 24 if slow else min(int(16 * deviations), 2048) if standard.rank == 2 else 1500
    rays = trace_rays(standard, even_rays(standard, count), inner / (2 if slow else 8), outer)
    ends = rays.radii[-1]
    shells = min(int(8 * deviations * math.log(outer / inner)) + 8, _MOST_POINTS // len(ends))
    radii = np.geomspace(inner, outer, shells)
    twists, means = np.concatenate([rays.at(ray, radii) for ray in range(len(ends))], axis=-1)
    rates = np.minimum(radii, ends[:, None]).ravel() ** 2 / 2
    g = np.nan_to_num(standard.floats(problem.g)(means)[0], nan=-np.inf)
    inside = g >= 1 / last
    times = np.maximum(first, 1 / g[inside])
    values = np.maximum(times * rates[inside], rate * _BEHIND)
    return [twists[:, inside], means[:, inside], times, values]


def scan_cover(
    problem: Scan, standard: Standardised, stops: Sequence[Stop], n: float, moment: float
) -> Cover:
    """The cover for the r-th moment. `stops` are the local minima of the rate, lowest first."""
    rate, conjugate = to_float(stops[0].value), standard.conjugate
    parts = [_grid(problem, standard, rate, n, moment)]
    for stop in stops:
        if (value := to_float(stop.value)) <= moment * rate:
            time = to_float(stop.time)
            twist, mean = twist_and_mean(standard, stop.theta, stop.point, n * time)
            parts.insert(0, [twist[:, None], mean[:, None], np.array([time]), np.array([value])])
    columns = [np.hstack(part) for part in zip(*parts, strict=True)]
    rising = np.argsort(columns[-1], kind="stable")
    # The untwisted paths cover whatever is less likely than this.
    matters = n * (columns[-1][rising] - moment * rate) < -(moment - 1) * math.log(DEFENSIVE)
    twists, means, times, values = (part[..., rising[matters]] for part in columns)

    def losses(k: int, rest: Indices) -> Array:
        divergences = (twists[:, rest] - twists[:, [k]]) * (means[:, rest] - means[:, [k]])
        return np.asarray(n * times[rest] * divergences.sum(axis=0) / 2)

    excesses = n * (values - rate)
    points = EventPoints(twists.T, excesses, _SPENT * moment / (moment - 1) * excesses, losses)
    most = 400 if conjugate.function.is_quadratic else 40 if conjugate.numeric else 120
    return greedy_cover([points], _LOSS * standard.rank, most, _FLOOR, DEFENSIVE)


def cover_plan(standard: Standardised, cover: Cover) -> Plan:
    twists, weights = cover.with_untwisted()
    return Twists.of(list(map(standard.rounded_twist, twists)), weights)
