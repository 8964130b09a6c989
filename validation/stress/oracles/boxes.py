"""Means of independent coordinates in a union of boxes, where every infimum separates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

from validation.stress.oracles.laws import Law, Level
from validation.stress.oracles.numerics import Mpf, mp, real

# A twist that is this near to an end of the domain is at that end, but for rounding.
_ROUNDING = mp.mpf("1e-80")


@dataclass(frozen=True)
class Interval:
    """It holds both of its ends, or if `strict` neither."""

    low: Level = -math.inf
    high: Level = math.inf
    strict: bool = False

    def can_hold(self, law: Law) -> bool:
        """Whether the mean of the law lies here with a positive probability."""
        low, high = (
            max(real(self.low), real(law.support[0])),
            min(real(self.high), real(law.support[1])),
        )
        return bool(low < high or (low == high and law.whole and not self.strict))

    def sums(self, law: Law, n: int) -> tuple[float, float]:
        """The a and b for which the event is a < Sₙ ≤ b."""
        low, high = n * self.low, n * self.high
        if law.whole and math.isfinite(low):
            low = math.floor(low) if self.strict else math.ceil(low) - 1
        if law.whole and math.isfinite(high):
            high = math.ceil(high) - 1 if self.strict else math.floor(high)
        return float(low), float(high)


Box: TypeAlias = Mapping[int, Interval]


def interval_minimum(law: Law, interval: Interval, theta: Mpf) -> tuple[Mpf, Mpf]:
    """The infimum of the convex function Λ*(x) + θx − Λ(θ), and its place."""
    if not interval.can_hold(law):
        return mp.inf, mp.nan
    inside = real(law.domain[0]) + _ROUNDING < -theta < real(law.domain[1]) - _ROUNDING
    if theta == 0:
        free = real(law.mean)
    elif inside:
        free = law.twisted_mean(-theta)
    else:
        free = -theta * mp.inf
    x = min(max(free, real(interval.low)), real(interval.high))
    if mp.isinf(x):
        return -mp.inf, x
    return law.rate(x) + theta * x - law.cgf(theta), x


def box_minimum(laws: Sequence[Law], box: Box, twist: Sequence[Mpf]) -> tuple[Mpf, list[Mpf]]:
    parts = [interval_minimum(law, box.get(i, Interval()), twist[i]) for i, law in enumerate(laws)]
    values, point = zip(*parts, strict=True)
    return (mp.inf if mp.inf in values else mp.fsum(values)), list(point)


def moment_rate(laws: Sequence[Law], boxes: Sequence[Box], twist: Sequence[Mpf]) -> Mpf:
    """The decay rate of the second moment under a twist. For no twist it is the rate."""
    return min(box_minimum(laws, box, twist)[0] for box in boxes)


def rate(laws: Sequence[Law], boxes: Sequence[Box]) -> Mpf:
    return moment_rate(laws, boxes, [mp.zero] * len(laws))


def dominant_twist(laws: Sequence[Law], boxes: Sequence[Box]) -> list[Mpf] | None:
    """The twist at the minimiser, or None unless there is just one, inside the support."""
    found = sorted(
        (box_minimum(laws, box, [mp.zero] * len(laws)) for box in boxes), key=lambda m: m[0]
    )
    value, point = found[0]
    if value == mp.inf or any(other - value < 1e-50 for other, _ in found[1:]):
        return None
    pairs = list(zip(laws, point, strict=True))
    if any(x in map(real, law.support) for law, x in pairs):
        return None
    return [mp.zero if x == real(law.mean) else law.twist(x) for law, x in pairs]


def _all_hold(law: Law, intervals: Sequence[Interval], n: int) -> float:
    assert law.sum_of is not None
    lows, highs = zip(*(interval.sums(law, n) for interval in intervals), strict=True)
    low, high, total = max(lows), min(highs), law.sum_of(n)
    if low >= high:
        return 0.0
    upper = low > n * law.mean
    return float(total.sf(low) - total.sf(high) if upper else total.cdf(high) - total.cdf(low))


def probability(laws: Sequence[Law], boxes: Sequence[Box], n: int) -> float:
    """By inclusion and exclusion."""
    return math.fsum(
        (-1) ** (size + 1)
        * math.prod(
            _all_hold(law, [box.get(i, Interval()) for box in chosen], n)
            for i, law in enumerate(laws)
        )
        for size in range(1, len(boxes) + 1)
        for chosen in combinations(boxes, size)
    )
