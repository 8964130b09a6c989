"""The rate of a scan: the least of Λ*(x) · max(δ, 1/g(x)) where g(x) ≥ 1/a (Chan and Lai, 2011)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, order, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import is_convex
from lda.calculus.formulas.normal_form import clauses
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Infimum, Point
from lda.calculus.optimize.kkt import unrefined
from lda.calculus.univariate.solution_sets import evaluate, is_defined
from lda.calculus.univariate.zeros import TooManyZerosError
from lda.errors import HeavyTailError, PrecisionError, UnsupportedError
from lda.models.core.dependent import Dependent
from lda.problems.plans import Size
from lda.problems.scan import Scan
from lda.problems.schemes import Scheme, TwistMixture
from lda.theory.covering import Cover
from lda.theory.efficiency import Judgement, Step
from lda.theory.scans.cover import scan_cover
from lda.theory.scans.line import Span, line_infimum, spans, with_late_entries
from lda.theory.scans.space import LEVEL, SpaceExponent
from lda.theory.scans.stops import Stop
from lda.theory.standardised import Standardised
from lda.theory.study import TWO, Study, Verdicts

_REACH = 12
"""So many standard deviations are searched where g oscillates for ever."""
_ROUNDED_ONE = 1 + 1e-9
"""On the boundary t·g(x) is 1, and in floats it is below this."""


def _is_concave(g: Expr, variables: tuple[Expr, ...]) -> bool:
    """By the rules of composition; with kinks, if the set under its graph is one convex piece."""
    if g.has(sympy.floor, sympy.ceiling):
        return False
    if is_convex(-g, dict.fromkeys(variables, Interval())):
        return True
    names = (*variables, LEVEL)
    pieces = (
        clauses(sympy.Ge(g, LEVEL, evaluate=False), names) if g.has(sympy.Min, sympy.Abs) else []
    )
    return len(pieces) == 1 and all(
        is_convex(-h.formula, dict.fromkeys(names, Interval())) for h in pieces[0]
    )


def _heavy(law: object, what: str) -> HeavyTailError:
    return HeavyTailError(
        f"{law} has {what}. One big summand then stops the scan, so the probability decays more "
        "slowly than any exponential and no twist exists. Cap the summands, as in "
        'statistic = "clip(x, -100, 100)".'
    )


class ScanStudy(Study):
    """`points` are the means that stop the scan most cheaply, and `time` is when `twist` does."""

    problem: Scan
    quickly_judged = ()

    def __init__(self, problem: Scan, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        self.law, self.window, self.standard = (
            problem.law,
            problem.window,
            Standardised(problem.law),
        )
        if any(m.mean.is_infinite or m.mean.has(sympy.nan) for m in self.standard.marginals):
            raise _heavy(self.law, "a heavy tail and no finite mean")
        self.infimum = self._typical() or self._cheapest()
        self.rate = self.infimum.value
        self.points = [stop.point for stop in self.infimum.minimisers]
        finite = [stop for stop in self.infimum.minimisers if stop.is_finite]
        for stop in sorted(finite or self.infimum.minimisers, key=self._preference)[-1:]:
            self.twist, self.time = stop.theta, stop.time
        self.separation = self.separation_of(self.infimum)
        self.notes = list(self._notes())
        self._covers: dict[tuple[Expr, Expr], Cover] = {}

    @staticmethod
    def _preference(stop: Stop) -> tuple[float, ...]:
        """Of several minimisers, an upper one with the gentlest twist."""
        return math.copysign(1, to_float(stop.theta[0])), to_float(stop.time)

    def _typical(self) -> Infimum[Stop] | None:
        first, last = self.window
        g = evaluate(
            self.problem.continued,
            dict(zip(self.problem.variables, self.standard.origins, strict=True)),
        )
        if not is_defined(g) or order(g, 1 / last) < 0:
            return None
        time = first if order(g, 1 / first) >= 0 else 1 / g
        return Infimum([Stop(ZERO, self.standard.origins, (ZERO,) * self.law.dimension, time)])

    def _cheapest(self) -> Infimum[Stop]:
        raise NotImplementedError

    def moment_infimum(self, thetas: Sequence[Point], moment: Expr) -> Infimum[Stop]:
        """Of the exponent of this moment, for a mixture of these twists. If it is not settled,
        its value is only that of the lowest stop that was met.
        """
        raise NotImplementedError

    @cached_property
    def is_dominated(self) -> bool:
        """Whether θ·S − k·Λ(θ) ≥ n·rate on the whole event, for the minimiser's twist θ.

        If g is concave, the pairs (t, s) with t·g(s/t) ≥ 1 form a convex set. It lies beyond the
        plane that touches the convex cost t·Λ*(s/t) at the minimiser.
        """
        finite = self.rate != 0 and any(stop.is_finite for stop in self.infimum.minimisers)
        return finite and _is_concave(self.problem.g, self.problem.variables)

    @property
    def end_state_twists(self) -> list[Point]:
        return [stop.theta for stop in self.infimum.minimisers if stop.is_finite]

    def _notes(self) -> Iterator[str]:
        if self.rate == oo:
            yield f"The event is impossible: g stays below 1/{brief(self.window[1])}."
        elif self.rate == 0:
            yield "The event is not rare: a typical path stops the scan within the window."
        elif self.infimum.continua:
            shown = (
                "Its ends are listed." if self.law.dimension == 1 else "One point stands for it."
            )
            yield f"The minimisers form a continuum, so no finite mixture is efficient. {shown}"
        elif self.time in self.window:
            end = "opens" if self.time == self.window[0] else "closes"
            yield f"The scan is likeliest to stop just as the window {end}."
        if self.problem.continued != self.problem.g:
            yield "g is undefined at an atom on the edge of the support, so its limit is used."

    def steps(self) -> list[Step]:
        if self.rate == 0 or self.rate == oo:
            return []
        found = [Step("ratio", "r = 1/rate, of Chan and Lai's (C3)", 1 / self.rate)]
        if len(self.points) > 1:
            times = tuple(stop.time for stop in self.infimum.minimisers)
            found.append(Step("times", "stopping time k/n of each minimiser", times))
        return found

    def exponent(self, means: Array, rates: Array) -> Array:
        """Λ*(x) · max(δ, 1/g(x)) in floats, from x (coordinate, point) and Λ*; ∞ off the event."""
        first, last = map(to_float, self.window)
        (g,) = FloatFunction([self.problem.continued], self.problem.variables)(means)
        return np.where(g >= 1 / last, rates / np.clip(g, 1 / last, 1 / first), np.inf)

    def cover(self, size: Size, moment: Expr = TWO) -> Cover:
        """The mixture that covers the event at this n."""
        if (size.n, moment) not in self._covers:
            stops = self.infimum.minima
            order_ = max(2.0, to_float(moment))
            self._covers[size.n, moment] = scan_cover(
                self.problem, self.standard, stops, to_float(size.n), order_
            )
        return self._covers[size.n, moment]

    def default_scheme(self, size: Size) -> Scheme:
        """An efficient twist may ignore a second local minimum, which matters while n is small."""
        single = self.recommended.name == "twist"
        return TwistMixture() if single and not self.is_dominated else self.recommended

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        if scheme == TwistMixture() and self.rate not in (0, oo) and self.cover(size).is_coarse:
            return [
                "The event is too wide for the twists to cover it finely, so rare large weights "
                "may be missing from the sample. Run it longer and compare."
            ]
        return []

    def is_impossible(self, size: Size) -> bool:
        first, last = self.problem.steps(size.n)
        ends = (m.overshoot(side) for m in self.law.marginals for side in (-1, 1))
        return first > last or (self.rate == oo and all(end == 0 for end in ends))

    def _period(self) -> int | None:
        """A minimiser at an end of the window ripples unless that end falls on a whole step, and
        on a lattice unless the sum that it needs does too.
        """
        periods = [1]
        for stop in self.infimum.minimisers if not self.infimum.continua else ():
            if stop.time not in self.window:
                continue
            counts = [
                law.period_at(x) if law.support.span else law.period
                for law, x in zip(self.law.marginals, stop.point, strict=True)
            ]
            if None in counts or not stop.time.is_Rational:
                return None
            periods += [int((stop.time / count).q) for count in counts]
        return math.lcm(*periods)

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        first, period = self.settled(judgement), self._period()
        # A few steps, or a few memories, are no large deviation.
        for stop in self.infimum.minimisers:
            steps = (
                12 * self.law.relaxation_time(stop.theta) if isinstance(self.law, Dependent) else 6
            )
            first = max(first, steps / to_float(stop.time))
        if period is None or period > 20 * first:
            first, period = 10 * first, 1
        return self.multiples(first, period)


class LineScan(ScanStudy):
    @cached_property
    def _hull(self) -> tuple[list[Span], Interval]:
        """The spans, and the interval that was searched for them."""
        hull = self.law.support.means
        try:
            return spans(self.problem, hull), hull
        except TooManyZerosError:
            reach = _REACH * self.law.spread
            middle = to_rational(self.law.mean)
            hull &= Interval.closed(middle - reach, middle + reach)
            return spans(self.problem, hull), hull

    @property
    def sides(self) -> list[int]:
        """On which sides of the law's mean the scan can stop."""
        region, hull = self._hull
        cut = {side for side in (-1, 1) if hull.end(side) != self.law.support.end(side)}
        return sorted(cut | {order(span.low, self.law.mean) or 1 for span in region})

    def _cheapest(self) -> Infimum[Stop]:
        (region, hull), law = self._hull, self.law
        for span in region:
            if order(span.low, law.mean) <= 0 <= order(span.high, law.mean):
                return Infimum([Stop(ZERO, (law.mean,), (ZERO,), span.time_at(law.mean))])
        for side in self.sides:
            if law.domain.end(side) == 0:
                raise _heavy(law, f"a heavy {'right' if side > 0 else 'left'} tail")
        found = line_infimum(self.standard, region)
        for side in (-1, 1):
            end = law.support.end(side)
            if (
                hull.end(side) != end
                and order(self.window[0] * law.rate_at(hull.end(side)), found.value) <= 0
            ):
                raise TooManyZerosError(self.problem.g)
            if {s.point for s in found.minimisers} == {(end,)} and not law.has_regular_end(side):
                raise UnsupportedError(
                    f"The scan stops only if the mean is at its extreme, {brief(end)}, and for "
                    "these increments the chance of that has no single rate. Widen the window."
                )
        return found

    def moment_infimum(self, thetas: Sequence[Point], moment: Expr) -> Infimum[Stop]:
        region, hull = self._hull
        scalars = [theta for (theta,) in thetas]
        region = with_late_entries(region, hull, self.window[1])
        found = line_infimum(self.standard, region, scalars, moment - 1, self.infimum.minimisers)
        return replace(found, is_settled=hull == self.law.support.means)


