"""The trapezoidal rule for G(s) = (2πi)⁻¹ ∫ exp(F(z) − z·s)·kernel(z) dz along Re z = θ > 0.

With nodes 2π/L apart, Poisson's formula says that the rule gives Σₘ exp(θ·m·L)·G(s + m·L). The
terms with m ≠ 0 are the aliasing, and Chernoff's inequality bounds them. The rule is then either
truncated where its terms have a small bound, or filtered.

A filter is a weight that falls smoothly from 1 to 0. It smooths G, which changes G(s) by an amount
that vanishes exponentially with the cut-off if G is analytic at s, however slowly the terms decay.
Where two analytic pieces of G meet at s, the change is a series in odd powers of the cut-off.
At or near such a kink, G(s) can also be extrapolated from points on one side.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
from flint import acb, arb

from lda.calculus.inversion.nodes import Complexes

Exponent = Callable[[float], arb]
"""η → an upper bound on log G(s + x) + η·x, for every x."""

_GOLDEN = (3 - math.sqrt(5)) / 2
_LONGEST_STEP, _FURTHEST = 3.0, 700.0
_SAFETY = 8
"""An atom at s moves a filtered sum by 4.5 times the difference between two cut-offs."""
_SLOWEST = 0.9
_ROUNDING = 2.0**-40
"""Steps below this share of a sum may be those of rounding alone."""
_LEVELS = 14
"""The cut-offs from which to extrapolate."""
_CLOSE = 3
"""Cut-offs are a factor √2 apart. Balls can afford the cancellation among so many times more."""
_FEWEST_NODES = 8
_POINTS = 8
"""A polynomial through more points would magnify the rounding of floats too much."""


def lowest(function: Callable[[float], float], start: float, slack: float) -> float:
    """Where a unimodal function, which may be infinite to the right, is within `slack` of its
    minimum. It stops on the values, since nothing is known of the scale.

    >>> round(lowest(lambda u: (u - 7) ** 2, 0.0, 1e-6), 2)
    7.0
    """
    height = functools.cache(lambda u: v if (v := function(u)) < math.inf else math.inf)
    low, middle, high = start - 1, start, start + 1
    while abs(middle) < _FURTHEST:
        step = min(high - low, _LONGEST_STEP)
        if height(middle) == math.inf or height(low) < height(middle):
            low, middle, high = low - step, low, middle
        elif height(high) < height(middle):
            low, middle, high = middle, high, high + step
        else:
            break
    while max(height(low), height(high)) > height(middle) + slack and high - low > 1e-12:
        near, far = (low, high) if high - middle > middle - low else (high, low)
        trial = middle + _GOLDEN * (far - middle)
        if height(trial) < height(middle):
            near, middle = middle, trial
        else:
            far = trial
        low, high = sorted((near, far))
    return middle


def below(limit: float, u: float) -> float:
    """A positive number below a limit, which may be infinite: about exp(u) while that is small."""
    return 1 / (math.exp(-u) + 1 / limit)


@dataclass(frozen=True)
class Aliasing:
    """Chernoff's bounds at a twist on each side of θ: their distances from θ, and their values."""

    gaps: tuple[arb, ...]
    heights: tuple[arb, ...]

    @classmethod
    def of(cls, exponent: Exponent, theta: float, edge: float, tolerance: arb) -> "Aliasing":
        """The twists that allow the shortest period. `edge` is the end of the domain of F."""
        floor = (tolerance / 8).log()

        def twist(side: int, room: float) -> float:
            def log_period(u: float) -> float:
                gap = below(room, u)
                excess = float(exponent(theta + side * gap) - floor)
                return math.log(max(excess, 1) / gap) if excess < math.inf else math.inf

            start = math.log(min(theta, room))
            room = min(0.95 * room, 64 * theta)
            return theta + side * below(room, lowest(log_period, start, 0.1))

        twists = twist(-1, theta), twist(1, edge - theta)
        return cls(tuple(abs(arb(eta) - theta) for eta in twists), tuple(map(exponent, twists)))

    def period(self, tolerance: arb) -> float:
        floor = (tolerance / 8).log()
        pairs = zip(self.heights, self.gaps, strict=True)
        return max(max(float(height - floor), 1) / float(gap) for height, gap in pairs)

    def bound(self, period: arb) -> arb:
        pairs = zip(self.heights, self.gaps, strict=True)
        return sum((height.exp() / (gap * period).expm1() for height, gap in pairs), arb(0))


def with_error(value: arb, error: arb) -> arb:
    return value + arb(0, error.abs_upper())


def total(terms: Complexes) -> acb:
    return acb(terms.sum())


