"""The fixed twist, up to the most likely time, whose moment decays fastest.

The moment rate is concave in the twist. So its maximum is where the worst crossing's exponent
is stationary in the twist, or where two crossings with slopes of opposite signs weigh the same.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball, fraction
from lda.calculus.arithmetic.constants import ZERO, is_blurred, order, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import Measured, is_limited
from lda.calculus.equations.systems import solved
from lda.calculus.formulas.printing import brief
from lda.calculus.univariate.bisection import bisect
from lda.errors import PrecisionError
from lda.models.core.cumulant import THETA
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.problems.plans import Plan, Size
from lda.problems.schemes import BestTwist, Plain, Twist
from lda.problems.walks import Schedule
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.walks import plans, shape
from lda.theory.walks.float_exponents import exponents, standard_level
from lda.theory.walks.over_time import within
from lda.theory.walks.shape import Quantity
from lda.theory.walks.study import WalkStudy
from lda.theory.walks.verdicts import conclude_walk, fixed_twist

_TWIST = sympy.Dummy("theta")
_SPREAD = np.unique(
    np.r_[np.linspace(0, 1, 129), 2.0 ** -np.arange(8, 60), 1 - 2.0 ** -np.arange(8, 20)]
)


@dataclass(frozen=True)
class _Minimum:
    """A local minimum in floats. `end` is its exact time, if that is an end of its section."""

    value: float
    time: float
    multiplier: float
    section: Section
    is_late: bool
    end: Expr | None
    gradient: float


@dataclass(frozen=True)
class _Branch:
    """A minimum as formulas in the twist and its own unknowns, with the equations for those."""

    value: Expr
    gradient: Expr
    time: Expr
    equations: list[Expr]
    guesses: dict[Expr, Expr]


def _gradient(
    slope: shape.Cgf,
    theta: Quantity,
    q: Quantity,
    until: Quantity,
    mu: Quantity,
    crossed: tuple[Quantity, Quantity] | None,
) -> Quantity:
    """An exponent's slope in the twist, over q: the path's lead on the twisted mean at the end.

    `crossed` is the time and the level of a crossing before the end, or None for a later one.
    """
    if crossed is None:
        return until * (slope(mu - q * theta) - slope(theta))
    time, level = crossed
    return level + (until - time) * slope(-q * theta) - until * slope(theta)


def _bisected(is_below: Callable[[float], bool], low: float, high: float, share: float) -> float:
    """The twist at which a test turns false, to within this share of itself."""
    steps = math.ceil(math.log2(max(math.log(high / low) / share, 1)))
    ends = bisect(lambda u: is_below(math.exp(u)), math.log(low), math.log(high), steps)
    return math.exp(sum(ends) / 2)


class _Moments:
    """The moment's exponent on a grid of times, for any twist in the standard units."""

    def __init__(self, study: WalkStudy, q: Expr) -> None:
        self.study, self.q, self.until = study, q, study.passage.at
        self._spline, self._numbers = study.standard.spline(), (to_float(q), to_float(self.until))
        self._parts = [
            (
                section,
                is_late,
                FloatFunction([standard_level(study.standard, section.formula)], [T]),
            )
            for is_late, ends in ((False, (ZERO, self.until)), (True, (self.until, oo)))
            for section in within(study.sections, *ends)
        ]
        self._grids = [self._grid(section) for section, _, _ in self._parts]

    def _grid(self, section: Section) -> Array:
        low, high = to_float(section.low), to_float(section.high)
        if high > 100 * low > 0:
            grid = np.geomspace(low, min(high, 1e6 * low), 400)
            return grid if math.isinf(high) else np.unique(np.r_[grid, high])
        grid = np.unique(low + (high - low) * _SPREAD)
        return grid[grid > 0]

    def _shape(self, twist: float, is_late: bool) -> shape.Shape:
        q, until = self._numbers
        while self._spline.sharpen([twist, -q * twist]):
            pass
        numbers = twist, float(self._spline(twist)), q, until
        return shape.late(*numbers) if is_late else shape.early(self._spline, *numbers)

    def minima(self, twist: float) -> list[_Minimum]:
        found: list[_Minimum] = []
        (q, until), slope = self._numbers, self._spline.slope
        best = (q + 1) * to_float(self.study.rate)
        for (section, is_late, level), grid in zip(self._parts, self._grids, strict=True):
            form = self._shape(twist, is_late)
            (levels,) = level([grid])
            values, mu = exponents(self._spline, form, grid, levels, best)
            padded = np.r_[math.inf, values, math.inf]
            for i in np.flatnonzero((values <= padded[:-2]) & (values < padded[2:]))[:16]:
                ends = {0: section.low, len(grid) - 1: section.high}
                end = None if ends.get(int(i)) == oo else ends.get(int(i))
                crossed = None if is_late else (grid[i], levels[i])
                gradient = float(_gradient(slope, twist, q, until, mu[i], crossed))
                found.append(_Minimum(values[i], grid[i], mu[i], section, is_late, end, gradient))
        return sorted(found, key=lambda minimum: minimum.value)

    def focus(self, twist: float) -> None:
        """Add times around the present minima."""
        minima = self.minima(twist)[:4]
        for j, (section, _, _) in enumerate(self._parts):
            grid = self._grids[j]
            places = [int(grid.searchsorted(d.time)) for d in minima if d.section is section]
            extra = [
                np.linspace(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)], 24)
                for i in places
            ]
            self._grids[j] = np.unique(np.concatenate([grid, *extra]))

    def peak(self, top: float) -> float:
        """The least of the minima is concave, so the sign of its slope leads to its peak."""
        rough = _bisected(self._rises, top * 1e-7, top, 4e-3)
        self.focus(rough)
        return _bisected(self._rises, rough * 0.98, min(rough * 1.02, top), 1e-5)

    def _rises(self, twist: float) -> bool:
        return self.minima(twist)[0].gradient > 0

    def uncertainty(self, peak: float, floor: float, top: float) -> float:
        """How far from the peak the moment rate stays above a floor: floats cannot tell these."""
        low = _bisected(lambda twist: self.minima(twist)[0].value < floor, top * 1e-7, peak, 1e-4)
        high = _bisected(lambda twist: self.minima(twist)[0].value > floor, peak, top, 1e-4)
        return max(peak - low, high - peak) + 1e-4 * peak

    def _branch(self, minimum: _Minimum) -> _Branch:
        model, standard = self.study.model, self.study.standard
        q, until, section = self.q, self.until, minimum.section

        def cgf(theta: Expr) -> Expr:
            return model.cgf.xreplace({THETA: theta})

        def slope(theta: Expr) -> Expr:
            return model.slope.xreplace({THETA: theta})

        numbers = _TWIST, cgf(_TWIST), q, until
        form = shape.late(*numbers) if minimum.is_late else shape.early(cgf, *numbers)
        time = sympy.Dummy("t") if minimum.end is None else minimum.end
        level, mu, guesses, equations = section.level(time), model.domain.high, {}, []
        top = model.support.high
        if minimum.end not in (None, 0) and top != oo and order(level, top * time) == 0:
            # Only the largest steps cross there, so μ is infinite, and cancels.
            value = form.at_top(top, sympy.log(model.support.high_mass), time)
            lead = until * (top - slope(_TWIST))
            gradient = (
                lead if minimum.is_late else _gradient(slope, _TWIST, q, until, oo, (time, level))
            )
            return _Branch(value, gradient, time, [], {})
        if time == 0:  # One big step, whose cost is the end of the domain.
            mu = mu + q * _TWIST if level != 0 else ZERO
        elif not (
            minimum.is_late and math.isclose(minimum.multiplier, standard.domain[1], rel_tol=1e-9)
        ):
            mu = sympy.Dummy("mu")
            guesses[mu] = standard.original(minimum.multiplier)
            equations.append(level - form.mean(slope, mu, time))
        if minimum.end is None:
            guesses[time] = sympy.Rational(minimum.time)
            equations.append(mu * section.slope.xreplace({T: time}) - form.hamiltonian(cgf, mu))
        gradient = _gradient(
            slope, _TWIST, q, until, mu, None if minimum.is_late else (time, level)
        )
        return _Branch(form.value(cgf, mu, time, level), gradient, time, equations, guesses)

    def solution(self, twist: float, minima: Sequence[_Minimum]) -> tuple[Expr, Expr, Expr]:
        """The twist, the moment rate and the witness, if these minima are the ones that count."""
        first, *others = branches = list(map(self._branch, minima))
        equations = [first.value - others[0].value if others else first.gradient]
        guesses = {_TWIST: self.study.standard.original(twist)}
        for branch in branches:
            equations += branch.equations
            guesses |= branch.guesses
        at = solved(equations, guesses, rigorous=False)
        return at[_TWIST], first.value.xreplace(at), first.time.xreplace(at)


