"""Verdicts for plain Monte Carlo, one twist and mixtures of twists, on a scan."""

from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.infimum import Point
from lda.problems.plans import Plan, Size, Twists
from lda.problems.schemes import Plain, Twist, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Planner, drawing
from lda.theory.given import given_twist, given_weights, require_no_times
from lda.theory.judge import Conclusion, conclude
from lda.theory.scans.cover import cover_plan
from lda.theory.scans.stops import Stop
from lda.theory.scans.study import ScanStudy, SpaceScan
from lda.theory.twist_rays import twist_and_mean


def _towards(study: ScanStudy, stops: Sequence[Stop]) -> Planner:
    """Draw under the twists of these stops, or under finite ones that are close to them."""

    def plan(size: Size) -> Plan:
        counts = (to_float(size.n * stop.time) for stop in stops)
        found = (
            twist_and_mean(study.standard, s.theta, s.point, k)
            for s, k in zip(stops, counts, strict=True)
        )
        return Twists.of([study.standard.rounded_twist(twist) for twist, _ in found])

    return plan


def plain_verdict(study: ScanStudy, scheme: Plain, moment: Expr) -> Judgement:
    conclusion = theorems.plain_monte_carlo(study.rate)
    plan, witness = drawing([(ZERO,) * study.law.dimension]), next(reversed(study.points), ())
    judgement = conclude(study, moment, conclusion, plan, [], witness)
    return replace(
        judgement,
        probe=None
        if conclusion.is_efficient
        else lambda size: cover_plan(study.standard, study.cover(size)),
    )


def judge_twists(
    study: ScanStudy, thetas: Sequence[Point], moment: Expr, weights: Sequence[float] | None = None
) -> Judgement:
    """Each twist lasts until the scan stops, so the weight is exp(−k · max(θ·x − Λ(θ)))."""
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    if not any(map(any, thetas)):
        return replace(study.judgement(Plain(), moment), parameter=sum(thetas, ()))
    plan = drawing(thetas, weights)
    if conclusion := theorems.concave_scan(study.is_dominated, study.twist, thetas):
        return conclude(study, moment, conclusion, plan, thetas, study.points[-1])
    found = study.moment_infimum(thetas, moment)
    # The search for vectors is local, and rules out no lower point.
    searched = replace(found, is_settled=found.is_settled and not isinstance(study, SpaceScan))
    time = found.minimisers[0].time if found.minimisers else None
    conclusion = theorems.scan_criterion(searched, moment * study.rate, time)
    conclusion = replace(
        conclusion,
        moment_rate=found.value if found.is_settled and found.minimisers else None,
        is_lower_bound=found.is_lower_bound,
    )
    stops = [s for s in (*found.minimisers, *found.others[:4]) if not s.point[0].is_infinite]
    return replace(
        conclude(study, moment, conclusion, plan, thetas),
        probe=_towards(study, stops) if conclusion.needs_probe else None,
        separation=study.separation_of(found),
    )


def twist_verdict(study: ScanStudy, scheme: Twist, moment: Expr) -> Judgement:
    if scheme.theta:
        return judge_twists(study, [given_twist(study.law, scheme.theta, finite=True)], moment)
    if study.twist and study.twist[0].is_infinite:
        reason = (
            "The minimiser is the edge of the support, whose twist is infinite and would miss the "
            "rest of the event. A large finite one is drawn in its place."
        )
        plan = _towards(study, study.infimum.minimisers[-1:])
        return conclude(study, moment, Conclusion(None, reason), plan, [study.twist])
    return judge_twists(study, [study.twist], moment)


def mixture_verdict(study: ScanStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    require_no_times(scheme)
    if scheme.twists:
        given = [given_twist(study.law, theta, finite=True) for theta in scheme.twists]
        return judge_twists(study, given, moment, given_weights(scheme))
    if (conclusion := theorems.covering_mixture(study.rate)) is None:
        return study.judgement(Plain(), moment)

    def plan(size: Size) -> Plan:
        return cover_plan(study.standard, study.cover(size, moment))

    judgement = conclude(study, moment, conclusion, plan, study.end_state_twists, study.points[-1])
    return replace(judgement, parameter=())