@functools.lru_cache(maxsize=64)
def _filter(count: int, bits: int, working: int | None) -> Any:
    """½·erfc, within 2⁻ᵇⁱᵗˢ of 1 and of 0 at its ends. `working` is None for floats."""
    reach = math.sqrt(bits * math.log(2))
    if working is None:
        from scipy.special import erfc

        return erfc(reach * (2 * np.arange(count) / count - 1)) / 2
    half = [(arb(reach) * (count - 2 * k) / count).erfc() / 2 for k in range(count // 2 + 1)]
    return np.array([1 - half[k] if k < len(half) else half[count - k] for k in range(count)])


def _remainder(steps: Sequence[arb], slowest: float) -> arb:
    """What is left of a series, from its last three terms with the latest first. The latest may
    be small by chance, so it counts as no less than the other two predict.
    """
    last, second, third = (step.abs_upper() for step in steps)
    trend = second * (second / third).min(arb(1)) ** 2 if third > 0 else second
    ratio = min(float(last / second), slowest) if second > 0 else 0
    return _SAFETY * last.max(trend) / (1 - ratio)


def _drifts(sums: Sequence[arb], close: int = 1) -> bool:
    """Whether they move on by steady steps, as at a pole of the density. Those bound nothing."""
    ratio = (step := sums[0] - sums[1]) / (sums[1] - sums[2])
    is_steady = ratio > 0 and _SLOWEST < ratio**close < 1 / _SLOWEST
    return bool(is_steady and abs(step) > _ROUNDING * abs(sums[0]))


def _extrapolated(sums: Sequence[arb], counts: Sequence[int], close: int) -> list[tuple[arb, arb]]:
    """Limits with their errors, by Richardson's elimination of 1/K, 1/K³, … in turn.

    With the sum as V + p(1/K²)/K, a divided difference of K·sum over that of K leaves V.
    """
    above, under = [s * k for s, k in zip(sums, counts, strict=True)], [*map(arb, counts)]
    squares, found = [1 / arb(k) ** 2 for k in counts], []
    for order in range(1, len(sums) - 2):
        gaps = [a - b for a, b in zip(squares, squares[order:], strict=False)]
        above, under = (
            [(row[i] - row[i + 1]) / gap for i, gap in enumerate(gaps)] for row in (above, under)
        )
        limits = [(a / b).mid() for a, b in zip(above[:3], under[:3], strict=True)]
        last, second = abs(limits[0] - limits[1]), abs(limits[1] - limits[2])
        if _drifts(limits, close):
            continue
        # A remainder that falls more slowly than this order should is of another kind.
        spread = last.max(second / 2 ** ((order + 1) / close))
        found.append((limits[0], spread * close * _SAFETY / (1 - _SLOWEST)))
    return found


@dataclass(frozen=True)
class Kinks:
    """Where two analytic pieces of G meet near s, in units of the period.

    `separating` is a count of nodes that tells s from every other kink, if s is one itself.
    `rooms` holds how far G is analytic from s, signed, in each direction that leads from a kink.
    """

    separating: float = math.inf
    rooms: tuple[float, ...] = ()


def filtered(terms: Complexes, bits: int, kinks: Kinks, is_step: bool = False) -> tuple[arb, arb]:
    """The real part of a slowly converging sum, and an estimate of its error from other cut-offs.

    If G `is_step`, a step function, the error is that of atoms near s, with no trend to follow.

    >>> terms = np.exp(2j * np.arange(1, 400)) / np.arange(1, 400)
    >>> value, error = filtered(np.append(0, terms), 50, Kinks())
    >>> abs(float(value) + math.log(2 * math.sin(1))) < 1e-13 and error < 1e-12
    True
    """
    working, close = (flint.ctx.prec, _CLOSE) if terms.dtype == object else (None, 1)
    counts = [round(len(terms) * 2 ** (-level / 2 / close)) for level in range(_LEVELS)]
    usable = [count for count in counts if count >= max(kinks.separating, _FEWEST_NODES)]
    bits += 8 * close * (1 + bool(usable))
    levels = counts[::close][:4]

    @functools.cache
    def up_to(count: int) -> Complexes:
        return np.asarray(terms[:count] * _filter(count, bits, working))

    def limit(sums: Sequence[acb]) -> tuple[arb, arb]:
        steps = [(sums[i] - sums[i + 1]).mid() for i in range(3)]
        return sums[0].real.mid(), _remainder(steps, 0 if is_step else _SLOWEST)

    def from_one_side(count: int, side: float) -> acb:
        """G(s) as the polynomial through its values at s + δ, s + 2δ, …, all clear of the kink."""
        phases = np.exp(-1j * side * math.tau * clearance / count * np.arange(count))
        return acb(total(up_to(count) * (1 - (1 - phases) ** _POINTS)).real)

    # The imaginary parts count too: they show an atom at s, and the two never vanish together.
    sums = [total(up_to(count)) for count in levels]
    found = [limit(sums)]
    found += _extrapolated([total(up_to(count)).real.mid() for count in usable], usable, close)
    clearance = 4 * bits * math.log(2) / math.tau
    for room in kinks.rooms if working is None else ():
        if (_POINTS + 1) * clearance / levels[-1] < abs(room):
            sided = [from_one_side(count, math.copysign(1, room)) for count in levels]
            found += [] if _drifts([value.real for value in sided]) else [limit(sided)]
    value, error = min(found, key=lambda pair: pair[1].abs_upper())
    return value + arb(0, sums[0].real.rad()), error