def _hypotheses(minima: Sequence[_Minimum], slack: float) -> Iterator[Sequence[_Minimum]]:
    active: list[_Minimum] = []
    close = [minimum for minimum in minima if minimum.value <= minima[0].value + slack]
    for minimum in sorted(close, key=lambda minimum: minimum.end is None):
        if not any(math.isclose(d.time, minimum.time, rel_tol=1e-6) for d in active):
            active.append(minimum)
    yield from ((a, b) for a, b in combinations(active[:4], 2) if a.gradient * b.gradient < 0)
    yield from combinations(active[:3], 1)


def _optimum(study: WalkStudy, q: Expr, top: float) -> tuple[Expr, Expr, Expr] | None:
    """Exact if the floats' structure holds up, and else to their digits. None for the twist 0."""
    moments, standard = _Moments(study, q), study.standard
    twist = moments.peak(top)
    if twist < top * 1e-6:
        return None
    minima = moments.minima(twist)
    error = 30 * max(standard.tolerance, 1e-6) * abs(minima[0].value)
    for chosen in _hypotheses(minima, 10 * error):
        try:
            theta, value, time = moments.solution(twist, chosen)
            exact, rate = standard.twist(theta), to_float(value)
        except PrecisionError:
            continue
        agrees = 0 < exact <= top and abs(rate - minima[0].value) < error
        if agrees and abs(moments.minima(exact)[0].value - rate) < error:
            return theta, value, time
    uncertainty = moments.uncertainty(twist, minima[0].value - 2 * error, top)
    share = max(uncertainty / twist, math.sqrt(error / abs(minima[0].value)))
    time = (
        Measured(minima[0].time, share * minima[0].time) if minima[0].end is None else minima[0].end
    )
    return Measured(twist, uncertainty) / standard.units[0], Measured(minima[0].value, error), time


