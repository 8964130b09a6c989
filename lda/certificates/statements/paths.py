"""What one path shows of a control: an upper bound on the decay rate of its r-th moment.

That rate is at most ∫ Λ*(φ′) + (r − 1)(θ·φ′ − Λ(θ)) dt, for any path φ that ends in the interior of
the event. The gain θ·φ′ − Λ(θ) is concave in θ, so a tangent bounds it from above. And it is never
above Λ*(φ′), which holds where the control has a pole or a jump.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, fraction, precision
from lda.calculus.arithmetic.constants import ZERO, longest_bits
from lda.calculus.formulas.curvature import gradient
from lda.certificates.exact import finite
from lda.certificates.records import Segment, require
from lda.problems.controls import Formula, T
from lda.problems.mean import SampleMean

MOST_SEGMENTS = 1024
_BOXES = 32
"""The control is enclosed on so many parts of each segment."""
_GUARD_BITS, _MOST_BITS = 64, 4096
Balls = Sequence[arb]


def _dot(first: Balls, second: Balls) -> arb:
    return sum((a * b for a, b in zip(first, second, strict=True)), arb(0))


class PathCost:
    """Positions are x − t · origin, as in `Formula.centred`. Call it at the precision `bits`."""

    def __init__(self, problem: SampleMean, control: Formula, bits: int) -> None:
        law, self.bits = problem.law, bits
        self.origins = [ball(frame.origin, bits) for frame in law.frames]
        self._control = BallFunction(control.centred(problem), [*problem.variables, T])
        self._inside = BallFunction([law.finite], law.thetas)
        self._cgf = BallFunction([law.cgf, *gradient(law.cgf, law.thetas)], law.thetas)
        self._region = BallFunction([problem.region], problem.variables)
        self._mean = [ball(marginal.mean, bits) for marginal in law.marginals]
        self._margin = arb(0, arb(2) ** -(2 * bits))
        """It makes a ball hold a neighbourhood of all that it held."""

    def tangent(self, theta: Balls) -> tuple[arb, Balls] | None:
        """Λ and its gradient, if the twist is proved to lie inside the domain."""
        if all(part.is_zero() for part in theta):
            value, *slopes = arb(0), *self._mean
        elif all(part.is_finite() for part in theta) and self._inside(theta, self.bits)[0] == 1:
            value, *slopes = self._cgf(theta, self.bits)
        else:
            return None
        return (value, slopes) if all(part.is_finite() for part in (value, *slopes)) else None

    def twists(self, start: Balls, velocity: Balls, time: arb, elapsed: arb) -> list[arb]:
        """The control so long after a time at which the path was at the start."""
        parts = zip(start, velocity, self.origins, strict=True)
        position = [x + (v - origin) * elapsed + self._margin for x, v, origin in parts]
        return self._control([*position, time + elapsed], self.bits)

    def gain(self, start: Balls, velocity: Balls, time: arb, duration: arb, most: arb) -> arb:
        """An upper bound on the mean of θ·φ′ − Λ(θ) along a segment, on which Λ*(φ′) is `most`."""
        centre = [part.mid() for part in self.twists(start, velocity, time, duration / 2)]
        tangent, total = self.tangent(centre), arb(0)
        for k in range(_BOXES):
            theta = self.twists(start, velocity, time, duration * arb(k + 0.5, 0.5) / _BOXES)
            inside, bound = self._inside(theta, self.bits)[0], arb.nan()
            # One coordinate at 0 is drawn even where the domain ends there.
            is_clear = inside == 1 or len(theta) == 1 or not any(t.contains(0) for t in theta)
            if inside == 0 and is_clear:
                bound = arb(0)
            elif tangent:
                value, slopes = tangent
                moves = [a - b for a, b in zip(theta, centre, strict=True)]
                misses = [a - b for a, b in zip(velocity, slopes, strict=True)]
                bound = (_dot(centre, velocity) - value + _dot(moves, misses)).upper()
                bound = bound if inside == 1 else bound.max(0)
            total += bound if bound < most else most
        return total / _BOXES

    def total(self, path: Sequence[tuple[Expr, tuple[Expr, ...]]], moment: Expr) -> Expr:
        @cache
        def motion(twist: tuple[Expr, ...]) -> tuple[Balls, arb]:
            theta = [ball(part, self.bits) for part in twist]
            tangent = self.tangent(theta)
            require(tangent, "a twist of the path is not inside the domain of Λ")
            assert tangent is not None
            return tangent[1], _dot(theta, tangent[1]) - tangent[0]

        position, time, total = [arb(0)] * len(self.origins), ZERO, arb(0)
        for until, twist in path:
            (velocity, cost), duration = motion(twist), ball(until - time, self.bits)
            gain = self.gain(position, velocity, ball(time, self.bits), duration, cost)
            total += duration * (cost + ball(moment - 1, self.bits) * gain)
            parts = zip(position, velocity, self.origins, strict=True)
            position, time = [x + (v - origin) * duration for x, v, origin in parts], until
        end = [x + origin + self._margin for x, origin in zip(position, self.origins, strict=True)]
        require(self._region(end, self.bits)[0] == 1, "the path does not end inside the event")
        require(total.is_finite(), "the path has no finite cost")
        return fraction(total.upper())


def path_ceiling(
    problem: SampleMean, control: Formula, moment: Expr, path: Sequence[Segment]
) -> Expr:
    """A rational number that the moment rate does not exceed."""
    require(0 < len(path) <= MOST_SEGMENTS, f"a path must have 1 to {MOST_SEGMENTS} segments")
    times = [finite(segment.until, {}) for segment in path]
    twists = [tuple(finite(text, {}) for text in segment.twist) for segment in path]
    require(all(time.is_Rational for time in times), "a time of the path is not rational")
    is_rising = all(a < b for a, b in zip([ZERO, *times], times, strict=False))
    require(is_rising and times[-1] == 1, "the times of the path do not rise from 0 to 1")
    require({*map(len, twists)} == {problem.law.dimension}, "a twist has the wrong size")
    bits = min(_GUARD_BITS + longest_bits(sympy.Tuple(*times, *twists)), _MOST_BITS)
    with precision(bits):
        return PathCost(problem, control, bits).total([*zip(times, twists, strict=True)], moment)
