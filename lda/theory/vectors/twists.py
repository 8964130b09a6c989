"""Verdicts for plain Monte Carlo, given twists and the best one, in several dimensions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import compare, to_float
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.infimum import Infimum, Point
from lda.calculus.optimize.cutting_planes import Maximin
from lda.calculus.optimize.kkt import RefinedMinimum, unrefined
from lda.errors import InputError
from lda.models.core.cumulant import ZERO
from lda.problems.plans import Plan, Size, Twists
from lda.problems.schemes import BestTwist, Plain, Twist
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.vectors.exponent import (
    TwistExponent,
    aimed_at,
    judged,
    written,
)
from lda.theory.vectors.study import VectorStudy


def plain_plan(study: VectorStudy) -> Callable[[Size], Plan]:
    return lambda size: Twists.of([(ZERO,) * study.law.dimension])


def not_rare(study: VectorStudy) -> Judgement | None:
    """The judgement of every scheme that then changes nothing."""
    if study.rate != 0 and study.rate != oo:
        return None
    return Judgement(
        verdict=Verdict.EFFICIENT,
        moment_rate=study.rate,
        evidence=study.evidence,
        reason="The event is not rare, so no change of measure is needed."
        if study.rate == 0
        else "The event is impossible, so every scheme returns exactly 0.",
        plan=plain_plan(study),
        parameter=study.twist,
        witness=study.points[0] if study.points else (),
    )


def _reason(
    study: VectorStudy, verdict: Verdict, found: Infimum[RefinedMinimum], count: int
) -> str:
    near = (
        written(study.standard.original_point(found.minimisers[0].point))
        if found.minimisers
        else ""
    )
    if verdict == Verdict.UNDECIDED:
        return (
            "No point was found that spoils the moment, but that is not enough: its exponent is "
            f"too flat at {near}, or may fall again far out, and no tolerance shows an equality."
        )
    if verdict == Verdict.EFFICIENT:
        how = {
            "proof": "its Lagrangian is convex on every piece of the region",
            "enclosure": "it rises to second order there, and intervals bound it elsewhere",
            "numerical": "it rises to second order there, and a search found no lower point",
        }[found.evidence]
        return (
            f"No point dominates, but the moment's exponent is least at the minimiser {near}: "
            f"{how} (Dieker and Mandjes, 2005, Corollary 1)."
        )
    if found.value == -oo:
        return (
            "Part of the region is drawn so seldom, against its probability, that the moment is "
            "infinite or grows faster than any exponential."
        )
    unsure = " The gap is the largest that a search found." * (found.evidence == "numerical")
    if count == 1 and (len(study.points) > 1 or any(m.continuum for m in study.minimisers)):
        return (
            "The region has more than one minimiser, and one twist cannot serve them all "
            f"(Dieker and Mandjes, 2005, Theorem 3).{unsure}"
        )
    return (
        f"Sums near {near} are seldom drawn and carry huge weights, which dominate the variance "
        f"(Dieker and Mandjes, 2005, Corollary 1).{unsure}"
    )


def twists_plan(
    study: VectorStudy, thetas: Sequence[Point], weights: Sequence[float] | None = None
) -> Callable[[Size], Plan]:
    return lambda size: Twists.of(study.drawable(thetas, size), weights)


def _shown(study: VectorStudy, thetas: Sequence[Point]) -> tuple[Point, tuple[Step, ...]]:
    """The parameter lists the twists one after another."""
    own = tuple(map(study.standard.original_twist, thetas))
    steps = (Step("twists", "The twists of the mixture", own),) if len(own) > 1 else ()
    return tuple(value for theta in own for value in theta), steps


def _covered(study: VectorStudy, thetas: Sequence[Point], moment: Expr) -> Judgement | None:
    """Efficient, if each piece lies beyond the tangent plane of one of the twists."""
    if study.dominating is None:
        return None
    for minimum in study.dominating:
        if not any(_is_own(study.exact(minimum).theta, theta) for theta in thetas):
            return None
    point = written(study.points[0])
    parameter, steps = _shown(study, thetas)
    return Judgement(
        verdict=Verdict.EFFICIENT,
        moment_rate=moment * study.rate,
        evidence=study.evidence,
        reason=f"{point} is a dominating point: the whole region lies beyond its tangent plane, so "
        "under its twist no weight on the event exceeds exp(−n · rate)."
        if len(thetas) == 1
        else "Half-spaces cover the region, and each has its own twist in the mixture "
        "(Sadowsky and Bucklew, 1989, section 4).",
        plan=twists_plan(study, thetas),
        parameter=parameter,
        witness=study.points[0],
        steps=steps,
    )


def _is_own(own: Point, theta: Point) -> bool:
    """Equal digits are not enough: the two must be proved equal."""
    return all(compare(a, b) == 0 for a, b in zip(own, theta, strict=True))


def judge_twists(
    study: VectorStudy,
    thetas: Sequence[Point],
    moment: Expr,
    exponent: TwistExponent | None = None,
) -> Judgement:
    """The r-th moment decays at the infimum over the region of the scheme's exponent."""
    if study.rate == oo or (study.rate == 0 and not any(map(any, thetas))):
        return replace(plain_verdict(study, Plain(), moment), parameter=_shown(study, thetas)[0])
    if study.rate != 0 and (covered := _covered(study, thetas, moment)) is not None:
        return covered
    found = (exponent or TwistExponent(study, thetas, moment)).infimum()
    exact = all(any(_is_own(m.theta, theta) for theta in thetas) for m in study.minimisers)
    verdict, evidence = judged(study, found, moment, exact)
    hidden = verdict != Verdict.EFFICIENT and not found.value.is_infinite
    parameter, steps = _shown(study, thetas)
    return Judgement(
        verdict=verdict,
        moment_rate=moment * study.rate
        if verdict == Verdict.EFFICIENT
        else None
        if found.value == oo
        else found.value,
        evidence=evidence,
        reason=_reason(study, verdict, found, len(thetas)),
        plan=twists_plan(study, thetas),
        probe=(lambda size: aimed_at(study, found, size)) if hidden else None,
        parameter=parameter,
        witness=study.standard.original_point(found.minimisers[0].point)
        if found.minimisers
        else (),
        steps=steps,
        separation=study.separation_of(found),
    )


