"""The mean function m of an autoregression: its stability, and the effect of one innovation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import BoundFunction, float_bounds
from lda.calculus.arithmetic.constants import ONE, ZERO, order
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.integration.piece import X
from lda.calculus.spectral.panels import graded_edges
from lda.calculus.univariate.bisection import bisect
from lda.calculus.univariate.limits import limit, value_at
from lda.calculus.univariate.solution_sets import Stretch, image, stretches
from lda.calculus.univariate.zeros import TooManyZerosError
from lda.errors import InputError, PrecisionError, UnsupportedError

MOST_KINKS = 40
_MOST_STEPS = 3000
_FARTHEST = 1e15
Range = tuple[float, float]


@dataclass(frozen=True)
class MeanFunction:
    formula: Expr

    @cached_property
    def line(self) -> tuple[Expr, Expr] | None:
        """The slope and the intercept, if m is linear."""
        slope = sympy.expand(self.formula).diff(X) if self.formula.is_polynomial(X) else X
        return None if slope.has(X) else (slope, self.formula.xreplace({X: ZERO}))

    @cached_property
    def stretches(self) -> list[Stretch]:
        try:
            found = stretches([self.formula], X, -oo, oo)
        except TooManyZerosError:
            found = []
        if not 0 < len(found) <= MOST_KINKS + 1:
            raise UnsupportedError(
                f"m(x) = {notation(self.formula)} has more kinks or jumps than the limit of "
                f"{MOST_KINKS}. Use a smoother m."
            )
        return found

    @cached_property
    def cuts(self) -> list[tuple[Expr, Expr]]:
        """Each place where m is not smooth, and the size of its jump there."""
        found = []
        for left, right in pairwise(self.stretches):
            below = value_at(left.formulas[0], X, left.high, -1)
            above = value_at(right.formulas[0], X, right.low, 1)
            if below.is_infinite or above.is_infinite:
                raise self._undefined(f"unbounded near x = {brief(left.high)}")
            found.append((left.high, above - below))
        return found

    @property
    def jumps(self) -> bool:
        return any(order(jump, ZERO) for _, jump in self.cuts)

    def _undefined(self, fault: str) -> InputError:
        return InputError(
            f"m(x) = {notation(self.formula)} is {fault}. An autoregression needs an m that is "
            "finite on the whole line, which clip(...) can arrange."
        )

    @cached_property
    def slopes(self) -> dict[int, Expr]:
        """The limit of m(x)/x on each side."""
        if self.line:
            return dict.fromkeys((-1, 1), self.line[0])
        for stretch in self.stretches:
            if stretch.formulas[0].has(sympy.nan):
                raise self._undefined(f"undefined from x = {brief(stretch.low)} on")
        outer = {-1: self.stretches[0], 1: self.stretches[-1]}
        found = {side: limit(s.formulas[0] / X, X, side * oo) for side, s in outer.items()}
        if None in found.values():
            raise UnsupportedError(
                f"m(x)/x has no limit that can be found for m(x) = {notation(self.formula)}, so "
                "the chain cannot be shown to be ergodic. Use an m that is nearly linear far out."
            )
        return found

    def require_stable(self) -> None:
        """Require |m(x)/x| < 1 far out, which makes the chain geometrically ergodic."""
        for side, slope in self.slopes.items():
            if slope.is_infinite or order(slope**2, ONE) >= 0:
                raise InputError(
                    f"m(x)/x tends to {brief(slope)} as x → {'+' if side > 0 else '−'}∞, but an "
                    "autoregression needs a limit strictly between −1 and 1. Otherwise it is not "
                    "ergodic, or an innovation lasts too long for Λ to be found. Use a flatter m."
                )
        if not self.line:
            _ = self.cuts

    def is_nonexpansive(self) -> bool:
        """Whether |m(x) − m(y)| ≤ |x − y|. Then any noise leaves just one stationary law."""

        def is_lipschitz(stretch: Stretch) -> bool:
            slope = stretch.formulas[0].diff(X)
            ends = float_bounds(stretch.low)[0], float_bounds(stretch.high)[1]
            if max(map(abs, _bounds(BoundFunction([slope], [X]), ends))) <= 1:
                return True
            extremes = image(slope, X, stretch.low, stretch.high)
            return all(order(value**2, ONE) <= 0 for value in extremes)

        try:
            return not self.jumps and all(map(is_lipschitz, self.stretches))
        except (PrecisionError, UnsupportedError):
            return False

    def gain(self, side: int) -> Expr:
        """What a huge innovation on this side adds to the sum, as a multiple of itself."""
        own, other = self.slopes[side], self.slopes[-side]
        if self.line or order(own, ZERO) >= 0:
            return 1 / (1 - own)
        return 1 + own / (1 - other) if order(other, ZERO) >= 0 else (1 + own) / (1 - own * other)

    def partial_gains(self, side: int) -> list[Expr]:
        """The extremes of that multiple, when the sum may end at any later step."""
        return [ONE, 1 + self.slopes[side], self.gain(side)]

    @cached_property
    def floats(self) -> FloatFunction:
        return FloatFunction([self.formula], [X])

    def fixed_point(self, shift: float) -> float:
        """A point at which m(x) + shift passes x; 0 if that is one of them."""

        def drift(x: Array) -> Array:
            return self.floats([x])[0] + shift - x

        if drift(np.zeros(1))[0] == 0:
            return 0.0
        return float(bisect(lambda x: drift(x) > 0, [-_FARTHEST], [_FARTHEST], steps=200)[0][0])

    def orbit(self, start: Expr, low: Expr, high: Expr) -> Iterator[Range]:
        """Bounds on each state in turn, when the noise lies between low and high."""
        bounds, ends = BoundFunction([self.formula], [X]), float_bounds(start)
        for _ in range(_MOST_STEPS):
            least, most = _bounds(bounds, ends)
            ends = least + float_bounds(low)[0], most + float_bounds(high)[1]
            yield ends


def _bounds(function: BoundFunction, ends: Range) -> Range:
    low, high = np.clip(ends, -1e9, 1e9)
    edges = graded_edges(
        float(np.clip(0, low, high)), low, high, max(min(high - low, 1) / 50, 1e-99), 0.1
    )
    edges[0], edges[-1] = ends
    lows, highs = function([(edges[:-1], edges[1:])])[0]
    lowest = np.nan_to_num(lows, nan=-np.inf, neginf=-np.inf).min()
    return float(lowest), float(np.nan_to_num(highs, nan=np.inf, posinf=np.inf).max())
