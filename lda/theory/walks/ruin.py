"""Ruin by a date: the crossing of a walk whose step is one unit of calendar time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import (
    ZERO,
    greatest,
    is_finite,
    order,
    to_float,
    to_rational,
)
from lda.calculus.formulas.printing import brief
from lda.problems.boundary import whole_part
from lda.problems.plans import Size
from lda.problems.ruin import Ruin, TwistedClaims
from lda.problems.schemes import Plain, Scheme, Sequential
from lda.theory.efficiency import Judgement, Step
from lda.theory.study import Verdicts
from lda.theory.walks import sample_sizes, verdicts
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.study import WalkStudy
from lda.theory.walks.windows import switch_steps, typical_steps, window_note

_TWIST_BITS = 50
_FEWEST_CLAIMS = 8
"""A rate is fitted from the n at which ruin takes so many claims."""


class RuinByDate(WalkStudy):
    """A twist θ of that walk twists the claims by θ, and the waits by −premium·θ − Λ(θ)."""

    problem: Ruin

    def wait_twist(self, theta: Expr) -> Expr:
        return -self.problem.premium * theta - self.model.cgf_at(theta)

    def _notes(self) -> list[str]:
        if self.rate == oo:
            return ["The time is too short: even the largest claims, arriving fastest, fall short."]
        if self.rate == 0:
            return [
                f"Ruin is not rare: the mean claims use up the capital at {brief(self.time)}·n."
            ]
        # A domain that the model cuts short itself is explained in its own remark.
        notes = (n for n in super()._notes() if not (self.model.remarks() and "finite only" in n))
        return [window_note(self, "ruin"), *notes]

    def _means(self) -> tuple[Expr, Expr]:
        """Of a claim and of a wait, on the most likely way to ruin."""
        problem, (theta,) = self.problem, self.twist
        if theta not in self.model.domain:
            return problem.claims.support.high, problem.waits.support.low
        return problem.claims.mean_at(theta), problem.waits.mean_at(self.wait_twist(theta))

    def steps(self) -> list[Step]:
        if self.rate in (0, oo):
            return []
        return [*switch_steps(self), *(self._way_to_ruin() if self.time != 0 else ())]

    def _way_to_ruin(self) -> Iterator[Step]:
        claim, wait = self._means()
        yield Step("claims_to_ruin", "Most likely number of claims, over n", self.passage.at / wait)
        yield Step("time_of_ruin", "Most likely calendar time of ruin, over n", self.passage.at)
        yield Step("claim_to_ruin", "Mean claim on the way", claim)
        yield Step("wait_to_ruin", "Mean wait on the way", wait)

    def is_impossible(self, size: Size) -> bool:
        """As many of the largest claims as fit in must reach the capital."""
        claims, waits = self.problem.claims.support, self.problem.waits.support
        if waits.low == 0:
            return order(claims.high, ZERO) <= 0
        count, is_tied = whole_part(self.problem.horizon * size.n / waits.low)
        count -= is_tied and waits.low_mass == 0
        if count == 0:
            return True
        side = order(size.n, count * (claims.high - self.problem.premium * waits.low))
        return side > 0 or (side == 0 and 0 in (claims.high_mass, waits.low_mass))

    def default_scheme(self, size: Size) -> Scheme:
        return self.recommended

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        """On a lattice, the date and the claims that ruin needs should be whole."""
        problem, first = self.problem, self.settled(judgement)
        if self.rate != 0 and self.time != 0:
            first = max(first, _FEWEST_CLAIMS * to_float(self._means()[1] / self.time))
        claims, waits = (law.support.span for law in (problem.claims, problem.waits))
        is_short = self.time == problem.horizon
        numbers = [problem.horizon / (waits or problem.waits.mean)] * (
            is_short and waits is not None
        )
        if claims is not None and (is_short or waits is not None):
            needed = 1 + problem.premium * problem.horizon if is_short else 1
            numbers.append(needed / (claims or problem.claims.mean))
        return sample_sizes.aligned(first, numbers)

    def plan(self, theta: Expr, size: Size, is_own: bool = False) -> TwistedClaims:
        """The theory's own twist gives way to one aimed at a single claim, where that is more than
        ruin takes at this n; and an infinite twist to one that is slightly slower.
        """
        problem, model, date = self.problem, self.model, self.problem.horizon * size.n
        if theta not in model.domain:
            claims = date / problem.waits.support.low
            lag = (model.support.high - model.mean) / (2 * claims + 2)
            theta = model.twist_at(model.support.high - lag) if lag != 0 else ZERO
        theta = theta if theta == model.domain.high else _rounded(theta)
        twists = theta, self.wait_twist(theta)
        drift, wait = to_float(model.mean_at(theta)), to_float(problem.waits.mean_at(twists[1]))
        time = min(to_float(date), to_float(size.n) / drift if drift > 0 else math.inf)
        log_bound = -to_float(size.n * self.rate) if is_own else -math.inf
        if is_own and self.time == problem.horizon and time < wait:
            large = problem.claims.twist_at(size.n + problem.premium * date)
            single = greatest(large, ZERO), problem.waits.twist_at(date)
            twists, log_bound = (single, -math.inf) if is_finite(*single) else (twists, log_bound)
        claim_twist, wait_twist = (
            t if t == law.domain.high else _rounded(t)
            for t, law in zip(twists, (problem.claims, problem.waits), strict=True)
        )
        typical = typical_steps(self, size, 1 + time / wait)
        return TwistedClaims(claim_twist, wait_twist, typical, log_bound)


def _rounded(theta: Expr) -> Expr:
    """Weights use the twists as rounded, so no bias enters."""
    return to_rational(theta, _TWIST_BITS)


def plain_verdict(study: RuinByDate, scheme: Plain, moment: Expr) -> Judgement:
    of_walk = verdicts.plain_verdict(study, scheme, moment)
    return replace(of_walk, plan=partial(study.plan, ZERO), probe=None)


def sequential_verdict(study: RuinByDate, scheme: Sequential, moment: Expr) -> Judgement:
    of_walk, probe = verdicts.sequential_verdict(study, scheme, moment), None
    if of_walk.probe and isinstance(exponent := of_walk.exponent, ExponentOverTime):
        worst = exponent.minimum.minimisers[0]
        probe = partial(study.plan, worst.multiplier - exponent.exponent_of(worst).shift)
    plan = partial(study.plan, of_walk.parameter[0], is_own=scheme.theta is None)
    return replace(of_walk, plan=plan, probe=probe)


VERDICTS: Verdicts = {Plain: plain_verdict, Sequential: sequential_verdict}
