"""The fixed twist, up to the most likely time, whose moment decays fastest.

The moment rate is concave in the twist. So its maximum is where the worst crossing's exponent
is stationary in the twist, or where two crossings that pull in opposite directions weigh the same.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball, fraction
from lda.calculus.arithmetic.constants import is_blurred, order, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import Measured, is_limited
from lda.calculus.equations.systems import solved
from lda.calculus.formulas.printing import brief
from lda.errors import PrecisionError
from lda.models.core.cumulant import THETA
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.problems.plans import Plan, Size
from lda.problems.schemes import BestTwist, Plain, Twist
from lda.problems.walks import Course
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.walks import plans, shape
from lda.theory.walks.exponent import ZERO
from lda.theory.walks.float_exponents import exponents, standard_level
from lda.theory.walks.over_time import within
from lda.theory.walks.study import WalkStudy
from lda.theory.walks.verdicts import conclude_walk, fixed_twist

_TWIST = sympy.Dummy("theta")
_SPREAD = np.unique(
    np.r_[np.linspace(0, 1, 129), 2.0 ** -np.arange(8, 60), 1 - 2.0 ** -np.arange(8, 20)]
)


@dataclass(frozen=True)
class _Dip:
    """A local minimum in floats. `end` is its exact time, if that is an end of its section."""

    value: float
    time: float
    multiplier: float
    section: Section
    is_late: bool
    end: Expr | None
    pull: float


@dataclass(frozen=True)
class _Branch:
    """A dip as formulas in the twist and its own unknowns, with the equations that place those."""

    value: Expr
    pull: Expr
    time: Expr
    equations: list[Expr]
    guesses: dict[Expr, Expr]


def _pull(slope: shape.Cgf, theta: Any, q: Any, until: Any, mu: Any, crossed: Any) -> Any:
    """An exponent's slope in the twist, over q: the path's lead on the twisted mean at the end.

    `crossed` is the time and the level of a crossing before the end, or None for a later one.
    """
    if crossed is None:
        return until * (slope(mu - q * theta) - slope(theta))
    time, level = crossed
    return level + (until - time) * slope(-q * theta) - until * slope(theta)


def _bracketed(is_below: Callable[[float], bool], low: float, high: float, share: float) -> float:
    while high - low > share * high:
        middle = math.sqrt(low * high) if high > 1e3 * low > 0 else (low + high) / 2
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return (low + high) / 2


class _Moments:
    """The moment's exponent on a grid of times, for any twist in the standard units."""

    def __init__(self, study: WalkStudy, q: Expr) -> None:
        self.study, self.q, self.until = study, q, study.passage.at
        self._sketch, self._numbers = study.standard.spline(), (to_float(q), to_float(self.until))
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
        while self._sketch.sharpen([twist, -q * twist]):
            pass
        numbers = twist, float(self._sketch(twist)), q, until
        return shape.late(*numbers) if is_late else shape.early(self._sketch, *numbers)

    def dips(self, twist: float) -> list[_Dip]:
        found: list[_Dip] = []
        (q, until), slope = self._numbers, self._sketch.slope
        best = (q + 1) * to_float(self.study.rate)
        for (section, is_late, level), grid in zip(self._parts, self._grids, strict=True):
            form = self._shape(twist, is_late)
            (levels,) = level([grid])
            values, mu = exponents(self._sketch, form, grid, levels, best)
            padded = np.r_[math.inf, values, math.inf]
            for i in np.flatnonzero((values <= padded[:-2]) & (values < padded[2:]))[:16]:
                ends = {0: section.low, len(grid) - 1: section.high}
                end = None if ends.get(int(i)) == oo else ends.get(int(i))
                crossed = None if is_late else (grid[i], levels[i])
                pull = float(_pull(slope, twist, q, until, mu[i], crossed))
                found.append(_Dip(values[i], grid[i], mu[i], section, is_late, end, pull))
        return sorted(found, key=lambda dip: dip.value)

    def focus(self, twist: float) -> None:
        """Add times around the present minima."""
        dips = self.dips(twist)[:4]
        for j, (section, _, _) in enumerate(self._parts):
            grid = self._grids[j]
            places = [int(grid.searchsorted(d.time)) for d in dips if d.section is section]
            extra = [
                np.linspace(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)], 24)
                for i in places
            ]
            self._grids[j] = np.unique(np.concatenate([grid, *extra]))

    def peak(self, top: float) -> float:
        """The least of the dips is concave, so the sign of its slope leads to its peak."""
        rough = _bracketed(self._rises, top * 1e-7, top, 4e-3)
        self.focus(rough)
        return _bracketed(self._rises, rough * 0.98, min(rough * 1.02, top), 1e-5)

    def _rises(self, twist: float) -> bool:
        return self.dips(twist)[0].pull > 0

    def blur(self, peak: float, floor: float, top: float) -> float:
        """How far from the peak the moment rate stays above a floor: floats cannot tell these."""
        low = _bracketed(lambda twist: self.dips(twist)[0].value < floor, top * 1e-7, peak, 1e-4)
        high = _bracketed(lambda twist: self.dips(twist)[0].value > floor, peak, top, 1e-4)
        return max(peak - low, high - peak) + 1e-4 * peak

    def _branch(self, dip: _Dip) -> _Branch:
        model, standard = self.study.model, self.study.standard
        q, until, section = self.q, self.until, dip.section

        def cgf(theta: Expr) -> Expr:
            return model.cgf.xreplace({THETA: theta})

        def slope(theta: Expr) -> Expr:
            return model.slope.xreplace({THETA: theta})

        numbers = _TWIST, cgf(_TWIST), q, until
        form = shape.late(*numbers) if dip.is_late else shape.early(cgf, *numbers)
        time = sympy.Dummy("t") if dip.end is None else dip.end
        level, mu, guesses, equations = section.level(time), model.domain.high, {}, []
        top = model.support.high
        if dip.end not in (None, 0) and top != oo and order(level, top * time) == 0:
            # Only the largest steps cross there, so μ is infinite, and cancels.
            value = form.at_top(top, sympy.log(model.support.high_mass), time)
            lead = until * (top - slope(_TWIST))
            pull = lead if dip.is_late else _pull(slope, _TWIST, q, until, oo, (time, level))
            return _Branch(value, pull, time, [], {})
        if time == 0:  # One big step, whose price is the end of the domain.
            mu = mu + q * _TWIST if level != 0 else ZERO
        elif not (dip.is_late and math.isclose(dip.multiplier, standard.domain[1], rel_tol=1e-9)):
            mu = sympy.Dummy("mu")
            guesses[mu] = standard.original(dip.multiplier)
            equations.append(level - form.mean(slope, mu, time))
        if dip.end is None:
            guesses[time] = sympy.Rational(dip.time)
            equations.append(mu * section.slope.xreplace({T: time}) - form.hamiltonian(cgf, mu))
        pull = _pull(slope, _TWIST, q, until, mu, None if dip.is_late else (time, level))
        return _Branch(form.value(cgf, mu, time, level), pull, time, equations, guesses)

    def solution(self, twist: float, dips: Sequence[_Dip]) -> tuple[Expr, Expr, Expr]:
        """The twist, the moment rate and the witness, if these dips are the ones that count."""
        first, *others = branches = list(map(self._branch, dips))
        equations = [first.value - others[0].value if others else first.pull]
        guesses = {_TWIST: self.study.standard.original(twist)}
        for branch in branches:
            equations += branch.equations
            guesses |= branch.guesses
        at = solved(equations, guesses, rigorous=False)
        return at[_TWIST], first.value.xreplace(at), first.time.xreplace(at)


