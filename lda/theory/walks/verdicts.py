"""Verdicts for plain Monte Carlo, the fixed twist and sequential sampling of a walk."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, between, order
from lda.calculus.formulas.printing import brief
from lda.calculus.univariate.solution_sets import tendency
from lda.errors import InputError
from lda.problems.boundary import is_first_meeting
from lda.problems.crossing import T
from lda.problems.plans import Plan, Size
from lda.problems.schemes import Plain, Sequential, Twist
from lda.problems.walks import Schedule
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Step
from lda.theory.given import given_twist
from lda.theory.judge import Conclusion, conclude, reconciled
from lda.theory.walks import plans
from lda.theory.walks.exponent import Passage
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.study import WalkStudy

Schedules = Callable[[Size], Sequence[Schedule]]


def walk_twist(study: WalkStudy, theta: Sequence[Expr]) -> Expr:
    """The user's twist; in the study's own form if it is α, so that the two cancel."""
    twist = given_twist(study.model, theta, finite=True)
    return (study.twist if study.twist and theorems.is_among(study.twist, [twist]) else twist)[0]


def conclude_walk(
    study: WalkStudy,
    moment: Expr,
    conclusion: Conclusion,
    thetas: Sequence[Expr],
    schedules: Schedules,
    weights: Sequence[float] | None = None,
) -> Judgement:
    """As `conclude`, with a plan that follows these schedules until well past the witness."""
    witness = conclusion.witness or (() if study.time is None else (study.time,))

    def plan(size: Size) -> Plan:
        skipping = bool(conclusion.is_efficient) and study.rate != 0
        return plans.walks(
            study, schedules(size), weights, plans.monitoring(study, size, skipping, *witness)
        )

    return conclude(study, moment, conclusion, plan, [(theta,) for theta in thetas], witness)


def is_reached(study: WalkStudy, exponent: ExponentOverTime, passage: Passage) -> bool:
    """Whether the path to a minimiser of a stopped twist's exponent crosses no sooner.

    A sooner crossing has a share of the exponent, which a minimum that is not negative rules out.
    """
    if order(passage.value, ZERO) >= 0 or passage.at == 0:
        return True
    if passage.at == oo:
        velocity = tendency(study.sections[-1].formula / T, T, oo, -1)
    else:
        velocity = passage.level / passage.at if exponent.ends_on_boundary(passage) else None
    return velocity is not None and is_first_meeting(study.whole, passage.at, velocity)


def by_criterion(
    study: WalkStudy, moment: Expr, exponent: ExponentOverTime, until: Expr | None = None
) -> Conclusion:
    """For a twist that ends at a fixed time; or, with none given, at the crossing."""
    bound = moment * study.rate

    def is_exact(passage: Passage) -> bool:
        return bool(passage.at == study.time and passage.value == bound)

    if until is None:
        is_met = any(
            is_reached(study, exponent, passage) for passage in exponent.minimum.minimisers
        )
        return theorems.sequential_criterion(exponent.minimum, bound, is_exact, is_met)
    return theorems.fixed_twist_criterion(exponent.minimum, bound, is_exact, until)


def _with_probe(
    study: WalkStudy,
    moment: Expr,
    judgement: Judgement,
    exponent: ExponentOverTime,
    fixed: Schedules | None = None,
) -> Judgement:
    """Even an efficient twist may hide its fourth moment, and with it the second's error."""

    def probe(size: Size) -> Plan:
        return plans.probe(study, size, exponent, fixed(size)[0] if fixed else None, moment - 1)

    least = exponent.minimum.value
    is_finite = not any(x.is_infinite for x in (least, *judgement.witness))
    return replace(
        judgement,
        probe=probe if is_finite and not study.is_certain else None,
        separation=study.next_above(least, (passage.value for passage in exponent.passages)),
        exponent=exponent,
    )


def plain_verdict(study: WalkStudy, scheme: Plain, moment: Expr) -> Judgement:
    conclusion = theorems.plain_monte_carlo(study.rate)
    judgement = conclude_walk(
        study, moment, conclusion, [], lambda size: [plans.until_crossing(ZERO)]
    )
    probe = partial(plans.over_times, study)
    return replace(judgement, probe=None if conclusion.is_efficient else probe)


