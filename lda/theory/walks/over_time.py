"""An exponent over the whole horizon, and its global minimum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import between, greatest, least, order, sign, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.univariate.minima import Segment, infimum, monotone
from lda.calculus.univariate.zeros import TooManyZerosError, zeros
from lda.errors import PrecisionError
from lda.models.core.support import Support
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.theory.standardised import Standardised
from lda.theory.walks.exponent import Exponent, Passage
from lda.theory.walks.float_exponents import exponents, standard_level, standard_shape
from lda.theory.walks.search import Search

Part = tuple[Section, Exponent]


def reachable(sections: Sequence[Section], support: Support) -> Iterator[Section]:
    """The parts of the boundary that the fastest path, t times the largest step, can reach."""
    for section in sections:
        if support.high.is_infinite or section.formula == -oo:
            yield section
            continue
        lead = support.high * T - section.formula
        cuts = [] if section.is_point else zeros(lead, T, section.low, section.high)
        ends = [section.low, *(cut for cut in cuts for _ in range(2)), section.high]
        for low, high in pairwise(ends):
            time = low if low == high else between(low, high)
            margin = 0 if time in cuts else sign(lead.xreplace({T: time})) or 0
            if margin > 0 or (margin == 0 and support.high_mass != 0):
                yield Section(low, high, section.formula)


def within(sections: Sequence[Section], low: Expr, high: Expr) -> Iterator[Section]:
    """The parts at times in (low, high]."""
    for section in sections:
        start, stop = greatest(section.low, low), least(high, section.high)
        if section.is_point and order(low, section.low) < 0 <= order(high, section.low):
            yield section
        elif not section.is_point and order(start, stop) < 0:
            yield Section(start, stop, section.formula)


class ExponentOverTime:
    """Sections of the boundary in order of time, each with the exponent that holds on it."""

    def __init__(self, parts: Sequence[Part], standard: Standardised) -> None:
        self.parts, self._standard = parts, standard
        self._owners: dict[Passage, Exponent] = {}
        segments: list[Segment[Passage]] = []
        for section, exponent in parts:
            for segment in self._segments(section, exponent):
                self._owners |= dict.fromkeys([*segment.ends, *segment.inside], exponent)
                segments.append(segment)
        self.passages, self.minimum = list(self._owners), infimum(segments)

    def _segments(self, section: Section, exponent: Exponent) -> list[Segment[Passage]]:
        if exponent.is_infinite:
            return monotone([Passage(section.low, -oo), Passage(section.high, -oo)])
        if section.is_point:
            return monotone([exponent.at(section.low, section.start)])
        if section.is_straight:
            return monotone(exponent.along_line(section))
        if exponent.is_quadratic:
            with suppress(TooManyZerosError, PrecisionError):  # The search needs no list of zeros.
                return monotone(exponent.along_formula(section))
        return [Search(exponent, self._standard, section).segment()]

    def exponent_of(self, passage: Passage) -> Exponent:
        return self._owners[passage]

    def ends_on_boundary(self, passage: Passage) -> bool:
        """With a multiplier of 0 the path is free, and may end beyond the boundary."""
        exponent = self._owners[passage]
        if passage.multiplier != 0 or passage.at == oo or exponent.is_infinite:
            return bool(passage.multiplier != 0)
        return order(passage.at * exponent.model.mean_at(-exponent.shift), passage.level) == 0

    def values(self, times: ArrayLike, reach: float = np.inf) -> Array:
        """In floats, and ∞ out of the walk's range. Accurate up to `reach` above the least."""
        grid = np.atleast_1d(np.asarray(times, dtype=float))
        values, spline = np.full(grid.shape, np.inf), self._standard.spline()
        for section, exponent in self.parts:
            mine = (to_float(section.low) <= grid) & (grid <= to_float(section.high)) & (grid > 0)
            if mine.any() and exponent.is_infinite:
                values[mine] = -np.inf
            elif mine.any():
                (levels,) = FloatFunction([standard_level(self._standard, section.formula)], [T])(
                    [grid[mine]]
                )
                shape = standard_shape(self._standard, exponent.shape)
                found = exponents(spline, shape, grid[mine], levels, reach=reach)[0]
                values[mine] = np.minimum(values[mine], found)
        return values
