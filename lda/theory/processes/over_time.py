"""The infimum over time of a function that is smooth between some cuts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import sympy
from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import BallFunction
from lda.calculus.arithmetic.constants import order, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Numeric, is_limited
from lda.calculus.infimum import Evidence, Infimum
from lda.calculus.univariate.local_minima import Relief, doubts, is_far, relief
from lda.calculus.univariate.minima import PointValue, along_line
from lda.calculus.univariate.power_sums import inert
from lda.calculus.univariate.sampled import on_floats
from lda.models.gaussian.processes import T

Valley = tuple[PointValue, PointValue]
_MOST_TIMES = 24


@dataclass
class Slope:
    """The function `gross` − `taken` between two ends, where `taken` never falls."""

    ends: tuple[PointValue, PointValue]
    gross: Expr
    taken: Expr = sympy.S.Zero
    found: Relief = field(init=False)

    def __post_init__(self) -> None:
        self.formula = self.gross - self.taken
        if self.ends[0].at == self.ends[1].at or self.formula.is_infinite:
            self.found = Relief([], (True, True), is_complete=True)
        else:
            self.found = relief(self.formula, T, self.ends)

    def doubts(self, level: Expr) -> Array:
        """The ends of the boxes in which interval arithmetic cannot rule out a lower value."""
        if self.found.is_complete or level == -oo:
            return np.empty(0)
        if self.gross.has(Numeric, sympy.hyper) or self.found.is_flat:
            return np.array([to_float(end.at) for end in self.ends])
        if self.taken.has(Numeric, sympy.hyper):
            return doubts(self.gross, T, self.ends, level, [], self._most_taken)
        slope = self.formula.diff(T)
        level_ends = [end.at for end in self.ends if ties(end.value, level)]
        turns = [t for t in level_ends if ties(slope.xreplace({T: inert(t, slope)}))]
        turns += [node.at for node in self.found.inside]
        return doubts(self.formula, T, self.ends, level, turns)

    def _most_taken(self, times: Array) -> Array:
        last = self.ends[1].at
        total = (
            math.inf
            if last.is_infinite
            else to_float(self.gross.xreplace({T: last}) - self.ends[1].value)
        )
        # It never falls, so a few of the times bound it at all the earlier ones.
        distinct = np.unique(times)
        few = distinct[:: -math.ceil(len(distinct) / _MOST_TIMES)][::-1]
        if self.taken.has(Numeric):  # A coarse grid errs by less than it differs from a finer one.
            coarse, fine = (on_floats(self.taken, T)(few, effort) for effort in (0, 1))
            uppers = (fine + 4 * np.abs(fine - coarse)).tolist()
        else:
            function = BallFunction([self.taken], [T])
            uppers = [float(function([arb(t)], 96)[0].upper()) for t in few.tolist()]
        most: Array = np.fmin(uppers, total)[few.searchsorted(times)] * (1 + 1e-15)
        return most


def _valleys(slopes: Sequence[Slope]) -> Iterator[Valley]:
    if slopes[0].found.rises[0]:
        yield slopes[0].ends[0], slopes[0].ends[0]
    for slope, following in zip(slopes, [*slopes[1:], None], strict=True):
        yield from ((node, node) for node in slope.found.inside)
        if slope.found.is_flat:
            yield slope.ends
        left = slope.ends[1]
        right = following.ends[0] if following else PointValue(left.at, oo)
        step = 0 if ties(left.value, right.value) else order(left.value, right.value)
        from_left, from_right = slope.found.rises[1], not following or following.found.rises[0]
        if (from_left or step > 0) and (from_right or step < 0):
            yield (right, right) if step > 0 else (left, left)


def _minimum(slopes: Sequence[Slope]) -> Infimum[PointValue]:
    return along_line(list(_valleys(slopes)) or [(e, e) for slope in slopes for e in slope.ends])


def infimum_over_time(slopes: Sequence[Slope], unless_below: Expr = -oo) -> Infimum[PointValue]:
    """Values known only on grids, or already below the given one, are checked less hard."""
    minimum = _minimum(slopes)
    if all(slope.found.is_complete for slope in slopes):
        return minimum
    is_beaten = minimum.value != unless_below and order(minimum.value, unless_below) < 0
    special = [s for s in slopes if s.formula.has(Numeric, sympy.hyper)]
    checked = [s for s in slopes if not (is_beaten and s in special)]
    suspects = [slope.doubts(minimum.value) for slope in checked]
    missed = [(s, p) for s, p in zip(checked, suspects, strict=True) if not is_far(s.ends, p)]
    missed = [(s, p) for s, p in missed if not (s.found.is_flat or s.formula.has(Numeric))]
    if missed:
        for slope, points in missed:
            slope.found = relief(slope.formula, T, slope.ends, _around(points))
        minimum = _minimum(slopes)
        suspects = [slope.doubts(minimum.value) for slope in checked]
    pairs = list(zip(checked, suspects, strict=True))
    is_enclosed = len(checked) == len(slopes) and not any(len(points) for _, points in pairs)
    is_enclosed = is_enclosed and not any(is_limited(slope.formula) for slope in slopes)
    is_settled = all(s.found.is_flat or is_far(s.ends, points) for s, points in pairs)
    evidence = Evidence.ENCLOSURE if is_enclosed else Evidence.NUMERICAL
    return replace(minimum, evidence=evidence, is_settled=is_settled)


def _around(points: Array) -> list[float]:
    finite = np.unique(points[np.isfinite(points)])
    middles = [(a + b) / 2 for a, b in pairwise(finite.tolist())]
    return [*middles, *(finite * (1 - 1e-12)).tolist(), *(finite * (1 + 1e-12)).tolist()]
