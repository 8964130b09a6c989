"""Observed numbers, held exactly, and the measure that gives each the same weight."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from flint import fmpq
from sympy import Expr, Rational

from lda.calculus.arithmetic.constants import ZERO, to_float, to_rational
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import numeric
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.tape import Tape, folded
from lda.calculus.integration.exponential_sums import Block, MeanExponential, integers
from lda.calculus.integration.piece import Piece, X
from lda.errors import UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.measure import Measure, Part
from lda.models.core.support import Lattice, Support
from lda.models.variates.sampling import Atoms, Frames, Sampler

MOST_PIECES = 300
_MOST_TERMS = 12
_FINEST_LATTICE = 10**9
_LONGEST_DENOMINATOR = 2400

Ratio = tuple[int, int]


def _truth(test: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    return lambda values: np.where(test(values, 0), fmpq(1), fmpq(0))


_EXACT: dict[str, Callable[..., Any]] = {
    "Add": folded(operator.add),
    "Mul": folded(operator.mul),
    "Min": folded(np.minimum),
    "Max": folded(np.maximum),
    "integer_power": lambda power, base: base**power,
    "Abs": np.abs,
    "floor": np.frompyfunc(lambda value: fmpq(value.floor()), 1, 1),
    "ceiling": np.frompyfunc(lambda value: fmpq(value.ceil()), 1, 1),
    "nonnegative": _truth(operator.ge),
    "positive": _truth(operator.gt),
    "zero": _truth(operator.eq),
    "nonzero": _truth(operator.ne),
    "select": lambda test, value, otherwise: np.where(test != 0, value, otherwise),
}
"""The operations that take fractions to fractions."""


@dataclass(frozen=True)
class Observations:
    """Distinct values, rising, as whole numbers over one denominator, with their counts."""

    points: list[int]
    counts: list[int]
    denominator: int

    @classmethod
    def of(cls, ratios: Sequence[Ratio], counts: Iterable[int]) -> Observations:
        denominator = 1
        for below in {below for _, below in ratios}:
            denominator = math.lcm(denominator, below)
            if denominator.bit_length() > _LONGEST_DENOMINATOR:
                raise UnsupportedError("These values are past the limit on digits. Round them.")
        tally: Counter[int] = Counter()
        for (above, below), count in zip(ratios, counts, strict=True):
            point = above * (denominator // below)
            tally[point] = tally.get(point, 0) + count
        points = sorted(tally)
        return cls(points, [tally[point] for point in points], denominator)

    @cached_property
    def rows(self) -> int:
        return sum(self.counts)

    def value(self, index: int) -> Expr:
        return Rational(self.points[index], self.denominator)

    def chance(self, index: int) -> Expr:
        return Rational(self.counts[index], self.rows)

    def pieces(self) -> list[Piece]:
        if len(self.points) > MOST_PIECES:
            raise UnsupportedError(
                f"With {len(self.points):,} different values, past the limit of {MOST_PIECES}, "
                "data take no proposal, and only one statistic made of arithmetic, abs, min, max "
                "and comparisons. Transform or round the data first."
            )
        indices = range(len(self.points))
        return [Piece.atom(self.value(i), sympy.log(self.chance(i))) for i in indices]

    def mapped(self, statistic: Expr) -> Observations | None:
        """The values of a statistic, if they are all fractions."""
        tape = Tape([statistic], [X])
        fixed = [sympy.S.One if c == sympy.true else c for c in tape.constants]
        if tape.names - _EXACT.keys() or not all(c.is_Rational for c in fixed):
            return None
        constants = [np.array([fmpq(int(c.p), int(c.q))]) for c in fixed]
        values = np.fromiter((fmpq(point, self.denominator) for point in self.points), object)
        try:
            found = np.broadcast_to(tape.run(_EXACT, constants, [values])[0], len(values))
            return Observations.of([(int(v.p), int(v.q)) for v in found], self.counts)
        except (ZeroDivisionError, UnsupportedError):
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
        weights: Array = np.array(self.counts, dtype=float)
        if theta != 0:
            end = self.value(-1 if to_float(theta) > 0 else 0)
            if theta.is_infinite:
                weights *= self.distances(end, sympy.S.One) == 0
            else:
                weights *= np.exp(self.distances(end, 1 / theta))
        return weights / float(weights.sum())


class EmpiricalMeasure(Measure):
    """Equal weights on observations, times exp(tilt·x − log_mass)."""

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
        if len(data.points) > _MOST_TERMS:
            mean = numeric(MeanExponential(self._block, data.denominator), [theta])
        else:
            terms = range(len(data.points))
            mean = sum(data.chance(i) * sympy.exp(theta * data.value(i)) for i in terms)
        return sympy.log(mean) - self.scale

    @cached_property
    def convergence(self) -> Interval:
        return Interval()

    def _support(self) -> Support:
        if self.tilt != 0:
            return super()._support()
        data, points = self.data, self._block.points
        gap = math.gcd(*(points - points[0]))
        # Full-precision floats lie on a lattice too, but one too fine to matter or to count on.
        coarse = points[-1] - points[0] <= _FINEST_LATTICE * gap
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
