"""Mixtures over crossing times and twists."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ascending, order, to_float
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Evidence
from lda.errors import InputError
from lda.problems.plans import Size
from lda.problems.schemes import TwistMixture
from lda.problems.walks import Course
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.walks import plans
from lda.theory.walks.exponent import ZERO
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.study import WalkStudy
from lda.theory.walks.verdicts import checked, fixed_twist, judged, plain, stated, stopped_twists


def _over_all_times(study: WalkStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    """Each step's own twist bounds the weight of a crossing there by Chernoff's bound."""
    reason = (
        "Each path picks a crossing time, and is twisted towards it until it crosses. With as many "
        "times as matter at each n, no crossing carries a weight that outweighs its own rarity."
    )
    return Judgement(
        verdict=Verdict.EFFICIENT,
        moment_rate=moment * study.rate,
        evidence=Evidence.PROOF,
        reason=reason,
        plan=lambda size: plans.over_times(study, size),
        parameter=tuple(dict.fromkeys(passage.multiplier for passage in study.passages)),
        witness=(study.passage.at,),
    )


def _aimed_at(study: WalkStudy, time: Expr) -> Expr:
    """The twist under which the walk's mean meets the boundary at that time."""
    holding = [s for s in study.sections if order(s.low, time) <= 0 <= order(s.high, time)]
    if holding and order(time, ZERO) > 0 and time != oo:
        level = ascending([section.level(time) for section in holding])[0]
        theta = study.over_time.parts[0][1].at(time, level).multiplier
        if theta in study.model.domain:
            return checked(study, [theta])
    raise InputError(
        f"No twist takes the walk to the boundary at t = {brief(time)}. Choose times inside the "
        "horizon at which the boundary is within easy reach."
    )


def _with_ends(
    study: WalkStudy,
    thetas: Sequence[Expr],
    times: Sequence[Expr],
    weights: Sequence[float] | None,
    moment: Expr,
) -> Judgement:
    """Each twist ends at its own time. The weight is at most that of any one component."""

    def courses(size: Size) -> list[Course]:
        twists = (plans.usable(study, size, theta) for theta in thetas)
        return [plans.until_time(t, end, size) for t, end in zip(twists, times, strict=True)]

    pairs = ascending(zip(thetas, times, strict=True), key=lambda pair: pair[1])
    cuts = [ZERO, *((a[1] + b[1]) / 2 for a, b in pairwise(pairs)), oo]
    parts = [
        part
        for (theta, end), (low, high) in zip(pairs, pairwise(cuts), strict=True)
        for part in study.fixed_parts(theta, end, moment, low, high)
    ]
    verdict, evidence, worst = judged(study, ExponentOverTime(parts, study.standard), moment)
    if verdict == Verdict.EFFICIENT:
        reason = "At every time, the component that ends nearest to it keeps the weights small."
        judgement = stated(study, verdict, moment * study.rate, reason, courses, weights, worst.at)
        return replace(judgement, evidence=evidence)
    reason = (
        f"A crossing at t = {brief(worst.at)} is too heavy under the nearest component, and the "
        "others' help cannot be bounded. Give only times, or only twists, for a verdict."
    )
    return stated(study, Verdict.UNDECIDED, None, reason, courses, weights, worst.at)


def mixture_verdict(study: WalkStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    thetas = [checked(study, theta) for theta in scheme.twists or ()]
    if study.rate == oo:
        return plain(study, scheme, moment)
    if not (thetas or scheme.times):
        return _over_all_times(study, scheme, moment)
    weights = scheme.weights and [to_float(w / sympy.Add(*scheme.weights)) for w in scheme.weights]
    if not (thetas and scheme.times):
        thetas = thetas or [_aimed_at(study, time) for time in scheme.times or ()]
        judgement = stopped_twists(study, scheme, thetas, moment, weights)
    elif any(time.is_infinite or order(time, ZERO) <= 0 for time in scheme.times):
        raise InputError("The times of a mixture must be positive and finite.")
    elif len(thetas) == 1:
        judgement = fixed_twist(study, scheme, thetas[0], scheme.times[0], moment)
    else:
        judgement = _with_ends(study, thetas, scheme.times, weights, moment)
    return replace(judgement, parameter=tuple(thetas))