def without_twisted_law(study: WalkStudy) -> Conclusion:
    """α is infinite, or an open end of the domain. The twist that is best at each n stands in."""
    if study.time == 0:
        reason = (
            "The twist α is not in the domain of Λ, so no twisted law exists. A twist that "
            "approaches it with n is drawn instead, as mixture does with a proof."
        )
        return Conclusion(None, reason)
    top = study.model.support.high
    times = ((s, s.low if s.is_point else between(s.low, s.high)) for s in study.sections)
    others = [time for section, time in times if order(section.level(time), top * time)]
    if not others:
        reason = "Only the path of extreme steps can cross, and an infinite twist draws just that."
        return Conclusion(True, reason)
    reason = (
        "An infinite twist draws only the path of extreme steps, and misses the other paths that "
        f"cross, as at t = {brief(others[0])}."
    )
    return Conclusion(False, reason, -oo, (others[0],))


def fixed_twist(study: WalkStudy, theta: Expr, until: Expr, moment: Expr) -> Judgement:
    """The verdict for a twist that ends at a fixed time."""

    def schedules(size: Size) -> list[Schedule]:
        return [plans.until_time(plans.usable(study, size, theta), until, size)]

    if study.rate == oo or theta == 0 or until == 0:
        return replace(study.judgement(Plain(), moment), parameter=(theta,))
    if until == oo:
        raise InputError(
            "The crossing is certain but has no most likely time, at which a twist could end. "
            "Use the scheme plain."
        )
    if theta not in study.model.domain:
        return conclude_walk(study, moment, without_twisted_law(study), [theta], schedules)
    exponent = ExponentOverTime(study.fixed_parts(theta, until, moment), study.standard)
    conclusion = reconciled(
        theorems.several_minimisers(len(study.points), [(theta,)], study.rate, theorems.LEMMA_3)
        or theorems.only_the_minimisers_twist(study.twist[0], [(theta,)], theorems.LEMMA_3),
        by_criterion(study, moment, exponent, until),
    )
    judgement = conclude_walk(study, moment, conclusion, [theta], schedules)
    return _with_probe(study, moment, judgement, exponent, schedules)


def _twist_of(study: WalkStudy, scheme: Twist | Sequential) -> Expr:
    if scheme.theta is not None:
        return walk_twist(study, scheme.theta)
    return study.twist[0] if study.twist else ZERO


def twist_verdict(study: WalkStudy, scheme: Twist, moment: Expr) -> Judgement:
    return fixed_twist(study, _twist_of(study, scheme), study.time or ZERO, moment)


def _without_search(study: WalkStudy, thetas: Sequence[Expr]) -> Conclusion | None:
    """What can be said of twists that stop at the crossing, before any exponent is minimised."""
    if not all(theta in study.model.domain for theta in thetas):
        return without_twisted_law(study)
    if study.rate == 0:
        return Conclusion(None, "Proposition 7 needs a rare event. This one is not, so use plain.")
    if all(order(theta, ZERO) < 0 for theta in thetas):
        reason = "The twist steers away from the boundary, and does worse than plain."
        return Conclusion(False, reason)
    if study.twist[0] in thetas:
        return theorems.saddle_point(study.has_saddle_point)
    return None


def stopped_twists(
    study: WalkStudy, thetas: Sequence[Expr], moment: Expr, weights: Sequence[float] | None = None
) -> Judgement:
    """The verdict for one twist, or a mixture, that lasts until the crossing."""

    def schedules(size: Size) -> list[Schedule]:
        return [plans.until_crossing(plans.usable(study, size, theta)) for theta in thetas]

    if study.rate == oo or not any(thetas):
        return replace(study.judgement(Plain(), moment), parameter=tuple(thetas))
    if conclusion := _without_search(study, thetas):
        return conclude_walk(study, moment, conclusion, thetas, schedules, weights)
    upward = [theta for theta in thetas if order(theta, ZERO) >= 0]
    exponent = ExponentOverTime(study.stopped_parts(upward, moment), study.standard)
    conclusion = by_criterion(study, moment, exponent)
    judgement = conclude_walk(study, moment, conclusion, thetas, schedules, weights)
    return _with_probe(study, moment, judgement, exponent)


def sequential_verdict(study: WalkStudy, scheme: Sequential, moment: Expr) -> Judgement:
    theta = _twist_of(study, scheme)
    judgement = stopped_twists(study, [theta], moment)
    if study.rate in (0, oo) or theta != study.twist[0] or theta not in study.model.domain:
        return judgement
    answer = {True: "holds", False: "fails", None: "undecided"}[study.has_saddle_point]
    return replace(
        judgement, steps=(Step("sadowsky", "Sadowsky's saddle-point condition", answer),)
    )
