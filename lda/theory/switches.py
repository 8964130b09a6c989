"""A verdict along one parameter, and the values at which it changes."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import simple_fraction, to_rational
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.univariate.bisection import bisect
from lda.calculus.univariate.extrapolation import Zero, vanishing_point
from lda.theory.efficiency import Verdict
from lda.theory.study import Study

_TOLERANCE = sympy.Rational(1, 10**13)
"""The relative accuracy to which a switch is located."""
_MOST_STEPS, _MOST_UNDECIDED, _MOST_GUESSES = 70, 3, 40
_STALLED = 6
"""If so many extrapolated steps have not halved a bracket, the next step bisects it."""
_EDGE_STEPS = 5
"""Of bisection towards a value at which the problem stops being valid."""
_LEAST_SECONDS = 3.0
"""A reading may take ten times as long as those of the grid did, and at least this long."""


@dataclass(frozen=True)
class Reading:
    """The analysis at one value. With no verdict, the note says why the problem has none there."""

    value: Expr
    verdict: Verdict | None = None
    rate: Expr | None = None
    moment_rate: Expr | None = None
    gap: Expr | None = None
    note: str | None = None
    study: Study | None = None

    @property
    def has_gap(self) -> bool:
        finite = self.gap is not None and not self.gap.is_infinite
        return finite and self.verdict == Verdict.INEFFICIENT


@dataclass(frozen=True)
class Switch:
    value: Expr
    below: Verdict
    above: Verdict
    is_extrapolated: bool = False
    """Whether it is where the gap tends to 0, rather than between two verdicts."""


def _short(value: Expr, room: Expr) -> Expr:
    """The shortest decimal within `room` of the value, since long ones slow the analysis."""
    unit = sympy.Integer(10) ** math.floor(math.log10(room.p) - math.log10(room.q))
    return round(value / unit) * unit


class Track:
    """The readings taken so far, and the search for switches between them."""

    def __init__(self, read: Callable[[Expr], Reading], grid: Sequence[Expr]) -> None:
        self._read, self._width = read, grid[-1] - grid[0]
        self._readings: dict[Expr, Reading] = {}
        start = time.thread_time()
        self.grid = [self._readings.setdefault(value, read(value)) for value in grid]
        usual = (time.thread_time() - start) / len(grid)
        self._seconds = max(_LEAST_SECONDS, 10 * usual)

    def at(self, value: Expr) -> Reading:
        """A value next to a switch may be nearly degenerate. If it is slow, it stays undecided."""
        if value not in self._readings:
            found = attempt(lambda: self._read(value), self._seconds)
            self._readings[value] = found or Reading(value, Verdict.UNDECIDED)
        return self._readings[value]

    @property
    def readings(self) -> list[Reading]:
        return sorted(self._readings.values(), key=lambda reading: reading.value)

    def _tolerance(self, value: Expr) -> Expr:
        return _TOLERANCE * max(abs(value), self._width / 10**6)

    def _is_sharp(self, zero: Zero | None, near: Expr) -> bool:
        return zero is not None and zero.error < self._tolerance(near)

    def _zero_beyond(self, last: Reading, direction: int) -> Zero | None:
        """Where the gap vanishes, judging by the readings that lead up to this one."""
        pairs: list[tuple[Expr, Expr]] = []
        for reading in self.readings[::-direction]:
            if direction * (last.value - reading.value) >= 0:
                if reading.gap is None and reading.verdict == Verdict.INEFFICIENT and not pairs:
                    continue  # So near the zero that the gap has no correct digit.
                if reading.gap is None or not reading.has_gap:
                    break
                pairs.append((reading.value, to_rational(reading.gap, 120)))
        return vanishing_point(pairs)

    def _next_value(self, bad: Expr, edge: Expr, zero: Zero | None) -> Expr:
        """Just short of the zero; once that is reached, just past it; failing those, the middle."""
        direction, tolerance = sympy.sign(edge - bad), self._tolerance(bad)
        if zero is not None:
            margin = max(2 * zero.error, tolerance / 4)
            side = 1 if abs(zero.at - bad) < 2 * margin else -1
            value = _short(zero.at + side * direction * margin, margin / 4)
            if direction * (value - bad) > 0 < direction * (edge - value):
                return value
        return _short((bad + edge) / 2, abs(edge - bad) / 8)

    def _located(self, bad: Reading, good: Reading) -> tuple[Expr, bool] | None:
        """Narrow a bracket by extrapolating the gap to 0 from its inefficient end.

        Verdicts very near the switch may be undecided. The gap's own zero then locates it.
        """
        direction, edge, undecided = int(sympy.sign(good.value - bad.value)), good, 0
        widths, zero = [], None
        for _ in range(_MOST_STEPS):
            zero = self._zero_beyond(bad, direction)
            widths.append(abs(edge.value - bad.value))
            enough = self._is_sharp(zero, bad.value) or undecided > _MOST_UNDECIDED
            blocked = enough and edge.verdict != Verdict.EFFICIENT
            if widths[-1] <= self._tolerance(bad.value) or (blocked and zero is not None):
                break
            stalled = len(widths) > _STALLED and widths[-1] > widths[-1 - _STALLED] / 2
            guide = None if stalled else zero
            found = self.at(self._next_value(bad.value, edge.value, guide))
            if found.verdict == Verdict.INEFFICIENT:
                bad = found
            elif found.verdict == Verdict.EFFICIENT:
                good = edge = found
            else:
                edge, undecided = found, undecided + 1
        if good.verdict == Verdict.UNDECIDED and not self._is_sharp(zero, bad.value):
            return None
        if edge.verdict is None and widths[-1] > self._tolerance(bad.value) and zero is None:
            return None
        return self._estimate(bad, good, zero)

    def _estimate(self, bad: Reading, good: Reading, zero: Zero | None) -> tuple[Expr, bool]:
        middle, error = (bad.value + good.value) / 2, abs(good.value - bad.value) / 2
        if error > self._tolerance(middle) and zero is not None and abs(zero.at - middle) <= error:
            guessed = max(10 * zero.error, self._tolerance(middle))
            if guessed < error:
                return Measured(zero.at, float(guessed)), True
        return Measured(middle, float(error)), False

    def _possible_zero(self) -> Expr | None:
        """A value between two inefficient readings at which the gap may close."""
        for left, right in pairwise(self.readings):
            width = right.value - left.value
            if {left.verdict, right.verdict} != {Verdict.INEFFICIENT}:
                continue
            for last, direction in ((left, 1), (right, -1)):
                zero = self._zero_beyond(last, direction)
                if zero is None or not left.value <= zero.at <= right.value:
                    continue
                if self._is_sharp(zero, zero.at):
                    exact = simple_fraction(_short(zero.at, 10 * self._tolerance(zero.at)))
                    guess = sympy.Rational(zero.at).limit_denominator(10**4)
                    value = guess if abs(guess - zero.at) < self._tolerance(zero.at) else exact
                else:
                    value = _short(zero.at, min(zero.error, width) / 4)
                is_new = value is not None and left.value < value < right.value
                if is_new and width > 100 * self._tolerance(zero.at):
                    return value
        return None

    def look_around(self, value: Expr) -> None:
        """Read a little to each side of a value."""
        step = self._width / 300
        for side in (-1, 1):
            near = _short(to_rational(value) + side * step, step / 2)
            if self.grid[0].value < near < self.grid[-1].value:
                self.at(near)

    def _look_for_edge(self, left: Reading, right: Reading) -> None:
        def is_like_left(share: Array) -> bool:
            found = self.at(left.value + sympy.Rational(float(share)) * (right.value - left.value))
            return (found.verdict is None) == (left.verdict is None)

        bisect(is_like_left, 0, 1, _EDGE_STEPS)

    def look_between(self) -> None:
        """Read where the gap heads for zero, and towards each edge of the valid values."""
        for left, right in pairwise(self.grid):
            if (left.verdict is None) != (right.verdict is None):
                self._look_for_edge(left, right)
        for _ in range(_MOST_GUESSES):
            if (value := self._possible_zero()) is None:
                return
            self.at(value)

    def brackets(self) -> Iterator[tuple[Reading, Reading]]:
        """An inefficient reading, and past any undecided ones an efficient one or an end."""
        ends = self.grid[0], self.grid[-1]
        known = [r for r in self.readings if r.verdict != Verdict.UNDECIDED or r in ends]
        for left, right in pairwise(known):
            verdicts = {left.verdict, right.verdict}
            if len(verdicts) == 2 and Verdict.INEFFICIENT in verdicts and None not in verdicts:
                yield left, right

    def switch(self, left: Reading, right: Reading) -> Switch | None:
        assert left.verdict is not None and right.verdict is not None
        bad, good = (left, right) if left.verdict == Verdict.INEFFICIENT else (right, left)
        found = self._located(bad, good)
        return found and Switch(found[0], left.verdict, right.verdict, found[1])

    def isolated_zeros(self) -> Iterator[Switch]:
        """Values at which the gap vanishes from both sides, with no efficient reading between."""
        known = [reading for reading in self.readings if reading.verdict != Verdict.UNDECIDED]
        for left, right in pairwise(known):
            if not (left.has_gap and right.has_gap):
                continue
            first, second = self._zero_beyond(left, 1), self._zero_beyond(right, -1)
            if first is None or second is None:
                continue
            error = max(first.error, second.error, abs(first.at - second.at))
            if error < 100 * self._tolerance(first.at) and left.value <= first.at <= right.value:
                value = Measured(first.at, float(max(error, self._tolerance(first.at))))
                yield Switch(value, Verdict.INEFFICIENT, Verdict.INEFFICIENT, True)
