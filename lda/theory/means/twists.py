"""Verdicts for plain Monte Carlo, one twist and mixtures of twists, on the line."""

from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import order, to_float
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Evidence
from lda.errors import InputError
from lda.problems.plans import Plan, Size, Twists
from lda.problems.schemes import BestTwist, Plain, Twist, TwistMixture
from lda.theory.covering import shares
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.means.dependence import with_end_states
from lda.theory.means.exponent import Candidate, TwistExponent, judged
from lda.theory.means.study import ZERO, LineStudy


def impossible() -> Judgement:
    return Judgement(
        verdict=Verdict.EFFICIENT,
        moment_rate=oo,
        evidence=Evidence.PROOF,
        reason="The event is impossible, so every scheme returns exactly 0.",
        plan=lambda size: Twists.of([(ZERO,)]),
    )


def _reason(study: LineStudy, verdict: Verdict, thetas: Sequence[Expr], worst: Candidate) -> str:
    x, single = brief(worst.point), len(thetas) == 1
    if verdict == Verdict.UNDECIDED:
        return (
            f"At x = {x} the condition for efficiency holds with equality to every digit tried, "
            "but algebra could not prove that, and digits alone cannot."
        )
    if verdict == Verdict.EFFICIENT:
        if study.rate == 0:
            return "The event is not rare, and the weights stay bounded on it."
        if len(study.nearest) == 1:
            return (
                f"{x} is a dominating point: the whole region lies beyond it, so under its twist "
                "no weight on the event exceeds exp(−n · rate)."
            )
        if all(study.twist_at(point) in thetas for point in study.nearest):
            low, high = map(brief, study.nearest)
            return (
                f"The half-spaces x ≤ {low} and x ≥ {high} cover the region, and each has its own "
                "twist in the mixture (Sadowsky and Bucklew, 1989)."
            )
        return (
            "No point dominates, but the far side of the region is too unlikely to matter, even "
            "with its large weights (Dieker and Mandjes, 2005, Corollary 1)."
        )
    if worst.value == -oo and all(theta.is_infinite for theta in thetas):
        return f"It always draws the edge of the support, so it never visits the region near {x}."
    if worst.value == -oo:
        return (
            f"The weights grow as x → {x} faster than the tail of the law decays, so the moment "
            "is infinite for every n."
        )
    if not any(thetas):
        return "Without a change of measure, about 1/p samples are needed to see the event once."
    if single and len(study.points) == 2:
        return (
            "The region has two minimisers, and one twist cannot serve both "
            "(Dieker and Mandjes, 2005, Theorem 3)."
        )
    if worst.point in study.nearest and len(study.nearest) == 1:
        return (
            f"Only the twist {brief(study.twist[0])}, whose mean is the minimiser {x}, can be "
            "efficient (Dieker and Mandjes, 2005, Theorem 3)."
        )
    source = "Corollary 1" if single else "after Corollary 1"
    return (
        f"Sums near x = {x} are seldom drawn and carry huge weights, which dominate the variance "
        f"(Dieker and Mandjes, 2005, {source})."
    )


def _aimed_at(study: LineStudy, candidates: Sequence[Candidate]) -> Plan:
    points = [c.point for c in candidates if not c.point.is_infinite]
    return Twists.of([(study.twist_at(x),) for x in points])


def judge_twists(
    study: LineStudy,
    thetas: Sequence[Expr],
    moment: Expr,
    weights: Sequence[float] | None = None,
    candidates: Sequence[Candidate] | None = None,
) -> Judgement:
    """The r-th moment decays at the infimum over the region of the scheme's exponent."""
    candidates = candidates or TwistExponent(study, thetas, moment).candidates()
    verdict, evidence, worst = judged(candidates, moment * study.rate)
    biased = worst.value == -oo and all(theta.is_infinite for theta in thetas)

    def plan(size: Size) -> Plan:
        if biased:
            raise InputError(
                "An infinite twist misses part of this event, so its estimate would be too low. "
                "Use the scheme mixture."
            )
        return Twists.of([(theta,) for theta in thetas], weights)

    hidden = verdict != Verdict.EFFICIENT and not (
        worst.value.is_infinite or worst.point.is_infinite
    )
    judgement = Judgement(
        verdict=verdict,
        moment_rate=moment * study.rate if verdict == Verdict.EFFICIENT else worst.value,
        evidence=evidence,
        reason=_reason(study, verdict, thetas, worst),
        plan=plan,
        probe=(lambda size: _aimed_at(study, candidates)) if hidden else None,
        parameter=tuple(thetas),
        witness=(worst.point,),
        separation=study.next_above(worst.value, [c.value for c in candidates]),
    )
    return with_end_states(judgement, study.law, map(study.twist_at, study.nearest), moment)


