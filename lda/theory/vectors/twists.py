"""Verdicts for plain Monte Carlo, given twists and the best one, in several dimensions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, ties, to_float
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.infimum import Infimum, Point
from lda.calculus.optimize.cutting_planes import Maximin
from lda.calculus.optimize.kkt import RefinedMinimum, unrefined
from lda.problems.plans import Twists
from lda.problems.schemes import BestTwist, Plain, Twist
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Planner, Step
from lda.theory.given import given_twist
from lda.theory.judge import Conclusion, conclude, reconciled
from lda.theory.vectors.exponent import TwistExponent, in_original_units, probe_plan
from lda.theory.vectors.study import VectorStudy


def twists_plan(
    study: VectorStudy, thetas: Sequence[Point], weights: Sequence[float] | None = None
) -> Planner:
    return lambda size: Twists.of(study.drawable(thetas, size), weights)


def plain_verdict(study: VectorStudy, scheme: Plain, moment: Expr) -> Judgement:
    conclusion = theorems.plain_monte_carlo(study.rate)
    plan = twists_plan(study, [(ZERO,) * study.law.dimension])
    judgement = conclude(study, moment, conclusion, plan, [], study.first_point)
    probe = partial(probe_plan, study, study.infimum)
    return replace(judgement, probe=None if conclusion.is_efficient else probe)


def _dominating(study: VectorStudy) -> list[tuple[Point, Point]]:
    """Points whose tangent half-spaces cover the region, each with its standardised twist."""
    if study.rate == 0:
        return [(study.points[0], study.twist)]
    found = map(study.exact, study.dominating or ())
    return [(study.standard.original_point(m.point), m.theta) for m in found]


def _by_exponent(
    study: VectorStudy, thetas: Sequence[Point], moment: Expr, found: Infimum[RefinedMinimum]
) -> Conclusion:
    bound, minimisers = moment * study.rate, study.minimisers
    served = [
        study.standard.original_point(m.point)
        for m in minimisers
        if theorems.is_among(m.theta, thetas)
    ]

    def is_exact(minimum: RefinedMinimum) -> bool:
        """Whether the search has found again a minimiser of the rate whose twist is drawn."""
        is_known = any(all(map(ties, minimum.point, point)) for point in served)
        return is_known and ties(minimum.value, bound)

    # Where Λ is not steep, one twist belongs to many points.
    count = sum(1 + m.continuum for m in minimisers if not m.minimum.non_steep)
    return reconciled(
        theorems.several_minimisers(count, thetas, study.rate),
        theorems.twist_criterion(in_original_units(study, found), bound, is_exact),
    )


def judge_twists(
    study: VectorStudy,
    thetas: Sequence[Point],
    moment: Expr,
    exponent: TwistExponent | None = None,
) -> Judgement:
    """The r-th moment decays at the infimum over the region of the scheme's exponent.

    The twists are in the study's standardised coordinates.
    """
    twists, plan = tuple(map(study.standard.original_twist, thetas)), twists_plan(study, thetas)
    if study.rate == oo or not any(map(any, thetas)):
        return replace(study.judgement(Plain(), moment), parameter=sum(twists, ()))
    steps = (Step("twists", "The twists of the mixture", twists),) if len(twists) > 1 else ()
    if cover := theorems.half_space_cover(_dominating(study), thetas):
        return replace(conclude(study, moment, cover, plan, twists, study.points[0]), steps=steps)
    found = (exponent or TwistExponent(study, thetas, moment)).infimum()
    conclusion = _by_exponent(study, thetas, moment, found)
    return replace(
        conclude(study, moment, conclusion, plan, twists),
        probe=partial(probe_plan, study, found) if conclusion.needs_probe else None,
        steps=steps,
        separation=study.separation_of(found),
    )


def standard_twist(study: VectorStudy, theta: Sequence[Expr]) -> Point:
    return study.standard.standard_twist(given_twist(study.law, theta))


def twist_verdict(study: VectorStudy, scheme: Twist, moment: Expr) -> Judgement:
    if scheme.theta is not None:
        return judge_twists(study, [standard_twist(study, scheme.theta)], moment)
    if study.rate in (0, oo):
        return replace(study.judgement(Plain(), moment), parameter=study.twist)
    return judge_twists(study, [study.minimisers[0].theta], moment)


def best_twist_verdict(study: VectorStudy, scheme: BestTwist, moment: Expr) -> Judgement:
    """Only the large-deviations twist can be efficient. Otherwise maximise the moment's rate."""
    usual = study.judgement(Twist(), moment)
    if (conclusion := theorems.no_efficient_twist(usual)) is None:
        return usual
    best = Maximin(study.conjugate, study.pieces, moment - 1, study.search.minima).maximum()
    reason = f"{conclusion.reason} The best one balances several parts of the region."
    if best.slack is None:
        judgement = judge_twists(study, [tuple(best.theta)], moment)
        return replace(judgement, verdict=usual.verdict, reason=reason)
    # A concave function that is within s of its maximum is within about √s of the maximiser.
    rate, lowest = to_float(study.rate), best.minima[0]
    doubt = 4 * math.sqrt(best.slack / rate)
    error = doubt * float(np.abs(study.search.minima[0].state.theta).max() or 1)
    value = Measured(lowest.value, best.slack + 1e-9 * rate * study.conjugate.numeric)
    found = Infimum(
        [replace(unrefined(lowest), value=value)], [unrefined(m) for m in best.minima[1:]]
    )
    return replace(
        usual,
        moment_rate=value,
        reason=reason,
        plan=twists_plan(study, [tuple(best.theta)]),
        probe=partial(probe_plan, study, found),
        minima=[replace(m, point=study.standard.original_point(m.point)) for m in found.minima],
        parameter=study.standard.original_twist([t and Measured(t, error) for t in best.theta]),
        witness=study.standard.original_point(unrefined(lowest, doubt).point),
        separation=study.separation_of(found),
    )
