"""The rate of a scalar sample mean: Λ* at the region's nearest point on either side of the mean."""

import math
from collections.abc import Iterable
from functools import cached_property

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, compare, least, order, to_float
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.univariate.solution_sets import solution_set
from lda.errors import HeavyTailError, PrecisionError
from lda.models.core.dependent import Dependent
from lda.problems.mean import SampleMean
from lda.problems.plans import Size
from lda.problems.schemes import Scheme
from lda.theory.efficiency import Judgement
from lda.theory.means.dependence import forgotten, require_regular_ends
from lda.theory.means.mean_study import MeanStudy
from lda.theory.means.region import LineRegion
from lda.theory.study import Verdicts


class LineStudy(MeanStudy):
    quickly_judged = ("twist", "mixture")

    def __init__(self, problem: SampleMean, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        self.line = LineRegion(self.region, self.law)
        require_regular_ends(self.region, self.law)
        self.nearest = self._nearest()
        """The local minimisers that face the mean: none, one or two."""
        self.rates = {x: self._rate_at(x) for x in self.nearest}
        self.rate = least(*self.rates.values(), oo)
        self.points = [(x,) for x in self.nearest if order(self.rates[x], self.rate) == 0]
        # Of two minimisers, the upper one is the conventional choice.
        self.twist = (self.twist_at(self.points[-1][0]),) if self.points else ()
        self.notes = list(self._notes())

    def _nearest(self) -> list[Expr]:
        if self.line.intervals == []:
            return []
        if self.law.mean.has(sympy.nan):
            raise HeavyTailError(
                f"{self.law} has heavy tails on both sides and no mean, so the sample mean does "
                "not concentrate and no rate exists. Truncate the law with a statistic, as in "
                'statistic = "clip(x, -100, 100)".'
            )
        nearest = self.line.around(self.law.mean)
        for x in nearest:
            side = order(x, self.law.mean)
            if side and self.law.domain.end(side) == 0:
                raise HeavyTailError(
                    f"{self.law} has a heavy {'right' if side > 0 else 'left'} tail: Λ is infinite "
                    f"for every θ {'>' if side > 0 else '<'} 0. The mean reaches {brief(x)} "
                    "through one big summand, so the probability decays more slowly than any "
                    "exponential, and no twist exists. Use a method for subexponential laws, "
                    'or cap the summands, as in statistic = "clip(x, -100, 100)".'
                )
        return nearest

    def _is_typical(self, x: Expr) -> bool:
        return order(x, self.law.mean) == 0

    def _rate_at(self, x: Expr) -> Expr:
        return ZERO if self._is_typical(x) else self.law.rate_at(x)

    def twist_at(self, x: Expr) -> Expr:
        return ZERO if self._is_typical(x) else self.law.twist_at(x)

    @property
    def end_state_twists(self) -> list[Point]:
        if isinstance(self.law, Dependent) and self.law.tilts_whole_sums:
            return []
        return [(self.twist_at(x),) for x in self.nearest]

    def _is_beyond_twists(self, x: Expr) -> bool:
        """Whether Λ is not steep, and x lies where Λ* has turned linear."""
        theta = self.twist_at(x)
        at_end = theta in (self.law.domain.low, self.law.domain.high) and theta != 0
        return at_end and not theta.is_infinite and order(self.law.mean_at(theta), x) != 0

    def _notes(self) -> Iterable[str]:
        if self.rate == oo:
            yield "The event is impossible: the sample mean cannot lie in this region" + (
                "." if self.law.independent else " once n is large."
            )
        if self.rate == 0:
            yield "The event is not rare: the mean of the law lies in the region or on its edge."
        for point in sorted(self.line.dropped, key=to_float):
            yield f"The isolated point {brief(point)} has probability 0, and is left out."
        if len(self.points) == 2 and compare(*self.rates.values()) is None:
            yield "The two minimisers tie to every digit tried, but algebra did not prove the tie."
        for (x,) in self.points if self.rate != 0 else ():
            if self.twist_at(x).is_infinite:
                yield (
                    f"{brief(x)} is the edge of the support, which the mean reaches only if every "
                    "summand does. The twist is infinite: it always draws that value."
                    if self.law.independent
                    else f"{brief(x)} is the extreme mean of the chain's cycles. The twist is "
                    "infinite, and is drawn as a finite one that grows with n."
                )
            elif self.line.is_isolated(x):
                yield f"The mean can equal {brief(x)} only for some n. The rate holds along those."
            if self._is_beyond_twists(x):
                yield (
                    f"Λ is not steep: no twist has mean {brief(x)}, and Λ* is linear there. The "
                    "twist at the end of the domain has the right exponential rate, but still "
                    "needs one big summand to reach the event, so expect many samples."
                )

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        if any(self._is_beyond_twists(x) for (x,) in self.points):
            return [
                "Λ is not steep at the minimiser, so even the best twist seldom hits the event."
            ]
        return []

    def is_impossible(self, size: Size) -> bool:
        """A chain's first steps can carry a short sum past the extreme long-run means."""
        if self.rate != oo:
            return self.law.independent and self.line.misses_lattice(size.n)
        ends = (self.law.support.end(s) + s * self.law.overshoot(s) / size.n for s in (-1, 1))
        return self.law.independent or not solution_set(self.region, X, Interval.closed(*ends))

    @cached_property
    def separation(self) -> float:  # type: ignore[override]
        """The far end of a short interval slows the asymptotics, as a second minimum does."""
        values = []
        for x in self.line.ends[:8]:
            try:
                values.append(self._rate_at(x))
            except PrecisionError:  # So far out that it cannot matter.
                continue
        return self.next_above(self.rate, [*values, *self.rates.values()])

    def _period(self, judgement: Judgement) -> int | None:
        support = self.law.support
        if (
            self.law.independent
            and support.discrete
            and support.atoms
            and support.atoms.span is None
        ):
            return None  # Short sums of a few values still bunch up, as if on a lattice.
        on_lattice = support.span
        points = [
            x for x in (*self.nearest, *judgement.witness) if on_lattice and x in self.line.ends
        ]
        periods = [self.law.period, *map(self.law.period_at, points)]
        return None if None in periods else math.lcm(*filter(None, periods))

    def _lengthening(self) -> float:
        """Between lattice points, the logarithm of the probability swings by θ·span."""
        atoms, thetas = self.law.support.atoms, [t for t in self.twist if not t.is_infinite]
        if not (self.law.independent and atoms and atoms.span and thetas):
            return 10
        return min(100, 10 + 30 * abs(to_float(thetas[0] * atoms.span)))

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        """Where no short period keeps n·x on the lattice, larger sizes outweigh the ripple."""
        twists = [(self.twist_at(x),) for x in self.nearest]
        first = max(self.settled(judgement), forgotten(self.law, twists))
        period = self._period(judgement)
        longer = self._lengthening() if period is None or period > 20 * first else 0
        if longer and (period is None or period > 2 * longer * first):
            first, period = longer * first, self.law.period
        assert period is not None
        return self.multiples(first, period)
