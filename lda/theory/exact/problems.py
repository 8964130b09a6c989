"""The problems that have an exact answer, each as a region for one scalar variable."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy
from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, is_finite, order, to_float, to_rational
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.piece import X
from lda.calculus.univariate.solution_sets import solution_set
from lda.calculus.univariate.zeros import TooManyZerosError
from lda.models.laws.continuous import Gamma
from lda.problems.mean import SampleMean
from lda.problems.problem import Problem
from lda.problems.ruin import Ruin
from lda.theory.exact import chains, portfolios  # noqa: F401  (They register their laws.)
from lda.theory.exact.contour import Value
from lda.theory.exact.distribution import Chance, Distribution, working
from lda.theory.exact.laws import refusal
from lda.theory.exact.ruin import largest_excess
from lda.theory.exact.tail import Search

_FEW_INTERVALS, _MOST_INTERVALS = 4, 200
_CHEAP_COST = 60
"""Microseconds for one node, of which a few hundred are always needed."""


@dataclass(frozen=True)
class Question:
    """The event that a variable over `unit` meets a condition on x. No distribution means ∞."""

    distribution: Distribution | None
    condition: Expr
    unit: Expr = ONE

    def _parts(self, window: Interval) -> list[Interval]:
        found = solution_set(self.condition, X, window.mapped(1 / self.unit))
        if len(found) > _MOST_INTERVALS:
            raise refusal(f"a region of more than {_MOST_INTERVALS} intervals")
        return [part.mapped(self.unit) for part in found]

    @property
    def is_cheap(self) -> bool:
        """Whether it has few tails, each of which takes little longer than the effort."""
        if self.distribution is None:
            return True
        transform = self.distribution.transform
        hull = Interval.closed(transform.support.low, transform.support.high)
        return transform.float_cost < _CHEAP_COST and len(self._parts(hull)) <= _FEW_INTERVALS

    def probability(self, bits: int) -> Chance:
        if self.distribution is None:
            return Chance(1, Value(arb(0), True, ("the premiums do not exceed the claims",)))
        support = self.distribution.transform.support
        try:
            parts = self._parts(Interval.closed(support.low, support.high))
        except TooManyZerosError:
            return self._in_a_window(self.distribution, bits)
        return self.distribution.probability(parts, bits)

    def _in_a_window(self, distribution: Distribution, bits: int) -> Chance:
        """For a periodic region: the part within reach, and a bound on all that lies beyond."""
        support, centre = distribution.transform.support, distribution.centre
        reach = sympy.Rational(4 * distribution.search.scale)
        while True:
            window = Interval.closed(centre - reach, centre + reach)
            beyond = [Interval(-oo, window.low), Interval(window.high, oo)]
            outside = distribution.probability(beyond, 4).ball
            reach *= sympy.Rational(3, 2)
            if outside < arb(2) ** -bits / 256 or reach > 64 * distribution.search.scale:
                break
        parts = self._parts(window & Interval.closed(support.low, support.high))
        found = distribution.probability(parts, bits)
        with working(bits):
            return replace(found, rest=found.rest + Value(arb(0).union(outside), False))


Asker = Callable[[Problem, Expr, float], Question]
"""From a problem, its n and the effort."""


def no_question(problem: Problem, n: Expr, effort: float) -> Question:
    raise refusal("this kind of problem")


def mean_question(problem: Problem, n: Expr, effort: float) -> Question:
    assert isinstance(problem, SampleMean)
    return Question(Distribution.of(problem.law, int(n), effort), problem.region, n)


def ruin_question(problem: Problem, n: Expr, effort: float) -> Question:
    if not isinstance(problem, Ruin) or problem.horizon != oo:
        raise refusal("this kind of crossing")
    if problem.within is not None:
        raise refusal("ruin by a date")
    claims, waits = problem.claims, problem.waits
    if not (isinstance(waits, Gamma) and waits.shape == 1):
        raise refusal(f"ruin with the waiting times {waits}")
    if order(claims.support.low, ZERO) < 0 or claims.mean == 0:
        raise refusal("ruin with claims that are not positive")
    load = claims.mean * waits.rate / problem.premium
    if not is_finite(load) or order(load, ONE) >= 0:
        return Question(None, n <= X)
    centre = to_rational((claims.mean + claims.spread**2 / claims.mean) / (1 - load))
    with working(64):
        excess = Distribution(
            largest_excess(claims, load), centre, Search(to_float(centre), effort)
        )
    return Question(excess, n <= X)
