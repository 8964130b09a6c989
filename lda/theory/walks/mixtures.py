"""Mixtures over crossing times and twists."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, ascending, order
from lda.calculus.formulas.printing import brief, written_point
from lda.errors import InputError
from lda.problems.plans import Size
from lda.problems.schemes import Plain, TwistMixture
from lda.problems.walks import Schedule
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.given import given_weights
from lda.theory.judge import Conclusion, conclude
from lda.theory.walks import plans
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.study import WalkStudy
from lda.theory.walks.verdicts import (
    by_criterion,
    conclude_walk,
    fixed_twist,
    stopped_twists,
    walk_twist,
)


def _twist_towards(study: WalkStudy, time: Expr) -> Expr:
    """The twist under which the walk's mean meets the boundary at that time."""
    holding = [s for s in study.sections if order(s.low, time) <= 0 <= order(s.high, time)]
    if holding and order(time, ZERO) > 0 and time != oo:
        level = ascending([section.level(time) for section in holding])[0]
        theta = study.over_time.parts[0][1].at(time, level).multiplier
        if theta in study.model.domain:
            return walk_twist(study, [theta])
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

    def schedules(size: Size) -> list[Schedule]:
        twists = (plans.usable(study, size, theta) for theta in thetas)
        return [plans.until_time(t, end, size) for t, end in zip(twists, times, strict=True)]

    pairs = ascending(zip(thetas, times, strict=True), key=lambda pair: pair[1])
    cuts = [ZERO, *((a[1] + b[1]) / 2 for a, b in pairwise(pairs)), oo]
    parts = [
        part
        for (theta, end), (low, high) in zip(pairs, pairwise(cuts), strict=True)
        for part in study.fixed_parts(theta, end, moment, low, high)
    ]
    found = by_criterion(study, moment, ExponentOverTime(parts, study.standard))
    if found.is_efficient:
        reason = "At every time, the component that ends nearest to it keeps the weights small."
        conclusion = replace(found, reason=reason)
    else:  # That exponent only bounds the mixture's from below.
        reason = (
            f"A crossing at t = {written_point(found.witness)} is too heavy under the nearest "
            "component, and the others' help cannot be bounded. Give only times, or only twists, "
            "for a verdict."
        )
        conclusion = Conclusion(None, reason, witness=found.witness)
    return conclude_walk(study, moment, conclusion, thetas, schedules, weights)


def mixture_verdict(study: WalkStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    thetas = [walk_twist(study, theta) for theta in scheme.twists or ()]
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    if not (thetas or scheme.times):
        twists = list(dict.fromkeys((passage.multiplier,) for passage in study.passages))
        conclusion = theorems.mixture_over_times(is_sequential=True)
        plan = partial(plans.over_times, study)
        return conclude(study, moment, conclusion, plan, twists, (study.time,))
    if not (thetas and scheme.times):
        thetas = thetas or [_twist_towards(study, time) for time in scheme.times or ()]
        return stopped_twists(study, thetas, moment, given_weights(scheme))
    if any(time.is_infinite or order(time, ZERO) <= 0 for time in scheme.times):
        raise InputError("The times of a mixture must be positive and finite.")
    if len(thetas) == 1:
        return fixed_twist(study, thetas[0], scheme.times[0], moment)
    return _with_ends(study, thetas, scheme.times, given_weights(scheme), moment)
