"""The infimum over time of a function that is smooth between some cuts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import sympy
from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import BallFunction
from lda.calculus.arithmetic.constants import order, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import ImplicitFunction
from lda.calculus.infimum import Infimum
from lda.calculus.univariate.local_minima import Ends, formula_segment, is_far, unresolved
from lda.calculus.univariate.minima import PointValue, infimum, monotone
from lda.calculus.univariate.power_sums import PowerSum, inert
from lda.calculus.univariate.sampled import on_floats
from lda.models.gaussian.processes import T

_MOST_TIMES = 24


@dataclass
class Objective:
    """The smooth function `gross` − `taken` between two ends, where `taken` never falls."""

    ends: Ends
    gross: Expr
    taken: Expr = sympy.S.Zero

    def __post_init__(self) -> None:
        self.formula = formula = self.gross - self.taken
        is_trivial = self.ends[0].at == self.ends[1].at or formula.is_infinite
        self.segment = (
            monotone(self.ends)[0] if is_trivial else formula_segment(formula, T, self.ends)
        )
        self.is_exact = is_trivial or bool(
            not formula.has(ImplicitFunction) and PowerSum.of(formula, T)
        )

    def unresolved(self, level: Expr) -> Array:
        """The ends of the boxes in which interval arithmetic cannot rule out a lower value."""
        if self.is_exact or level == -oo:
            return np.empty(0)
        if self.gross.has(ImplicitFunction, sympy.hyper) or not self.segment.rises:
            return np.array([to_float(end.at) for end in self.ends])
        if self.taken.has(ImplicitFunction, sympy.hyper):
            return unresolved(self.gross, T, self.ends, level, [], self._most_taken)
        slope = self.formula.diff(T)
        level_ends = [end.at for end in self.ends if ties(end.value, level)]
        stationary = [t for t in level_ends if ties(slope.xreplace({T: inert(t, slope)}))]
        stationary += [minimum.at for minimum in self.segment.inside]
        return unresolved(self.formula, T, self.ends, level, stationary)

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
        if self.taken.has(ImplicitFunction):
            # A coarse grid errs by less than it differs from a finer one.
            coarse, fine = (on_floats(self.taken, T)(few, effort) for effort in (0, 1))
            uppers = (fine + 4 * np.abs(fine - coarse)).tolist()
        else:
            function = BallFunction([self.taken], [T])
            uppers = [float(function([arb(t)], 96)[0].upper()) for t in few.tolist()]
        most: Array = np.fmin(uppers, total)[few.searchsorted(times)] * (1 + 1e-15)
        return most


def infimum_over_time(parts: Sequence[Objective], unless_below: Expr = -oo) -> Infimum[PointValue]:
    """Values known only on grids, or already below the given one, are checked less hard."""
    found = infimum([part.segment for part in parts])
    if all(part.is_exact for part in parts):
        return found
    is_beaten = order(found.value, unless_below) < 0
    checked = [p for p in parts if not (is_beaten and p.formula.has(ImplicitFunction, sympy.hyper))]
    boxes = [(part, part.unresolved(found.value)) for part in checked]
    missed = [(p, ends) for p, ends in boxes if p.segment.rises and not is_far(p.ends, ends)]
    if missed := [(part, ends) for part, ends in missed if not part.formula.has(ImplicitFunction)]:
        for part, ends in missed:
            part.segment = formula_segment(part.formula, T, part.ends, _around(ends))
        found = infimum([part.segment for part in parts])
        boxes = [(part, part.unresolved(found.value)) for part in checked]
    is_settled = all(not part.segment.rises or is_far(part.ends, ends) for part, ends in boxes)
    return replace(found, is_settled=is_settled)


def _around(points: Array) -> list[float]:
    finite = np.unique(points[np.isfinite(points)])
    middles = [(a + b) / 2 for a, b in pairwise(finite.tolist())]
    return [*middles, *(finite * (1 - 1e-12)).tolist(), *(finite * (1 + 1e-12)).tolist()]
