"""Schemes for a walk, made definite at one n."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.models.core.dependent import Dependent
from lda.problems.boundary import whole_part
from lda.problems.plans import Plan, Size, portable
from lda.problems.walks import Certain, Monitoring, Phase, Schedule, Walks
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.study import WalkStudy

_LONGEST_BLIND = 20_000
_WORTH_PROBING = 10


def every_step(last: float) -> Monitoring:
    steps = _LONGEST_BLIND if math.isinf(last) else int(last)
    return Monitoring(((1, steps),), None if math.isinf(last) else -math.inf, steps)


def monitoring(study: WalkStudy, size: Size, skipping: bool, witness: Expr = ZERO) -> Monitoring:
    """Only an efficient scheme skips steps: another's moment lives where crossings are rarest."""
    independent, profile = study.model.independent, study.profile(size)
    if not independent and (profile.is_empty or study.problem.horizon != oo):
        last = max((section.steps(size.n)[1] for section in study.whole), default=0)
        return replace(every_step(last), log_bound=profile.log_bound)
    beyond = 0.0 if witness.is_infinite else 3 * to_float(witness * size.n)
    if isinstance(study.model, Dependent):
        return profile.monitoring(False, beyond, study.model.log_shortfall([profile.likeliest]))
    return profile.monitoring(skipping, beyond)


def usable(study: WalkStudy, size: Size, theta: Expr) -> Expr:
    """The twist; or where no twisted law exists, the one that is best at this n."""
    if theta in study.model.domain:
        return portable([theta])[0]
    return ZERO if study.profile(size).is_empty else study.profile(size).likeliest


def until_crossing(theta: Expr) -> Schedule:
    return (Phase(math.inf, theta),)


def until_time(theta: Expr, time: Expr, size: Size) -> Schedule:
    """The step in which the time falls gets its share of the twist (Dieker and Mandjes, 4.2)."""
    steps, is_whole = whole_part(time * size.n)
    (share,) = portable([theta * (time * size.n - steps)])
    return (Phase(steps, theta, theta), *([] if is_whole else [Phase(steps + 1, share, share)]))


def walks(
    study: WalkStudy,
    schedules: Sequence[Schedule],
    weights: Sequence[float] | None,
    monitored: Monitoring,
) -> Plan:
    if study.is_certain:
        return Certain()
    shares = weights or [1.0] * len(schedules)
    return Walks(tuple(schedules), tuple(share / sum(shares) for share in shares), monitored)


def over_times(study: WalkStudy, size: Size) -> Plan:
    """Twists aimed at as many crossing times as matter at this n."""
    if study.is_certain:
        return Certain()
    profile = study.profile(size)
    twists, weights = ([ZERO], [1.0]) if profile.is_empty else profile.cover()
    return walks(study, list(map(until_crossing, twists)), weights, monitoring(study, size, True))


def probe(
    study: WalkStudy, size: Size, over_time: ExponentOverTime, fixed: Schedule | None, q: Expr
) -> Plan:
    """Follow the paths that dominate the moment: twisted by μ − q·θ, and by −q·θ once crossed."""
    schedules, weights = [], []
    for passage in over_time.minimum.minima:
        excess = to_float(size.n * (passage.value - over_time.minimum.value))
        if excess > _WORTH_PROBING or passage.at == oo:
            continue
        mu, shift = passage.multiplier, over_time.exponent_of(passage).shift
        pairs = [(phase.until, -q * phase.before) for phase in fixed or ()]
        phases = [
            Phase(end, *(_inside(study, size, t) for t in (mu + fall, fall))) for end, fall in pairs
        ]
        schedules.append(
            (*phases, Phase(math.inf, _inside(study, size, mu if fixed else mu - shift)))
        )
        weights.append(math.exp(-excess / 2))
    return walks(study, schedules, weights, Monitoring(()))


def _inside(study: WalkStudy, size: Size, theta: Expr) -> Expr:
    """The nearest twist that exists, at the distance from an open end that suits this n."""
    domain = study.model.domain
    if theta in domain or theta.is_infinite:
        return usable(study, size, theta)
    end = domain.nearest(theta)
    return portable([end * (1 - 1 / (2 + size.n * study.rate))])[0]
