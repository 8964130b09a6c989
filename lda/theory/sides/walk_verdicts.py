"""Verdicts for a walk between two boundaries. A moment's exponent is the lower of the two sides'.

A twist that steers towards one side has large weights at the other. If the event is rare, the mean
path lies between the boundaries, so the straight path to one of them never meets the other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.infimum import Infimum
from lda.errors import UnsupportedError
from lda.problems.plans import Plan, Size
from lda.problems.schemes import Plain, Sequential, Twist, TwistMixture
from lda.problems.walks import Schedule
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.given import given_weights
from lda.theory.judge import Conclusion, conclude, reconciled
from lda.theory.sides import walk_plans
from lda.theory.sides.band import Meeting, located, on_either
from lda.theory.sides.walk_plans import Band
from lda.theory.study import Verdicts
from lda.theory.walks import plans
from lda.theory.walks.exponent import Passage
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.verdicts import is_reached, without_twisted_law

Exponents = dict[int, ExponentOverTime]
_NOT_RARE = Conclusion(None, "The criterion for a twist needs a rare event. Use plain.")
_OVERSHOOT = Conclusion(
    None,
    "The exponent is low only for paths that end far beyond a boundary, where another twist of "
    "the mixture may serve them. Write mixture, with no list.",
)


def _own(study: Band, theta: Expr) -> Expr:
    """In a study's own form if it is the twist of a side, so that the two cancel."""
    twists = [side.sign * alpha for side in study.likeliest for alpha in side.study.twist]
    return next((own for own in twists if theorems.is_among((own,), [(theta,)])), theta)


def _exponents(study: Band, thetas: Sequence[Expr], until: Expr | None, moment: Expr) -> Exponents:
    found = {}
    for side in study.possible:
        own, alone = [side.sign * theta for theta in thetas], side.study
        parts = (
            alone.stopped_parts(own, moment)
            if until is None
            else alone.fixed_parts(own[0], until, moment)
        )
        found[side.sign] = ExponentOverTime(parts, alone.standard)
    return found


def _is_exact(study: Band, moment: Expr, meeting: Meeting) -> bool:
    return any(
        (side.sign, side.study.time) == (meeting.sign, *meeting.point)
        and meeting.value == moment * side.study.rate
        for side in study.likeliest
    )


def _passage(meeting: Meeting) -> Passage:
    assert isinstance(meeting.minimum, Passage)
    return meeting.minimum


def _is_met_first(study: Band, exponents: Exponents, meeting: Meeting) -> bool:
    """A moment that one step's overshoot makes infinite needs no path."""
    own = next(side for side in study.sides if side.sign == meeting.sign)
    passage, exponent = _passage(meeting), exponents[meeting.sign]
    is_infinite = exponent.exponent_of(passage).is_infinite
    return is_infinite or is_reached(own.study, exponent, passage)


def _stopped(
    study: Band, moment: Expr, exponents: Exponents, least: Infimum[Meeting], is_mixture: bool
) -> Conclusion:
    """A mixture's exponent is that of its best twist on the boundary, and not beyond it."""
    criterion = partial(
        theorems.sequential_criterion,
        bound=moment * study.rate,
        is_exact=partial(_is_exact, study, moment),
    )
    counted = [
        m for m in least.minima if not is_mixture or exponents[m.sign].ends_on_boundary(_passage(m))
    ]
    if firsts := [m for m in least.minimisers if m in counted]:
        return criterion(least, is_reached=any(_is_met_first(study, exponents, m) for m in firsts))
    found = criterion(Infimum.among(counted), is_reached=False)
    return replace(found, moment_rate=least.value) if found.is_efficient is False else _OVERSHOOT


def _by_exponents(
    study: Band, moment: Expr, exponents: Exponents, until: Expr | None, is_mixture: bool
) -> Conclusion:
    least = on_either({sign: exponent.minimum for sign, exponent in exponents.items()})
    if until is None:
        found = _stopped(study, moment, exponents, least, is_mixture)
    else:
        is_exact = partial(_is_exact, study, moment)
        found = theorems.fixed_twist_criterion(least, moment * study.rate, is_exact, until)
    sign = next((m.sign for m in least.minima if m.point == found.witness), study.near.sign)
    return located(found, sign, study.near.sign)


