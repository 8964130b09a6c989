"""Schemes for an overflow within a window, made definite at one n."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.models.markov.additive import Markov
from lda.models.markov.reversal import mixing_time, stationary
from lda.problems.boundary import whole_part
from lda.problems.plans import Size
from lda.problems.queue import Extrapolation, Overflows, Switch
from lda.theory.queues.study import QueueWindow
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.plans import usable
from lda.theory.walks.windows import typical_steps

_CELL_BITS = 16
"""The steps at which a twist can start are weighted in at most 2^this cells."""
_DEFENSIVE = 0.03
"""The share of each of three parts: all starts evenly, the early ones, and no twist at all."""
_FORGOTTEN = 1e-7
"""A queue has settled once all but this share of its overflows, and its chain, ignore time 0."""
_WALK_NEGLECTS = 1e-9


def window(study: QueueWindow, size: Size) -> int:
    return whole_part(study.problem.horizon * size.n)[0]


def from_first_step(study: QueueWindow, size: Size, theta: Expr, is_kept: bool) -> Overflows:
    """One twist from the first step on. If it `is_kept`, it lasts beyond the overflow."""
    steps, theta = window(study, size), usable(study, size, theta)
    drift, n = to_float(study.model.mean_at(theta)), to_float(size.n)
    typical = typical_steps(study, size, min(steps, 1 + n / drift) if drift > 0 else steps)
    return Overflows(steps, typical, theta, theta if is_kept else ZERO)


def _switch(
    steps: int,
    span: float,
    twists: Sequence[Expr],
    weights: Sequence[float],
    worth: Callable[[Array], Array],
) -> Switch:
    """Starts in proportion to their worth. No start has a chance far below 1/steps, and the early
    ones have more, as a chain may begin in a state that is close to overflow.
    """
    bits = max(steps.bit_length() - _CELL_BITS, 0)
    starts = np.arange(0, steps, 1 << bits, dtype=float)
    parts = [np.ones(len(starts)), 1 / np.arange(1, len(starts) + 1), worth(starts) + 1e-300]
    evenly, early, aimed = (part / part.sum() for part in parts)
    chances = np.append(_DEFENSIVE * (evenly + early) + (1 - 3 * _DEFENSIVE) * aimed, _DEFENSIVE)
    return Switch(tuple(twists), tuple(w / sum(weights) for w in weights), chances, bits, span)


def _extrapolation(study: QueueWindow, size: Size, within: int) -> Extrapolation | None:
    """By Chernoff's bound, which for a chain holds up to the ratio of its eigenvector's ends."""
    model, profile = study.model, study.profile(size)
    if profile.is_empty:
        return None
    spread, typical, mixing = 0.0, 0.0, 0
    if isinstance(model, Markov):
        spread = float(np.ptp(model.spectrum.floats([profile.likeliest])[1]))
        typical = stationary(model).log_prefactor([profile.likeliest]) or 0
        mixing = mixing_time(model, _FORGOTTEN, within)
    shortfall = spread - typical + math.log(_WALK_NEGLECTS / _FORGOTTEN)
    longest = profile.monitoring(True, shortfall=shortfall)
    assert longest.log_left_out is not None
    settled = longest.last + mixing
    settled += (within - settled) % model.period
    return Extrapolation(settled, within, longest.log_left_out + spread)


def from_random_start(
    study: QueueWindow, size: Size, thetas: Sequence[Expr], weights: Sequence[float] | None
) -> Overflows:
    """A start is worth the overflows that it leads to. A long window is cut to the time that the
    queue takes to settle and half as much again, whose overflows stand for all later ones.
    """
    profile, within = study.profile(size), window(study, size)
    if not thetas and not profile.is_empty:
        is_own = study.twist[0] in study.model.domain and not study.is_coarse(size)
        thetas, weights = (study.twist, None) if is_own else profile.cover()
    twists = [usable(study, size, theta) for theta in thetas]
    if not any(twists):
        return from_first_step(study, size, ZERO, False)
    later, period = _extrapolation(study, size, within), study.model.period
    settled = steps = within
    if later and within >= 2 * (
        short := later.settled + period * (1 + later.settled // period // 2)
    ):
        settled, steps = later.settled, short
    stretches = (within - settled) / max(steps - settled, 1)
    weight = min(stretches, 1 + math.exp(min(profile.best, 700))) if not profile.is_empty else 0

    def done_in(counts: Array) -> Array:
        if profile.is_empty:
            return np.ones(len(counts))
        chances = (profile.lasts - profile.firsts + 1) * np.exp(profile.best - profile.costs)
        ends = np.append(profile.firsts[0] - 1, profile.lasts)
        return np.asarray(np.interp(counts, ends, np.append(0, chances.cumsum())))

    def worth(starts: Array) -> Array:
        early = done_in(settled - starts)
        return np.asarray(early + weight * (done_in(steps - starts) - early))

    span = profile.monitoring(True).span or steps
    switch = _switch(steps, span, twists, weights or [1.0] * len(twists), worth)
    typical = typical_steps(study, size, steps)
    later = later if steps < within else None
    return Overflows(steps, typical, ZERO, ZERO, switch, later, profile.log_bound)


def probe(
    study: QueueWindow, size: Size, plan: Overflows, exponent: ExponentOverTime, power: Expr
) -> Overflows:
    """Follow the paths that dominate a moment. They rise as the exponent's minimiser says, and at
    all other steps they fall, twisted by −power times the plan's twist.
    """
    passage = exponent.minimum.minimisers[0]
    rise = usable(study, size, passage.multiplier - exponent.exponent_of(passage).shift)
    length = to_float(passage.at * size.n)
    latest, room = plan.steps - length, 1 + math.sqrt(length)
    earliest = latest - room if plan.before != plan.after else 0

    def worth(starts: Array) -> Array:
        return np.asarray((earliest <= starts) & (starts <= latest + room), dtype=float)

    fall = -power * plan.before if -power * plan.before in study.model.domain else ZERO
    switch = _switch(plan.steps, length, [rise], [1.0], worth)
    after = fall if plan.after != 0 else ZERO
    return replace(plan, typical=plan.steps, before=fall, after=after, switch=switch)