def checked(study: VectorStudy, theta: Sequence[Expr]) -> Point:
    if len(theta) != study.law.dimension:
        raise InputError(
            f"A twist of this law is a list of {study.law.dimension} numbers, but got "
            f"{len(theta)}. Write twist([θ1, θ2]), or mixture([[θ1, θ2], [θ1, θ2]])."
        )
    study.law.require_twist(theta)
    return study.standard.standard_twist(theta)


def plain_verdict(study: VectorStudy, scheme: Plain, moment: Expr) -> Judgement:
    """Every moment of an indicator is the probability itself."""
    if (judgement := not_rare(study)) is not None:
        return replace(judgement, parameter=())
    return Judgement(
        verdict=Verdict.INEFFICIENT,
        moment_rate=study.rate,
        evidence=study.evidence,
        reason="Without a change of measure, about 1/p samples are needed to see the event once.",
        plan=plain_plan(study),
        probe=lambda size: aimed_at(study, study.infimum, size),
        witness=study.points[0],
        separation=study.separation,
    )


def twist_verdict(study: VectorStudy, scheme: Twist, moment: Expr) -> Judgement:
    if scheme.theta is not None:
        return judge_twists(study, [checked(study, scheme.theta)], moment)
    return not_rare(study) or judge_twists(study, [study.minimisers[0].theta], moment)


def best_twist_verdict(study: VectorStudy, scheme: BestTwist, moment: Expr) -> Judgement:
    """Only the large-deviations twist can be efficient. Otherwise maximise the moment's rate."""
    usual = study.judgement(Twist(), moment)
    if usual.verdict != Verdict.INEFFICIENT:
        return usual
    best = Maximin(study.conjugate, study.pieces, moment - 1, study.search.minima).maximum()
    reason = (
        "The best single twist balances several parts of the region, and serves none of them "
        "fully (Dieker and Mandjes, 2005, Theorem 3)."
    )
    if best.slack is None:
        judgement = judge_twists(study, [tuple(best.theta)], moment)
        return replace(judgement, verdict=usual.verdict, evidence=usual.evidence, reason=reason)
    # A concave function that is within s of its maximum is within about √s of the maximiser.
    rate, lowest = to_float(study.rate), best.minima[0]
    doubt = 4 * math.sqrt(best.slack / rate)
    error = doubt * float(np.abs(study.search.minima[0].state.theta).max() or 1)
    value = Measured(lowest.value, best.slack + 1e-9 * rate * study.conjugate.numeric)
    found = Infimum(
        [replace(unrefined(lowest), value=value)], [unrefined(m) for m in best.minima[1:]]
    )
    return replace(
        usual,
        moment_rate=value,
        reason=reason,
        plan=twists_plan(study, [tuple(best.theta)]),
        probe=lambda size: aimed_at(study, found, size),
        parameter=study.standard.original_twist([t and Measured(t, error) for t in best.theta]),
        witness=study.standard.original_point(unrefined(lowest, doubt).point),
        separation=study.separation_of(found),
    )
