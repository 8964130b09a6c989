"""A mixture of twists that serves every way of stopping a scan, as finely as one n calls for.

A path that stops at time t with mean x has the weight exp(−n·t·Λ*(x)) under its own twist. Under
the twist of a nearby point the exponent loses n·t times their divergence. So twists are added, the
likeliest points first, until no point loses much more than its own unlikeliness pays for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.problems.scan import Scan, ScanTwists
from lda.theory.scans.stops import Stop
from lda.theory.standardised import Standardised
from lda.theory.twist_rays import even_rays, trace_rays, twist_and_mean
from lda.theory.vectors.net import shares

_LOSS, _COARSE = 0.5, 6.0
_FLATTENING = 0.85
_UNTWISTED = 0.02
"""The share of untwisted paths, which bounds every weight by its reciprocal."""
_MOST_POINTS = 200_000


@dataclass(frozen=True)
class Net:
    plan: ScanTwists
    is_coarse: bool


@dataclass(frozen=True)
class Points:
    """Means that stop the scan, in columns, likeliest first."""

    twists: Array
    means: Array
    steps: Array
    excesses: Array
    """How much less likely each is than the minimisers, as a logarithm."""

    def chosen(self, loss: float, moment: float, most: int) -> list[int]:
        """The points whose twists serve all of them; it gives up after one more than the most."""
        waiting = np.arange(len(self.steps))
        chosen: list[int] = []
        allowed = loss + 0.7 * moment / (moment - 1) * self.excesses
        while len(waiting) and len(chosen) <= most:
            chosen.append(k := int(waiting[0]))
            twists, means = (part[:, waiting] - part[:, [k]] for part in (self.twists, self.means))
            losses = self.steps[waiting] * (twists * means).sum(axis=0) / 2
            unserved = losses + _FLATTENING * self.excesses[k] > allowed[waiting]
            waiting = waiting[1:][unserved[1:]]
        return chosen


def _cloud(
    problem: Scan, standard: Standardised, rate: float, n: float, moment: float
) -> list[Array]:
    """Twists, means and values of Λ* along rays, a fraction of a standard deviation apart."""
    first, last = map(to_float, problem.window)
    deviations = math.sqrt(2 * n * rate) + 2
    inner, outer = math.sqrt(2 * rate / last), math.sqrt(2 * moment * rate / first)
    count = min(int(16 * deviations), 2048) if standard.rank == 2 else 1500
    rays = even_rays(standard, 24 if standard.conjugate.slow else count)
    fan = trace_rays(standard, rays, inner / (2 if standard.conjugate.slow else 8), outer)
    shells = min(int(8 * deviations * math.log(outer / inner)) + 8, _MOST_POINTS // rays.shape[1])
    radii = np.geomspace(inner, outer, shells)
    twists, means = zip(*(fan.at(ray, radii) for ray in range(rays.shape[1])), strict=True)
    reached = np.minimum(radii, fan.radii[-1][:, None]).ravel()
    return [np.hstack(twists), np.hstack(means), reached**2 / 2]


def _points(
    problem: Scan, standard: Standardised, stops: Sequence[Stop], n: float, moment: float
) -> Points:
    (first, last), rate = map(to_float, problem.window), to_float(stops[0].value)
    twists, means, rates = _cloud(problem, standard, rate, n, moment)
    g = np.nan_to_num(standard.floats(problem.g)(means)[0], nan=-np.inf)
    inside = g >= 1 / last
    twists, means, times = twists[:, inside], means[:, inside], np.maximum(first, 1 / g[inside])
    # The cloud is interpolated, so it must not displace the true minimisers from the front.
    values = np.maximum(times * rates[inside], rate * (1 + 1e-9))
    for stop in stops:
        if to_float(stop.value) > moment * rate:
            continue
        twist, mean = twist_and_mean(standard, stop.theta, stop.point, n * to_float(stop.time))
        twists, means = np.column_stack([twist, twists]), np.column_stack([mean, means])
        times, values = (
            np.append(to_float(stop.time), times),
            np.append(to_float(stop.value), values),
        )
    rising = np.argsort(values, kind="stable")
    # The untwisted paths serve whatever is this unlikely.
    matters = n * (values[rising] - moment * rate) < -(moment - 1) * math.log(_UNTWISTED)
    kept = rising[matters]
    return Points(twists[:, kept], means[:, kept], n * times[kept], n * (values[kept] - rate))


def net(
    problem: Scan, standard: Standardised, stops: Sequence[Stop], n: float, moment: float
) -> Net:
    """`stops` are the local minima of the rate, lowest first."""
    points, conjugate = _points(problem, standard, stops, n, moment), standard.conjugate
    most = 400 if conjugate.function.is_quadratic else 40 if conjugate.numeric else 120
    loss = _LOSS * standard.rank
    while len(chosen := points.chosen(loss, moment, most)) > most:
        loss *= 1.5
    weights = (1 - _UNTWISTED) * shares(_FLATTENING * points.excesses[chosen], 0.02)
    twists = [*points.twists[:, chosen].T, np.zeros(standard.dimension)]
    plan = ScanTwists.of(list(map(standard.rounded_twist, twists)), [*weights.tolist(), _UNTWISTED])
    assert isinstance(plan, ScanTwists)
    return Net(plan, loss > _COARSE)
