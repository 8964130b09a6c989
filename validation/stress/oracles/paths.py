"""Crossing a boundary of two straight segments: exponents, and exact recursions on a lattice."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import Mpf, mp, real, unimodal_minimum


@dataclass(frozen=True)
class Segments:
    """The height above the mean path on [0, 1]: `first` up to `knot`, and then `second`.

    Each is an intercept and a slope. The height is positive throughout.
    """

    first: tuple[Fraction, Fraction]
    knot: Fraction
    second: tuple[Fraction, Fraction]

    def height(self, t: Fraction) -> Fraction:
        intercept, slope = self.first if t <= self.knot else self.second
        return intercept + slope * t

    def text(self, t: str) -> str:
        first, second = (f"{a} + ({b})*{t}" for a, b in (self.first, self.second))
        return f"({first} if {t} <= {self.knot} else {second})"


def first_crossing(law: Law, boundary: Segments, theta: Mpf) -> tuple[Mpf, Mpf]:
    """The second moment's rate under `sequential(θ)`, and the mean step of the path behind it.

    Only first crossings count: a path that crosses the second segment passes below the knot. The
    exponent is convex in the time on each segment. For θ = 0 the result is the rate.
    """
    mean, knot, cgf = real(law.mean), real(boundary.knot), law.cgf(theta)
    (a, b), (c, d) = map(real, boundary.first), map(real, boundary.second)

    def leg(rise: Mpf, duration: Mpf) -> Mpf:
        step = mean + rise / duration
        return duration * (law.rate(step) + theta * step - cgf)

    def late(t: Mpf) -> Mpf:
        end = c + d * t
        bend = min(a + b * knot, c + d * knot, end * knot / t)
        return leg(bend, knot) + leg(end - bend, t - knot)

    early_value, s = unimodal_minimum(lambda t: leg(a + b * t, t), mp.zero, knot)
    late_value, t = unimodal_minimum(late, knot, mp.one)
    return min((early_value, mean + a / s + b), (late_value, mean + c / t + d))


def stopping_probability(
    law: Law, steps: int, stops: Callable[[int, int], bool], cap: int
) -> float:
    """The chance that `stops(k, Sₖ)` at some k ≤ steps, for a law on 0, 1, 2, ….

    Sums from `cap` on are lumped together, so `stops` must treat them all alike.
    """
    assert law.sum_of is not None
    step, sums = law.sum_of(1), np.arange(cap + 1)
    masses, reaches_cap = step.pmf(sums), step.sf(cap - 1 - sums)
    alive, total = (sums == 0).astype(float), 0.0
    for k in range(1, steps + 1):
        alive = np.append(np.convolve(alive, masses)[:cap], alive @ reaches_cap)
        stopped = np.array([stops(k, s) for s in range(cap + 1)])
        total += alive[stopped].sum()
        alive[stopped] = 0
    return float(total)