class SpaceScan(ScanStudy):
    @cached_property
    def _exponent(self) -> SpaceExponent:
        return SpaceExponent(self.problem, self.standard)

    def _cheapest(self) -> Infimum[Stop]:
        if not self._exponent.pieces:
            return Infimum()
        for x, marginal in zip(self.problem.variables, self.law.marginals, strict=True):
            if self.problem.g.has(x) and not marginal.domain.surrounds(ZERO):
                raise UnsupportedError(
                    f"{x} has a heavy tail, which a scan of vectors does not handle. Cap that "
                    'coordinate, as in Statistic(law, "clip(x, -100, 100)").'
                )
        search = self._exponent.search()
        if not search.minima:
            raise PrecisionError(
                "No mean was found that stops the scan, but none could be ruled out. Check that g "
                f"exceeds 1/{brief(self.window[1])} within the range of the law."
            )
        if not search.near_ties()[0].converged:
            raise PrecisionError(
                "The most likely way to stop this scan lies on the edge of the support or of the "
                "domain of Λ, which is not handled for vectors. Widen the window, or scale g up."
            )
        return self._exponent.infimum(search)

    def moment_infimum(self, thetas: Sequence[Point], moment: Expr) -> Infimum[Stop]:
        search = self._exponent.search(thetas, moment - 1)
        lowest = search.near_ties()[:1]
        is_bounded = all(branch.bounded for branch in search.found)
        if not (is_bounded and any(minimum.converged for minimum in lowest)):
            stops = [self._exponent.stop(unrefined(minimum)) for minimum in lowest]
            return Infimum(stops, is_settled=False)
        found = self._exponent.infimum(search)
        # Where the exponent is negative the search lets a path run on after it has stopped.
        is_exact = lowest[0].value >= 0 or any(map(self._stops_no_earlier, found.minimisers))
        return replace(found, is_lower_bound=not is_exact)

    def _stops_no_earlier(self, stop: Stop) -> bool:
        point = np.array([list(map(to_float, stop.point))]).T
        (g,) = FloatFunction([self.problem.g], self.problem.variables)(point)
        return bool(g[0] * to_float(stop.time) < _ROUNDED_ONE)
