"""A table of exact values with whole weights, and its measure: for data, and for `Discrete`."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from flint import fmpq
from sympy import Expr, Rational

from lda.calculus.arithmetic.constants import ZERO, to_float, to_rational
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import numeric
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.rationals import exact_values
from lda.calculus.arithmetic.tape import Tape
from lda.calculus.integration.exponential_sums import Block, MeanExponential, integers
from lda.calculus.integration.piece import Piece, X
from lda.errors import UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.measure import Measure, Part
from lda.models.core.support import Lattice, Support
from lda.models.variates.sampling import Atoms, Frames, Sampler

MOST_PIECES = 300
MOST_TERMS = 12
"""Up to so many values, Λ is a formula. Beyond, it is a numerical kernel."""
_FAR = 100
"""A table that is so many times its width from 0 is measured from its least value."""
_FINEST_LATTICE = 10**9
_LONGEST_DENOMINATOR = 2400

Ratio = tuple[int, int]


def _numerators(ratios: Sequence[Ratio]) -> tuple[list[int], int]:
    """The numerators over the least common denominator, and that denominator."""
    denominator = 1
    for below in {below for _, below in ratios}:
        denominator = math.lcm(denominator, below)
        if denominator.bit_length() > _LONGEST_DENOMINATOR:
            raise UnsupportedError("These values are past the limit on digits. Round them.")
    return [above * (denominator // below) for above, below in ratios], denominator


@dataclass(frozen=True)
class Observations:
    """Distinct values, rising, as whole numbers over one denominator, with their counts."""

    points: list[int]
    counts: list[int]
    denominator: int
    is_weighted: bool = False
    """Whether the counts stand for probabilities, and not for repeated rows."""

    @classmethod
    def weighted(cls, chances: Mapping[Expr, Expr]) -> Observations | None:
        """The values with these probabilities, if all are fractions of moderate length."""
        if not all(number.is_Rational for pair in chances.items() for number in pair):
            return None
        try:
            counts, _ = _numerators([(chance.p, chance.q) for chance in chances.values()])
            return cls.of([(value.p, value.q) for value in chances], counts, is_weighted=True)
        except UnsupportedError:
            return None

    @classmethod
    def of(
        cls, ratios: Sequence[Ratio], counts: Iterable[int], is_weighted: bool = False
    ) -> Observations:
        numerators, denominator = _numerators(ratios)
        tally: Counter[int] = Counter()
        for point, count in zip(numerators, counts, strict=True):
            tally[point] = tally.get(point, 0) + count
        points = sorted(tally)
        return cls(points, [tally[point] for point in points], denominator, is_weighted)

    @cached_property
    def rows(self) -> int:
        return sum(self.counts)

    def __add__(self, other: Observations) -> Observations:
        """The table of the sum of two independent draws."""
        below = self.denominator * other.denominator
        pairs = itertools.product(self.points, other.points)
        sums = [(a * other.denominator + b * self.denominator, below) for a, b in pairs]
        counts = (j * k for j, k in itertools.product(self.counts, other.counts))
        return Observations.of(sums, counts, is_weighted=True)

    def value(self, index: int) -> Expr:
        return Rational(self.points[index], self.denominator)

    def chance(self, index: int) -> Expr:
        return Rational(self.counts[index], self.rows)

    def pieces(self) -> list[Piece]:
        if len(self.points) > MOST_PIECES and not self.is_weighted:
            raise UnsupportedError(
                f"With {len(self.points):,} different values, past the limit of {MOST_PIECES}, "
                "data take no proposal, and only one statistic made of arithmetic, abs, min, max "
                "and comparisons. Transform or round the data first."
            )
        indices = range(len(self.points))
        return [Piece.atom(self.value(i), sympy.log(self.chance(i))) for i in indices]

    def image(self, statistics: Sequence[Expr]) -> EmpiricalMeasure | None:
        """The law of one statistic, if its values are all fractions."""
        if list(statistics) == [X]:
            return EmpiricalMeasure(self)
        mapped = self.mapped(statistics[0]) if len(statistics) == 1 else None
        return None if mapped is None else EmpiricalMeasure(mapped)

    def mapped(self, statistic: Expr) -> Observations | None:
        """The values of a statistic, if they are all fractions."""
        values = np.fromiter((fmpq(point, self.denominator) for point in self.points), object)
        if (found := exact_values(Tape([statistic], [X]), [values], len(values))) is None:
            return None
        try:
            ratios = [(int(v.p), int(v.q)) for v in found]
            return Observations.of(ratios, self.counts, self.is_weighted)
        except UnsupportedError:
            return None

    def distances(self, origin: Expr, unit: Expr) -> Array:
        """(x − origin)/unit, subtracted before it is rounded."""
        start = to_rational(origin, 256) * self.denominator
        step = to_rational(unit, 60) * self.denominator
        whole, above, below = int(start), int(step.q), int(step.p)
        scaled: Array = np.array([(point - whole) * above / below for point in self.points])
        return scaled - float((start - whole) / step)

    def shares(self, theta: Expr) -> Array:
        """The probability of each value under a twist."""
        logs: Array = np.array([math.log(count) for count in self.counts])
        if theta != 0:
            end = self.value(-1 if to_float(theta) > 0 else 0)
            if theta.is_infinite:
                logs[self.distances(end, sympy.S.One) != 0] = -math.inf
            else:
                logs += self.distances(end, 1 / theta)
        weights: Array = np.exp(logs - logs.max())
        return weights / float(weights.sum())


class EmpiricalMeasure(Measure):
    """The probabilities of a table, times exp(tilt·x − log_mass)."""

    def __init__(self, data: Observations, tilt: Expr = ZERO, log_mass: Expr | None = ZERO) -> None:
        self.data, self.tilt, self.scale = data, tilt, log_mass or ZERO
        self.normalised = log_mass is not None

    @cached_property
    def parts(self) -> Sequence[Part]:  # type: ignore[override]
        pieces = (p.times(self.tilt * p.low - self.scale) for p in self.data.pieces())
        return [Part(piece, (piece.low,)) for piece in pieces]

    def tilted(self, theta: Sequence[Expr], log_mass: Expr | None = None) -> EmpiricalMeasure:
        return EmpiricalMeasure(self.data, self.tilt + theta[0], log_mass and log_mass + self.scale)

    @cached_property
    def _block(self) -> Block:
        return Block(integers(self.data.points), integers(self.data.counts))

    def _cgf(self) -> Expr:
        data, theta = self.data, THETA + self.tilt
        if len(data.points) == 1:
            return theta * data.value(0) - self.scale
        kernel = MeanExponential(self._block, data.denominator, data.is_weighted)
        if len(data.points) > MOST_TERMS:
            return sympy.log(numeric(kernel, [theta])) - self.scale
        # Far from 0, a twist log(r)/width would make each term a huge power of r.
        first, last = data.points[0], data.points[-1]
        origin = first if abs(first) > _FAR * (last - first) else 0
        near = replace(kernel, block=Block(self._block.points - origin, self._block.counts))
        drift = theta * Rational(origin, data.denominator)
        return drift + sympy.log(near.written_out(theta)) - self.scale

    @cached_property
    def convergence(self) -> Interval:
        return Interval()

    def _support(self) -> Support:
        if self.tilt != 0:
            return super()._support()
        data, points = self.data, self._block.points
        gap = math.gcd(*(points - points[0]))
        # Full-precision floats lie on a lattice too, but one too fine to matter or to count on.
        is_typed = data.is_weighted and len(points) <= MOST_PIECES
        coarse = is_typed or points[-1] - points[0] <= _FINEST_LATTICE * gap
        atoms = Lattice(data.value(0), Rational(gap, data.denominator) if coarse else None)
        return Support(data.value(0), data.value(-1), data.chance(0), data.chance(-1), atoms, True)

    def _moments(self) -> tuple[Expr, Expr]:
        if self.tilt != 0:
            at = {THETA: ZERO}
            return self.slope.xreplace(at), self.slope.diff(THETA).xreplace(at)
        data, weighted = self.data, self._block.counts * self._block.points
        mean = Rational(weighted.sum(), data.rows * data.denominator)
        square = Rational(weighted @ self._block.points, data.rows * data.denominator**2)
        return mean, square - mean**2

    def sampler(self, frames: Frames) -> Sampler:
        chances = self.data.shares(self.tilt)
        values = self.data.distances(frames[0].origin, frames[0].unit)
        return Atoms(values[None, chances > 0], chances[chances > 0])