def _hypotheses(dips: Sequence[_Dip], slack: float) -> Iterator[Sequence[_Dip]]:
    active: list[_Dip] = []
    close = [dip for dip in dips if dip.value <= dips[0].value + slack]
    for dip in sorted(close, key=lambda dip: dip.end is None):
        if not any(math.isclose(d.time, dip.time, rel_tol=1e-6) for d in active):
            active.append(dip)
    yield from ((a, b) for a, b in combinations(active[:4], 2) if a.pull * b.pull < 0)
    yield from combinations(active[:3], 1)


def _optimum(study: WalkStudy, q: Expr, top: float) -> tuple[Expr, Expr, Expr] | None:
    """Exact if the floats' structure holds up, and else to their digits. None for the twist 0."""
    moments, standard = _Moments(study, q), study.standard
    twist = moments.peak(top)
    if twist < top * 1e-6:
        return None
    dips = moments.dips(twist)
    error = 30 * max(standard.tolerance, 1e-6) * abs(dips[0].value)
    for chosen in _hypotheses(dips, 10 * error):
        try:
            theta, value, time = moments.solution(twist, chosen)
            exact, rate = standard.twist(theta), to_float(value)
        except PrecisionError:
            continue
        agrees = 0 < exact <= top and abs(rate - dips[0].value) < error
        if agrees and abs(moments.dips(exact)[0].value - rate) < error:
            return theta, value, time
    blur = moments.blur(twist, dips[0].value - 2 * error, top)
    share = max(blur / twist, math.sqrt(error / abs(dips[0].value)))
    time = Measured(dips[0].time, share * dips[0].time) if dips[0].end is None else dips[0].end
    return Measured(twist, blur) / standard.units[0], Measured(dips[0].value, error), time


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

    def courses(size: Size) -> list[Course]:
        return [plans.until_time(rounded, study.passage.at, size)]

    def probe(size: Size) -> Plan:
        found = fixed_twist(study, rounded, study.passage.at, moment).probe
        return found(size) if found else plans.over_times(study, size)

    conclusion = replace(conclusion, moment_rate=value, witness=(time,))
    judgement = replace(conclude_walk(study, moment, conclusion, [theta], courses), probe=probe)
    if is_blurred(theta) or is_blurred(time):
        reason = (
            f"{conclusion.reason} A wide range of twists attains the best moment rate to the "
            f"digits shown, and {float(rounded):.3g} is drawn."
        )
        return replace(judgement, reason=reason, parameter=(), witness=())
    best = f"This one has the best moment, which crossings at t = {brief(time)} dominate."
    return replace(judgement, reason=f"{conclusion.reason} {best}")
