"""Verdicts for plain Monte Carlo, the fixed twist and sequential sampling of a walk."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import between, compare, order
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Evidence
from lda.errors import InputError
from lda.problems.plans import Plan, Size
from lda.problems.schemes import Scheme, Sequential, Twist
from lda.problems.walks import Course
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.walks import plans
from lda.theory.walks.exponent import ZERO, Passage
from lda.theory.walks.over_time import ExponentOverTime, Part
from lda.theory.walks.study import WalkStudy

PAPER = "Dieker and Mandjes, 2005"
Courses = Callable[[Size], Sequence[Course]]


def checked(study: WalkStudy, theta: Sequence[Expr]) -> Expr:
    """The user's twist; in the study's own form if it is α, so that the two cancel."""
    if len(theta) != 1:
        raise InputError(f"A twist of a walk is one number, but {len(theta)} are given.")
    if theta[0].is_infinite:
        raise InputError("A twist of a walk must be finite. Leave it out, to have it chosen.")
    study.model.require_twist(theta)
    return study.twist[0] if study.twist and compare(theta[0], study.twist[0]) == 0 else theta[0]


def stated(
    study: WalkStudy,
    verdict: Verdict,
    moment_rate: Expr | None,
    reason: str,
    courses: Courses,
    weights: Sequence[float] | None = None,
    witness: Expr | None = None,
) -> Judgement:
    """A judgement that needs no minimisation beyond that of the rate."""
    time = study.time if witness is None else witness

    def plan(size: Size) -> Plan:
        skipping = verdict == Verdict.EFFICIENT and study.rate != 0
        watched = plans.watch(study, size, skipping, ZERO if time is None else time)
        return plans.walks(study, courses(size), weights, watched)

    return Judgement(
        verdict=verdict,
        moment_rate=moment_rate,
        evidence=study.evidence,
        reason=reason,
        plan=plan,
        witness=() if time is None else (time,),
    )


def judged(
    study: WalkStudy, over_time: ExponentOverTime, moment: Expr
) -> tuple[Verdict, Evidence, Passage]:
    """Efficient means that no time's exponent lies below r · rate."""
    bound = moment * study.rate
    signs = [compare(passage.value, bound) for passage in over_time.minimum.minimisers]
    if -1 in signs:
        worst = over_time.minimum.minimisers[signs.index(-1)]
        margin = Evidence.of_sign(ZERO if worst.value == -oo else worst.value - bound)
        return Verdict.INEFFICIENT, Evidence.weakest(margin, study.evidence), worst
    if None in signs:
        return (
            Verdict.UNDECIDED,
            Evidence.NUMERICAL,
            over_time.minimum.minimisers[signs.index(None)],
        )
    own = next(
        (passage for passage in over_time.minimum.minimisers if passage.at == study.time), None
    )
    evidence = Evidence.weakest(over_time.evidence, study.evidence)
    return Verdict.EFFICIENT, evidence, own or over_time.minimum.minimisers[0]


def minimised(
    study: WalkStudy,
    scheme: Scheme,
    moment: Expr,
    parts: Sequence[Part],
    explain: Callable[[Verdict, Passage], str],
    courses: Courses,
    weights: Sequence[float] | None = None,
) -> Judgement:
    """The r-th moment decays at the infimum over time of the scheme's exponent."""
    over_time = study.moments_over_time[scheme, moment] = ExponentOverTime(parts, study.standard)
    verdict, evidence, worst = judged(study, over_time, moment)
    if verdict == Verdict.UNDECIDED:
        reason = (
            f"At t = {brief(worst.at)} the condition for efficiency holds with equality to every "
            "digit tried, but algebra could not prove that, and digits alone cannot."
        )
    else:
        reason = explain(verdict, worst)
    value = moment * study.rate if verdict == Verdict.EFFICIENT else worst.value

    def probe(size: Size) -> Plan:
        course = courses(size)[0]
        fixed = course if course[0].after != 0 else None
        return plans.probe(study, size, over_time, fixed, moment - 1)

    # Even an efficient fixed twist may hide its fourth moment, and with it the second's error.
    hidden = not (value.is_infinite or worst.at.is_infinite)
    return replace(
        stated(study, verdict, value, reason, courses, weights, worst.at),
        evidence=evidence,
        probe=probe if hidden and not study.is_certain else None,
        separation=study.next_above(worst.value, (passage.value for passage in over_time.passages)),
    )


def _untwisted(size: Size) -> list[Course]:
    return [plans.until_crossing(ZERO)]


def plain(study: WalkStudy, scheme: Scheme, moment: Expr) -> Judgement:
    """Every moment of an indicator is the probability itself."""
    if study.rate in (0, oo):
        reason = (
            "The rate is 0, so no change of measure can gain an exponential factor."
            if study.rate == 0
            else "The event is impossible, so every scheme returns exactly 0."
        )
        return stated(study, Verdict.EFFICIENT, study.rate, reason, _untwisted)
    reason = "Without a change of measure, about 1/p samples are needed to see the event once."
    judgement = stated(study, Verdict.INEFFICIENT, study.rate, reason, _untwisted)
    return replace(judgement, probe=lambda size: plans.over_times(study, size))


