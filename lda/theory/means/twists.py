"""Verdicts for plain Monte Carlo, one twist and mixtures of twists, on the line."""

from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, ascending, order, to_float
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Point
from lda.errors import InputError
from lda.problems.plans import Plan, Size, Twists
from lda.problems.schemes import BestTwist, Plain, Twist, TwistMixture
from lda.theory import theorems
from lda.theory.covering import shares
from lda.theory.efficiency import Judgement, Planner, Step, Verdict, drawing
from lda.theory.given import given_twist, given_weights, require_no_times
from lda.theory.judge import conclude, reconciled
from lda.theory.means.exponent import LineExponent
from lda.theory.means.study import LineStudy


def _probe(study: LineStudy, points: Sequence[Expr]) -> Planner:
    return lambda size: Twists.of([(study.twist_at(x),) for x in points if not x.is_infinite])


def _refused(size: Size) -> Plan:
    raise InputError(
        "An infinite twist misses part of this event, so its estimate would be too low. "
        "Use the scheme mixture."
    )


def plain_verdict(study: LineStudy, scheme: Plain, moment: Expr) -> Judgement:
    conclusion = theorems.plain_monte_carlo(study.rate)
    judgement = conclude(study, moment, conclusion, drawing([(ZERO,)]), [], study.first_point)
    return replace(
        judgement, probe=None if conclusion.is_efficient else _probe(study, study.nearest)
    )


def judge_twists(
    study: LineStudy, twists: Sequence[Point], moment: Expr, weights: Sequence[float] | None = None
) -> Judgement:
    """The r-th moment decays at the infimum over the region of the scheme's exponent."""
    thetas, plan = tuple(theta for (theta,) in twists), drawing(twists, weights)
    if study.rate == oo or not any(thetas):
        return replace(study.judgement(Plain(), moment), parameter=thetas)
    dominating = [((x,), (study.twist_at(x),)) for x in study.nearest]
    if cover := theorems.half_space_cover(dominating, twists):
        return conclude(study, moment, cover, plan, twists, study.first_point)
    exponent = LineExponent(study, thetas, moment)
    found = exponent.infimum()
    conclusion = reconciled(
        theorems.several_minimisers(len(study.points), twists, study.rate)
        or theorems.only_the_minimisers_twist(study.twist[0], twists),
        theorems.twist_criterion(found, moment * study.rate, exponent.has_own_twist),
    )
    is_biased = found.value == -oo and not exponent.finite
    judgement = conclude(study, moment, conclusion, _refused if is_biased else plan, twists)
    probe = _probe(study, ascending(minimum.at for minimum in found.minima))
    return replace(
        judgement,
        probe=probe if conclusion.needs_probe else None,
        separation=study.separation_of(found),
    )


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
    twist = study.twist if scheme.theta is None else given_twist(study.law, scheme.theta)
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    judgement = judge_twists(study, [twist], moment)
    return replace(judgement, steps=(_sadowsky(study, judgement),)) if moment == 2 else judgement


def best_twist_verdict(study: LineStudy, scheme: BestTwist, moment: Expr) -> Judgement:
    """Twist towards the minimiser, until the other side of the region weighs as much."""
    usual = study.judgement(Twist(), moment)
    conclusion = theorems.no_efficient_twist(usual)
    if conclusion is None or len(study.nearest) < 2:
        return usual
    (a, rate_a), (b, rate_b) = study.rates.items()
    chord = ZERO if len(study.points) == 2 else (rate_a - rate_b) / ((moment - 1) * (b - a))
    side = order(study.twist[0], ZERO)
    if side * order(chord, study.twist[0]) >= 0:
        return usual
    near, far = (a, b)[::-side]
    value = study.rates[near] + (moment - 1) * (chord * near - study.law.cgf_at(chord))
    reason = f"{conclusion.reason} The best one balances x = {brief(a)} against x = {brief(b)}."
    conclusion = replace(conclusion, reason=reason, moment_rate=value, witness=(far,))
    judgement = conclude(study, moment, conclusion, drawing([(chord,)]), [(chord,)])
    return replace(judgement, probe=_probe(study, [far, near]))


def _shares(study: LineStudy, size: Size) -> list[float]:
    """Each side's share of the probability, with a floor that keeps every weight bounded."""
    exponents = [to_float(size.n * (rate - study.rate)) for rate in study.rates.values()]
    return list(shares(exponents, 0.1).tolist())


def mixture_verdict(study: LineStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    require_no_times(scheme)
    given = [given_twist(study.law, theta) for theta in scheme.twists or ()]
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    if given:
        return judge_twists(study, given, moment, given_weights(scheme))
    twists = [(study.twist_at(x),) for x in study.nearest]
    judgement = judge_twists(study, twists, moment)
    return replace(judgement, plan=lambda size: Twists.of(twists, _shares(study, size)))
