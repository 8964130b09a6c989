"""Plans for a walk between two boundaries, from the plans for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.problems.plans import Plan, Size
from lda.problems.walks import Certain, Monitoring, Phase, Schedule, Walks
from lda.theory.sides.band import BandStudy, shares
from lda.theory.sides.study import Side
from lda.theory.walks import plans
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.study import WalkStudy

Band = BandStudy[WalkStudy]


def signed_schedule(schedule: Schedule, sign: int) -> Schedule:
    return tuple(Phase(phase.until, sign * phase.before, sign * phase.after) for phase in schedule)


def _union(parts: Sequence[Monitoring]) -> Monitoring:
    ranges: list[tuple[int, int]] = []
    for first, last in sorted(span for part in parts for span in part.ranges):
        if ranges and first <= ranges[-1][1] + 1:
            ranges[-1] = ranges[-1][0], max(ranges[-1][1], last)
        else:
            ranges.append((first, last))
    bounds = [part.log_left_out for part in parts if part.log_left_out is not None]
    return Monitoring(
        tuple(ranges),
        float(np.logaddexp.reduce(bounds)) if len(bounds) == len(parts) else None,
        max(part.typical for part in parts),
        max(part.span or part.last for part in parts),
    )


def _log_bound(side: Side[WalkStudy], size: Size) -> float:
    """Chernoff's, on the chance of meeting this side. It is 0 where none is known."""
    profile = side.study.profile(size)
    if profile.is_empty or not side.study.model.independent:
        return 0.0
    return float(np.logaddexp.reduce(-profile.floors))


def _matters(study: Band, side: Side[WalkStudy], size: Size) -> bool:
    if side.study.is_impossible(size):
        return False
    near = study.near.study.profile(size)
    return side is study.near or near.is_empty or _log_bound(side, size) > -near.limit


def _monitoring(study: Band, size: Size, skipping: bool, witness: Expr = ZERO) -> Monitoring:
    """Both boundaries are tested at every step at which either may be met."""
    parts = [Monitoring(())]
    for side in (side for side in study.sides if not side.study.is_impossible(size)):
        if skipping and not _matters(study, side, size):
            parts.append(Monitoring((), _log_bound(side, size)))
        else:
            parts.append(plans.monitoring(side.study, size, skipping, witness))
    if len(study.sides) < len(study.problem.sides):  # Nothing is known of the other one.
        parts.append(plans.every_step(to_float(size.n * study.problem.horizon) + 1))
    return _union(parts)


def following(
    study: Band,
    size: Size,
    schedules: Sequence[Schedule],
    weights: Sequence[float] | None,
    skipping: bool,
    witness: Expr = ZERO,
) -> Plan:
    if any(side.study.is_certain for side in study.sides):
        return Certain()
    monitored = _monitoring(study, size, skipping, witness)
    return plans.walks(study.near.study, schedules, weights, monitored)


def _mixed(parts: Sequence[tuple[int, Plan]], log_chances: Sequence[float]) -> Walks:
    """Choose a side's plan, in proportion to its chance."""
    schedules, weights = [], []
    for (sign, plan), share in zip(parts, shares(log_chances).tolist(), strict=True):
        assert isinstance(plan, Walks)
        schedules += [signed_schedule(schedule, sign) for schedule in plan.schedules]
        weights += [share * weight for weight in plan.weights]
    return Walks(tuple(schedules), tuple(weights), Monitoring(()))


def over_times(study: Band, size: Size) -> Plan:
    """Twists that are aimed at as many times as matter, on each side that matters."""
    if any(side.study.is_certain for side in study.sides):
        return Certain()
    sides = [side for side in study.sides if _matters(study, side, size)] or [study.near]
    profiles = [side.study.profile(size) for side in sides]
    mixed = _mixed(
        [(side.sign, plans.over_times(side.study, size)) for side in sides],
        [0.0 if profile.is_empty else -profile.best for profile in profiles],
    )
    return replace(mixed, monitoring=_monitoring(study, size, True))


def probe(
    study: Band, size: Size, exponents: dict[int, ExponentOverTime], fixed: Schedule | None, q: Expr
) -> Plan:
    """Follow the paths that dominate the moment, on each side that has any."""
    parts, chances = [], []
    for side in study.possible:
        exponent, own = exponents[side.sign], fixed and signed_schedule(fixed, side.sign)
        chance = -to_float(size.n * exponent.minimum.value)
        if math.isfinite(chance) and not exponent.minimum.minimisers[0].at.is_infinite:
            parts.append((side.sign, plans.probe(side.study, size, exponent, own, q)))
            chances.append(chance)
    return _mixed(parts, chances)
