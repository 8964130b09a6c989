"""The rate, the most likely times and the most likely path of a Gaussian crossing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, ascending, order, sign, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.univariate.local_minima import limit_at
from lda.calculus.univariate.minima import PointValue
from lda.calculus.univariate.power_sums import PowerSum, closed_at, inert
from lda.calculus.univariate.sampled import on_floats
from lda.calculus.univariate.solution_sets import evaluate, is_defined, tendency
from lda.errors import InputError, UnsupportedError
from lda.models.gaussian.processes import Process, S, T
from lda.problems.boundary import smooth_stretches
from lda.problems.crossing import Crossing
from lda.problems.plans import Size
from lda.problems.schemes import Linear, Scheme, Sequential
from lda.theory.efficiency import Judgement, Step
from lda.theory.processes.formulas import readable
from lda.theory.processes.over_time import Objective, infimum_over_time
from lda.theory.processes.translations import Translation, along
from lda.theory.study import NEGLIGIBLE, Study, Verdicts


@dataclass(frozen=True)
class Piece:
    """A stretch of time on which the boundary and the variance are smooth; or a single time."""

    low: Expr
    high: Expr
    boundary: Expr
    variance: Expr

    @property
    def score(self) -> Expr:
        """How many standard deviations the boundary lies above the mean."""
        if self.boundary.is_infinite:
            return self.boundary
        base, power = self.variance.as_base_exp()
        return self.boundary / (T ** (power / 2) if base == T else sympy.sqrt(self.variance))

    @cached_property
    def ends(self) -> tuple[PointValue, PointValue]:
        low, high = limit_at(self.score, T, self.low, 1), limit_at(self.score, T, self.high, -1)
        return PointValue(self.low, low), PointValue(self.high, high)


def _pieces(boundary: Expr, variance: Expr, horizon: Expr) -> list[Piece]:
    if PowerSum.of(boundary, T) and PowerSum.of(variance, T):
        return [Piece(ZERO, inert(horizon, boundary + variance), boundary, variance)]
    pieces = []
    for stretch in smooth_stretches([boundary, variance], horizon):
        low, high = (inert(end, boundary + variance) for end in (stretch.low, stretch.high))
        if stretch.formulas[0].has(sympy.nan):
            raise InputError(
                f"The boundary {notation(boundary)} is undefined between t = {brief(low)} and "
                f"t = {brief(high)}. Correct it, or shorten the horizon."
            )
        piece = Piece(low, high, *stretch.formulas)
        pieces.append(replace(piece, boundary=oo, variance=T) if piece.variance == 0 else piece)
    return pieces


def _with_notches(pieces: Sequence[Piece], boundary: Expr) -> list[Piece]:
    """Add each cut at which the boundary is lower than on either side of it."""
    if not boundary.has(sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.sign):
        return list(pieces)
    found = []
    for piece, following in pairwise([*pieces, None]):
        assert piece is not None
        found.append(piece)
        value = oo if piece.high.is_infinite else evaluate(boundary, {T: piece.high})
        if value != oo and is_defined(value):
            notch = Piece(piece.high, piece.high, value, piece.variance)
            sides = [piece.ends[1], *(following.ends[:1] if following else ())]
            if all(order(notch.ends[0].value, side.value) < 0 for side in sides):
                found.append(notch)
    return found


class ProcessStudy(Study):
    """The rate is the infimum of e(t)²/(2K(t, t)): Baldi and Pacchiarotti (2006), section 3."""

    preferred = ("twist", "sequential", "mixture")
    times: Sequence[Expr] = ()
    """Every most likely time, rising, in a form that is safe to put into formulas."""
    is_certain = False

    problem: Crossing

    def __init__(self, problem: Crossing, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        assert isinstance(problem.model, Process)
        self.process, self.boundary, self.horizon = problem.model, problem.boundary, problem.horizon
        factors = self.process.factors
        self.variance = factors[0] * factors[1] if factors else self.process.variance
        self.pieces = _with_notches(
            _pieces(self.boundary, self.variance, self.horizon), self.boundary
        )
        self.notes: list[str] = []
        if self._find_certain_crossing():
            self.rate, self.twist, self.is_certain = ZERO, (ZERO,), True
            return
        self.minimum = infimum_over_time([Objective(p.ends, p.score) for p in self.pieces])
        if self.minimum.value == oo:
            self.rate = oo
        elif order(self.minimum.value, ZERO) <= 0:
            self.rate, self.twist = ZERO, (ZERO,)
            self.notes.append("The boundary comes down to the mean, so the event is not rare.")
        else:
            self._settle(ascending(minimum.at for minimum in self.minimum.minimisers))

    def _find_certain_crossing(self) -> bool:
        """Infinitely many nearly independent chances, of a size that does not shrink, ensure it."""
        ends = [
            (p, end, side) for p in self.pieces for end, side in zip(p.ends, (1, -1), strict=True)
        ]
        for piece, end, side in ends:
            if end.value == oo or not self._is_singular(piece, end.at):
                continue
            if end.value == -oo or self._forgets(end.at, side):
                self.time, self.points = end.at, [(end.at,)]
                self.notes.append(
                    f"As t → {brief(end.at)} the boundary stays within a bounded number of "
                    "standard deviations, so the crossing is certain."
                )
                return True
        return False

    @staticmethod
    def _is_singular(piece: Piece, time: Expr) -> bool:
        return bool(time.is_infinite or ties(closed_at(piece.variance, T, time), ZERO))

    def _forgets(self, end: Expr, side: int) -> bool:
        """Whether the correlation with a fixed time vanishes towards this end."""
        if self.process.hurst is not None:
            return True
        fixed = sympy.S.One if self.horizon.is_infinite else self.horizon * sympy.Rational(3, 7)
        shared = self.process.ordered.xreplace({S: fixed} if side < 0 else {S: T, T: fixed})
        return bool(tendency(shared**2 / self.variance, T, end, side) == 0)

    def _settle(self, times: Sequence[Expr]) -> None:
        self.times = [inert(time, self.boundary + self.variance) for time in times]
        if any(self._is_singular(self.piece_at(time), time) for time in self.times):
            raise UnsupportedError(
                "The crossing is likeliest in a limit: at infinity, or where the variance "
                "vanishes. Give a finite horizon, or raise the boundary there."
            )
        piece, first = self.piece_at(self.times[0]), self.times[0]
        height, variance = (closed_at(f, T, first) for f in (piece.boundary, piece.variance))
        self.rate, self.twist = height**2 / (2 * variance), (height / variance,)
        self.points = [(closed_at(T, T, time),) for time in self.times]
        self.time = self.points[0][0]
        rate = to_float(self.rate)
        others = [to_float(minimum.value) ** 2 / 2 - rate for minimum in self.minimum.others]
        self.separation = min((gap for gap in others if gap > NEGLIGIBLE * rate), default=math.inf)
        for start, end in self.minimum.continua:
            low, high = start.at, end.at
            self.notes.append(f"Every time from {brief(low)} to {brief(high)} is equally likely.")
        if len(times) > 1:
            self.notes.append("There are several most likely times. The twist aims at the first.")

    def piece_at(self, time: Expr) -> Piece:
        """The piece that holds this time; at a cut, the one whose boundary is lower there."""
        around = [p for p in self.pieces if _precedes(p.low, time) and _precedes(time, p.high)]
        if len(around) == 1:
            return around[0]
        scores = [(p, p.ends[ties(p.high, time)].value) for p in around]
        return ascending(scores, key=lambda pair: pair[1])[0][0]

    def amplitude(self, time: Expr) -> Expr:
        """a*, with which a*·K(time, ·) meets the boundary at that time."""
        piece = self.piece_at(time)
        return (piece.boundary / piece.variance).xreplace({T: time})

    @property
    def is_rare(self) -> bool:
        return bool(self.times)

    @cached_property
    def diffusivity(self) -> Expr | None:
        """σ², if the process is σ times Brownian motion."""
        ratio = self.process.ordered / S
        return None if ratio.has(S, T) else ratio

    @cached_property
    def unit_slope(self) -> Translation:
        """The shift of the process by t."""
        return along(self.process, T, self.horizon)

    @property
    def allows_slopes(self) -> bool:
        """Whether the process can follow a straight line, which a smooth one cannot."""
        try:
            return self.unit_slope is not None
        except UnsupportedError:
            return False

    @property
    def schemes(self) -> list[Scheme]:
        unfit = {Sequential: self.diffusivity is None, Linear: not self.allows_slopes}
        return [scheme for scheme in super().schemes if not unfit.get(type(scheme))]

    @property
    def most_likely_path(self) -> Expr:
        """a*·K(t*, t), equation (3.4)."""
        if not self.is_rare:
            return ZERO
        return self.amplitude(self.times[0]) * self.process.covariance.xreplace({S: self.times[0]})

    def on_floats(self, formula: Expr) -> Callable[..., Array]:
        """A formula in t, such as the most likely path or a master function, on arrays."""
        return on_floats(formula, T)

    def steps(self) -> list[Step]:
        found = [
            Step("variance", "K(t, t)", self.process.variance),
            Step("cost", "e(t)²/(2K(t, t))", self.boundary**2 / (2 * self.process.variance)),
        ]
        if self.problem.level is not None and self.problem.n is not None:
            found.append(
                Step("speed", f"n at the level {brief(self.problem.level)}", self.problem.n)
            )
        if self.is_rare:
            found.append(Step("amplitude", "a*", self.twist[0]))
            found.append(Step("path", "most likely path", readable(self.most_likely_path, 6)))
        return found

    def settled(self, judgement: Judgement) -> float:
        """A larger n costs no more here, and makes the grid's share of log p smaller."""
        return max(super().settled(judgement), 32 / to_float(self.rate) if self.is_rare else 0)

    def size_near(self, n: float) -> Size:
        return Size(sympy.Rational(f"{n:.3g}"))

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        """The grid stays the same, so its effect on the probability varies smoothly with n."""
        first = self.size_near(self.settled(judgement)).n
        return [Size(first * sympy.Rational(factor, 2)) for factor in (2, 3, 4, 6, 8, 12, 16)]


def _precedes(first: Expr, second: Expr) -> bool:
    return ties(first, second) or (second == oo or (first != oo and sign(second - first) == 1))
