"""Mixtures of twists in several dimensions: given ones, and ones grown from their witnesses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.infimum import Point
from lda.calculus.optimize.sqp import FloatMinimum
from lda.problems.plans import Plan, Size
from lda.problems.schemes import Twist, TwistMixture
from lda.theory.covering import shares
from lda.theory.efficiency import Judgement, Planner, Verdict
from lda.theory.given import given_weights, require_no_times
from lda.theory.vectors.exponent import TwistExponent, short, twist_at
from lda.theory.vectors.study import VectorStudy
from lda.theory.vectors.twists import judge_twists, standard_twist, twists_plan

_MOST_ADDED = 8
_MOST_ROUNDS = 4


def _distinct(thetas: Sequence[Point]) -> list[Point]:
    kept: dict[Point, Point] = {}
    for theta in thetas:
        kept.setdefault(short([to_float(value) for value in theta], 44), theta)
    return list(kept.values())


def _twist_for(witness: FloatMinimum) -> Point:
    """Where the exponent has no floor, the untwisted law is what bounds the weights."""
    return twist_at(witness, 20) if witness.value > -math.inf else (ZERO,) * len(witness.state.x)


def _grown(study: VectorStudy, moment: Expr) -> tuple[list[Point], TwistExponent]:
    """Add the twists of the witnesses until the gap closes or stops shrinking."""
    minimisers = [m.theta for m in study.minimisers]
    rest = [m for m in study.search.minima if m not in study.search.near_ties()]
    others = [twist_at(m, 20) for m in rest[:_MOST_ADDED]]
    thetas = _distinct(minimisers + others)
    bound, gap, most = to_float(moment * study.rate), math.inf, len(thetas) + _MOST_ADDED
    for rounds in range(_MOST_ROUNDS + 1):
        exponent = TwistExponent(study, thetas, moment)
        minima = [*exponent.never_drawn, *exponent.search.minima]
        witnesses = [m for m in minima if m.value < bound * (1 - 1e-9) or m in exponent.never_drawn]
        gap, before = bound - min((m.value for m in witnesses), default=bound), gap
        if not witnesses or gap > 0.9 * before or rounds == _MOST_ROUNDS:
            break
        worst = [m for m in witnesses if bound - m.value >= gap / 2 or m in exponent.never_drawn]
        added = [_twist_for(m) for m in worst]
        grown = _distinct(
            thetas + [t for t in added if study.law.admits(study.drawable([t], Size(moment))[0])]
        )
        if len(grown) > most or len(grown) == len(thetas):
            break
        thetas = grown
    return thetas, exponent


def _weighted(study: VectorStudy, thetas: Sequence[Point]) -> Planner:
    """Each twist's share of the probability, with a floor that keeps every weight bounded."""
    values = []
    for theta in thetas:
        floats = np.array([to_float(value) for value in theta])
        jet = study.conjugate.jet(finite := np.nan_to_num(floats, posinf=0, neginf=0))
        ends = (
            study.conjugate.endpoint(i, int(np.sign(floats[i])))
            for i in np.flatnonzero(np.isinf(floats)).tolist()
        )
        cost = sum(to_float(side.cost) for side in ends)
        values.append(math.inf if jet is None else finite @ jet[1] - jet[0] + cost)

    def plan(size: Size) -> Plan:
        weights = shares(to_float(size.n) * np.array(values), 0.1)
        return twists_plan(study, thetas, weights.tolist())(size)

    return plan


def mixture_verdict(study: VectorStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    require_no_times(scheme)
    if scheme.twists:
        given = [standard_twist(study, theta) for theta in scheme.twists]
        judgement = judge_twists(study, list(dict.fromkeys(given)), moment)
        return replace(judgement, plan=twists_plan(study, given, given_weights(scheme)))
    if study.rate in (0, oo):
        return study.judgement(Twist(), moment)
    if study.dominating is not None:
        thetas, exponent = _distinct([study.exact(m).theta for m in study.dominating]), None
    else:
        thetas, exponent = _grown(study, moment)
    alone = thetas == [study.minimisers[0].theta]
    judgement = (
        study.judgement(Twist(), moment) if alone else judge_twists(study, thetas, moment, exponent)
    )
    judgement = replace(judgement, plan=_weighted(study, thetas))
    if judgement.verdict != Verdict.INEFFICIENT:
        return judgement
    reason = (
        f"{len(thetas)} twists, added at the witnesses, narrow the gap but do not close it. "
        f"{judgement.reason} The scheme adaptive has no such gap."
    )
    return replace(judgement, reason=reason)