def _without_twisted_law(study: WalkStudy, moment: Expr, courses: Courses) -> Judgement:
    """α is infinite, or an open end of the domain. The twist that is best at each n stands in."""
    if study.time == 0:
        reason = (
            "The twist α is not in the domain of Λ, so no twisted law exists. A twist that "
            "approaches it with n is drawn instead, as mixture does with a proof."
        )
        return stated(study, Verdict.UNDECIDED, None, reason, courses)
    top = study.model.support.high
    times = ((s, s.low if s.is_point else between(s.low, s.high)) for s in study.sections)
    others = [time for section, time in times if order(section.level(time), top * time)]
    if not others:
        reason = "Only the path of largest steps can cross, and an infinite twist draws just that."
        return stated(study, Verdict.EFFICIENT, moment * study.rate, reason, courses)
    reason = (
        "An infinite twist draws only the path of largest steps, and misses the other paths that "
        f"cross, as at t = {brief(others[0])}."
    )
    return stated(study, Verdict.INEFFICIENT, -oo, reason, courses, witness=others[0])


def fixed_twist(
    study: WalkStudy, scheme: Scheme, theta: Expr, until: Expr, moment: Expr
) -> Judgement:
    """Proposition 6: efficient exactly if no earlier or later crossing outweighs the best one."""

    def courses(size: Size) -> list[Course]:
        return [plans.until_time(plans.usable(study, size, theta), until, size)]

    def explain(verdict: Verdict, worst: Passage) -> str:
        at, side = f"t = {brief(worst.at)}", order(worst.at, until)
        if verdict == Verdict.EFFICIENT:
            return f"No crossing before or after {at} outweighs that one ({PAPER}, Proposition 6)."
        if worst.value == -oo and side <= 0:
            return (
                "A path that crosses early and then falls has a weight that grows faster than the "
                "left tail decays, so the moment is infinite."
            )
        if len(study.passages) > 1:
            return f"One twist cannot serve several most likely times ({PAPER}, Lemma 3)."
        if side == 0 and theta != study.twist[0]:
            return f"Only the twist {brief(study.twist[0])} can be efficient ({PAPER}, Lemma 3)."
        paths = "cross at {} and then fall" if side < 0 else "stay low at first and cross at {}"
        return (
            f"Paths that {paths.format(at)} are seldom drawn and carry huge weights, which "
            f"dominate the variance ({PAPER}, Proposition 6)."
        )

    if study.rate == oo or theta == 0 or until == 0:
        return plain(study, scheme, moment)
    if until == oo:
        raise InputError(
            "The crossing is certain but has no most likely time, at which a twist could end. "
            "Use the scheme plain."
        )
    if theta not in study.model.domain:
        return _without_twisted_law(study, moment, courses)
    return minimised(
        study, scheme, moment, study.fixed_parts(theta, until, moment), explain, courses
    )


def _twist_of(study: WalkStudy, scheme: Twist | Sequential) -> Expr:
    if scheme.theta is not None:
        return checked(study, scheme.theta)
    return study.twist[0] if study.twist else ZERO


def twist_verdict(study: WalkStudy, scheme: Twist, moment: Expr) -> Judgement:
    theta, until = _twist_of(study, scheme), ZERO if study.time is None else study.time
    return replace(fixed_twist(study, scheme, theta, until, moment), parameter=(theta,))


def stopped_twists(
    study: WalkStudy,
    scheme: Scheme,
    thetas: Sequence[Expr],
    moment: Expr,
    weights: Sequence[float] | None = None,
) -> Judgement:
    """Proposition 7, for one twist or a mixture: the weight stops at the crossing."""

    def courses(size: Size) -> list[Course]:
        return [plans.until_crossing(plans.usable(study, size, theta)) for theta in thetas]

    def explain(verdict: Verdict, worst: Passage) -> str:
        at = f"t = {brief(worst.at)}"
        if verdict == Verdict.EFFICIENT:
            return f"No crossing time outweighs {at} ({PAPER}, Proposition 7)."
        if worst.value == -oo:
            return "The weights of late crossings outgrow their rarity, so the moment is infinite."
        bound = " The moment rate is a lower bound, as the path to that time may cross sooner."
        return (
            f"Paths that cross at {at} are drawn too seldom, and their weights dominate the "
            f"variance ({PAPER}, Proposition 7)." + (bound if order(worst.value, ZERO) < 0 else "")
        )

    if study.rate == oo or not any(theta != 0 for theta in thetas):
        return plain(study, scheme, moment)
    if not all(theta in study.model.domain for theta in thetas):
        return _without_twisted_law(study, moment, courses)
    if study.rate == 0:
        reason = "Proposition 7 needs a rare event. This one is not, so use plain."
        return stated(study, Verdict.UNDECIDED, None, reason, courses, weights)
    if study.twist[0] in thetas and study.saddle.holds:
        reason = (
            "Sadowsky's saddle-point condition holds, so the weight at a crossing is never more "
            f"than a constant times exp(−n · rate) ({PAPER}, Proposition 7)."
        )
        judgement = stated(study, Verdict.EFFICIENT, moment * study.rate, reason, courses, weights)
        return replace(judgement, evidence=study.saddle.evidence)
    upward = [theta for theta in thetas if order(theta, ZERO) >= 0]
    if not upward:
        reason = "A negative twist steers away from the boundary, and does worse than plain."
        return stated(study, Verdict.INEFFICIENT, None, reason, courses, weights)
    return minimised(
        study, scheme, moment, study.stopped_parts(upward, moment), explain, courses, weights
    )


def sequential_verdict(study: WalkStudy, scheme: Sequential, moment: Expr) -> Judgement:
    theta = _twist_of(study, scheme)
    judgement = replace(stopped_twists(study, scheme, [theta], moment), parameter=(theta,))
    if study.rate in (0, oo) or theta != study.twist[0] or theta not in study.model.domain:
        return judgement
    answer = {True: "holds", False: "fails", None: "undecided"}[study.saddle.holds]
    return replace(
        judgement, steps=(Step("sadowsky", "Sadowsky's saddle-point condition", answer),)
    )
