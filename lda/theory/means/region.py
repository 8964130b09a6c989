"""The part of a region on the line that a sample mean can reach."""

from collections.abc import Iterator
from functools import cached_property

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import order, to_rational
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief
from lda.calculus.integration.piece import X
from lda.calculus.univariate.solution_sets import solution_set
from lda.calculus.univariate.zeros import TooManyZerosError
from lda.errors import UnsupportedError
from lda.models.core.increments import Increments

_MOST_WINDOWS = 60


class LineRegion:
    """Every exponent that we minimise is convex. So its infimum over the region lies at the
    nearest point on either side of its free minimum, and `around` is all that the theory needs.
    """

    def __init__(self, condition: Expr, law: Increments) -> None:
        self._condition, self._law = condition, law
        self._hull = law.support.means
        self.dropped: set[Expr] = set()
        """Isolated points that the mean never equals."""

    @cached_property
    def intervals(self) -> list[Interval] | None:
        """All of them, rising; None if there are too many, as for a periodic condition."""
        try:
            return self._within(self._hull)
        except TooManyZerosError:
            return None

    def _within(self, window: Interval) -> list[Interval]:
        found = solution_set(self._condition, X, window)
        return [part for part in found if not part.is_point or self._attainable(part.low)]

    def _attainable(self, point: Expr) -> bool:
        support = self._law.support
        if any(order(point, support.end(side)) == 0 for side in (-1, 1)):
            return True
        lattice = support.atoms
        if lattice is None or (lattice.span is not None and lattice.period(point) is None):
            self.dropped.add(point)
            return False
        if support.discrete and lattice.span is not None:
            return True
        raise UnsupportedError(
            f"The region holds the isolated point {brief(point)}, and Λ* does not give the chance "
            "of one point unless the law lies on a lattice. Widen the point to an interval."
        )

    def _windows(self, point: Expr, side: int) -> Iterator[list[Interval]]:
        if point.is_infinite:
            raise TooManyZerosError(self._condition)
        near, width = to_rational(point) - side * self._law.spread / 997, self._law.spread / 8
        for _ in range(_MOST_WINDOWS):
            window = Interval.closed(*(near, near + side * width)[::side]) & self._hull
            if window.is_empty:
                return
            yield self._within(window)
            near, width = near + side * width, 2 * width
        raise TooManyZerosError(self._condition)

    def nearest(self, point: Expr, side: int) -> Expr | None:
        """The first point of the closure at or beyond a point, on one side."""
        groups = self._windows(point, side) if self.intervals is None else [self.intervals]
        for intervals in groups:
            for interval in intervals[::side]:
                if side * order(interval.end(side), point) >= 0:
                    return interval.nearest(point)
        return None

    def around(self, point: Expr) -> list[Expr]:
        """The point itself if the closure holds it; otherwise its neighbours, rising."""
        found = (self.nearest(point, side) for side in (-1, 1))
        return list(dict.fromkeys(near for near in found if near is not None))

    def is_isolated(self, point: Expr) -> bool:
        return any(part.is_point and order(part.low, point) == 0 for part in self.intervals or [])

    def misses_lattice(self, n: Expr) -> bool:
        """Whether it lies wholly between the values that a mean of n lattice points can take."""
        support = self._law.support
        if not (support.discrete and support.atoms and support.atoms.span and self.intervals):
            return False
        origin, step = support.atoms.origin, support.atoms.span / n
        for part in self.intervals:
            if (part.high - part.low).is_infinite:
                return False
            first = sympy.floor(to_rational((part.low - origin) / step, 200))
            if any(origin + (first + k) * step in part for k in range(3)):
                return False
        return True

    def is_only(self, point: Expr) -> bool:
        return len(self.intervals or []) == 1 and self.is_isolated(point)

    @property
    def ends(self) -> list[Expr]:
        ends = (part.end(side) for part in self.intervals or [] for side in (-1, 1))
        return [end for end in ends if end not in (sympy.oo, -sympy.oo)]