def _without_twisted_law(study: Band) -> Conclusion:
    alone = without_twisted_law(study.near.study)
    if not alone.is_efficient or len(study.possible) == 1:
        return alone
    reason = "An infinite twist draws one path, and misses those that meet the other boundary."
    return Conclusion(False, reason, -oo, study.possible[1].study.first_point)


def _twisted(
    study: Band,
    moment: Expr,
    thetas: Sequence[Expr],
    until: Expr | None = None,
    weights: Sequence[float] | None = None,
) -> Judgement:
    """One twist that ends at a fixed time; or with none, twists that last until a meeting."""
    if study.rate == oo or not any(thetas) or until == 0:
        return replace(study.judgement(Plain(), moment), parameter=tuple(thetas))
    if until == oo:
        raise UnsupportedError(
            "The crossing has no most likely time for a twist to end. Use plain."
        )
    near, exponents = study.near, {}
    if not study.is_rare:
        conclusion = _NOT_RARE
    elif not all(near.sign * theta in near.study.model.domain for theta in thetas):
        conclusion = _without_twisted_law(study)
    else:
        exponents = _exponents(study, thetas, until, moment)
        conclusion = reconciled(
            theorems.several_minimisers(len(study.likeliest), [(t,) for t in thetas], study.rate),
            _by_exponents(study, moment, exponents, until, len(thetas) > 1),
        )

    def schedules(size: Size) -> list[Schedule]:
        drawn = [near.sign * plans.usable(near.study, size, near.sign * t) for t in thetas]
        if until is None:
            return list(map(plans.until_crossing, drawn))
        return [plans.until_time(drawn[0], until, size)]

    def plan(size: Size) -> Plan:
        skipping = bool(conclusion.is_efficient)
        return walk_plans.following(
            study, size, schedules(size), weights, skipping, *conclusion.witness
        )

    def probe(size: Size) -> Plan:
        fixed = None if until is None else schedules(size)[0]
        return walk_plans.probe(study, size, exponents, fixed, moment - 1)

    found = conclude(study, moment, conclusion, plan, [(t,) for t in thetas], study.first_point)
    least = found.moment_rate
    if least is None or any(x.is_infinite for x in (least, *found.witness)):
        return replace(found, exponent=exponents)
    values = (passage.value for exponent in exponents.values() for passage in exponent.passages)
    return replace(
        found,
        exponent=exponents,
        probe=None if found.is_lower_bound else probe,
        separation=study.next_above(least, values),
    )


def plain_verdict(study: Band, scheme: Plain, moment: Expr) -> Judgement:
    def plan(size: Size) -> Plan:
        return walk_plans.following(study, size, [plans.until_crossing(ZERO)], None, False)

    conclusion = theorems.plain_monte_carlo(study.rate)
    found = conclude(study, moment, conclusion, plan, [], study.first_point)
    return replace(found, probe=partial(walk_plans.over_times, study) if study.is_rare else None)


def twist_verdict(study: Band, scheme: Twist | Sequential, moment: Expr) -> Judgement:
    (theta,) = scheme.theta or study.twist or (ZERO,)
    until = (study.time or ZERO) if isinstance(scheme, Twist) else None
    return _twisted(study, moment, [_own(study, theta) if scheme.theta else theta], until)


def mixture_verdict(study: Band, scheme: TwistMixture, moment: Expr) -> Judgement:
    if scheme.times:
        raise UnsupportedError(
            "With two boundaries, a time does not say which one to aim at. Write mixture, or give "
            "only twists, as in mixture([1, -1])."
        )
    if scheme.twists:
        thetas = [_own(study, theta) for (theta,) in scheme.twists]
        return _twisted(study, moment, thetas, None, given_weights(scheme))
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    twists = [(s.sign * p.multiplier,) for s in study.possible for p in s.study.passages]
    conclusion = theorems.mixture_over_times(is_sequential=True)
    plan = partial(walk_plans.over_times, study)
    return conclude(study, moment, conclusion, plan, list(dict.fromkeys(twists)), study.first_point)


VERDICTS: Verdicts = {
    Plain: plain_verdict,
    Twist: twist_verdict,
    Sequential: twist_verdict,
    TwistMixture: mixture_verdict,
}