def _checked(study: LineStudy, theta: Sequence[Expr]) -> Expr:
    if len(theta) != 1:
        raise InputError(f"A twist of {study.law} is one number, but {len(theta)} are given.")
    study.law.require_twist(theta)
    same = (own for own in map(study.twist_at, study.nearest) if own == theta[0])
    return next(same, theta[0])


def plain_verdict(study: LineStudy, scheme: Plain, moment: Expr) -> Judgement:
    """Every moment of an indicator is the probability itself."""
    if study.rate == oo:
        return impossible()
    candidates = [Candidate(x, rate, covered=rate == 0) for x, rate in study.rates.items()]
    judgement = judge_twists(study, [ZERO], moment, candidates=candidates)
    return replace(judgement, evidence=Evidence.PROOF, parameter=())


def _sadowsky(study: LineStudy, judgement: Judgement) -> Step:
    """Theorem 2 of Dieker and Mandjes (2005), which assumes more than their own Corollary 1."""
    domain = study.law.domain
    if not (domain.low.is_infinite and domain.high.is_infinite):
        answer = "does not apply: it needs Λ finite everywhere"
    elif study.rate == 0 or study.twist[0].is_infinite:
        answer = "does not apply: it needs a rare event and a finite twist"
    else:
        answer = {Verdict.EFFICIENT: "holds", Verdict.INEFFICIENT: "fails"}.get(
            judgement.verdict, "undecided"
        )
    return Step("sadowsky", "Sadowsky's sufficient condition", answer)


def twist_verdict(study: LineStudy, scheme: Twist, moment: Expr) -> Judgement:
    theta = scheme.theta and _checked(study, scheme.theta)
    if study.rate == oo:
        return impossible()
    judgement = judge_twists(study, [study.twist[0] if theta is None else theta], moment)
    return replace(judgement, steps=(_sadowsky(study, judgement),)) if moment == 2 else judgement


def best_twist_verdict(study: LineStudy, scheme: BestTwist, moment: Expr) -> Judgement:
    """Twist towards the minimiser, until the other side of the region weighs as much."""
    if len(study.nearest) < 2:
        return study.judgement(Twist(), moment)
    (a, rate_a), (b, rate_b) = study.rates.items()
    chord = ZERO if len(study.points) == 2 else (rate_a - rate_b) / ((moment - 1) * (b - a))
    side = order(study.twist[0], ZERO)
    if side * order(chord, study.twist[0]) >= 0:
        return study.judgement(Twist(), moment)
    near, far = (a, b)[::-side]
    value = study.rates[near] + (moment - 1) * (chord * near - study.law.cgf_at(chord))
    judgement = judge_twists(
        study, [chord], moment, None, [Candidate(x, value) for x in (far, near)]
    )
    reason = (
        f"The best single twist balances the two sides of the region, at x = {brief(a)} and "
        f"x = {brief(b)}, and serves neither fully (Dieker and Mandjes, 2005, Theorem 3)."
    )
    return (
        replace(judgement, reason=reason) if judgement.verdict == Verdict.INEFFICIENT else judgement
    )


def _shares(study: LineStudy, size: Size) -> list[float]:
    """Each side's share of the probability, with a floor that keeps every weight bounded."""
    exponents = [to_float(size.n * (rate - study.rate)) for rate in study.rates.values()]
    return list(shares(exponents, 0.1).tolist())


def mixture_verdict(study: LineStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    if scheme.times:
        raise InputError("A sample mean has no crossing times. Write mixture([θ1, θ2]).")
    given = [_checked(study, theta) for theta in scheme.twists or ()]
    if study.rate == oo:
        return impossible()
    if given:
        weights = scheme.weights and [
            to_float(w / sympy.Add(*scheme.weights)) for w in scheme.weights
        ]
        return judge_twists(study, given, moment, weights)
    thetas = [study.twist_at(x) for x in study.nearest]
    cover = [Candidate(x, moment * rate, covered=True) for x, rate in study.rates.items()]
    judgement = judge_twists(study, thetas, moment, candidates=cover)
    return replace(
        judgement, plan=lambda size: Twists.of([(t,) for t in thetas], _shares(study, size))
    )