def _largest(study: WalkStudy, q: Expr) -> float:
    """Beyond this twist the moment is infinite, or α is passed and every path weighs more."""
    standard, passage = study.standard, study.passage
    falls = any(order(section.low, passage.at) < 0 for section in study.sections)
    top = min(standard.domain[1], -standard.domain[0] / to_float(q) if falls else math.inf)
    return min(
        top * (1 - 1e-9), 1e3 if passage.multiplier == oo else standard.twist(passage.multiplier)
    )


def best_twist_verdict(study: WalkStudy, scheme: BestTwist, moment: Expr) -> Judgement:
    own = study.judgement(Twist(), moment)
    conclusion = theorems.no_efficient_twist(own, theorems.LEMMA_3)
    if conclusion is None or study.time == 0:
        return own
    q, top = moment - 1, _largest(study, moment - 1)
    found = _optimum(study, q, top) if top > 0 else None
    if found is None:
        reason = "No twist up to the most likely time does better than none at all."
        return replace(study.judgement(Plain(), moment), reason=reason, parameter=(ZERO,))
    theta, value, time = found
    rounded = fraction(ball(theta, 64)) if is_limited(theta) else to_rational(theta)

    def schedules(size: Size) -> list[Schedule]:
        return [plans.until_time(rounded, study.passage.at, size)]

    def probe(size: Size) -> Plan:
        found = fixed_twist(study, rounded, study.passage.at, moment).probe
        return found(size) if found else plans.over_times(study, size)

    conclusion = replace(conclusion, moment_rate=value, witness=(time,))
    judgement = replace(conclude_walk(study, moment, conclusion, [theta], schedules), probe=probe)
    if is_blurred(theta) or is_blurred(time):
        reason = (
            f"{conclusion.reason} A wide range of twists attains the best moment rate to the "
            f"digits shown, and {float(rounded):.3g} is drawn."
        )
        return replace(judgement, reason=reason, parameter=(), witness=())
    best = f"This one has the best moment, which crossings at t = {brief(time)} dominate."
    return replace(judgement, reason=f"{conclusion.reason} {best}")
