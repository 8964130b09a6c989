"""The adaptive scheme of Dupuis and Wang (2002), through a subsolution.

Each twist θ gives an affine subsolution, and their soft minimum at the scale 1/n is one too. Its
control draws the next step under θ with probability proportional to w · exp(θ·Sₖ − k·Λ(θ)). Those
are the posterior weights of the mixture with weights w, so the whole path has that mixture's law
and Sₙ can be drawn at once.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from sympy import Expr

from lda.calculus.arithmetic.constants import order, to_float
from lda.problems.plans import Plan, Shifts, Size, Twists
from lda.problems.schemes import Adaptive, Plain, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.judge import conclude
from lda.theory.means.study import LineStudy
from lda.theory.vectors.control import line_control, vector_control
from lda.theory.vectors.exponent import short, twist_at
from lda.theory.vectors.study import VectorStudy

_ON_THE_LINE = "On the line, the mixture has one twist for each side."
_FITTED = "Where the region is curved or narrow, the mixture also has laws that take its shape."


def _shifts(study: VectorStudy, size: Size, moment: Expr) -> Plan:
    units = to_float(size.n) * study.standard.to_samplers[1][:, None]
    factor, mixture = units * study.normal_map(size).factor, study.defensive_mixture(size, moment)
    return Shifts(tuple(study.used), factor, mixture.law, mixture.cost, to_float(study.rate))


def _plan(study: VectorStudy, size: Size, moment: Expr) -> Plan:
    if study.is_normal:
        return _shifts(study, size, moment)
    thetas, weights = study.cover(size, moment).with_untwisted()
    parts = list(zip(map(short, thetas.tolist()), weights, strict=True))
    parts += [(twist_at(minimum), weight) for minimum, weight in study.narrow_pieces(size)]
    return Twists.of(study.drawable([theta for theta, _ in parts], size), [w for _, w in parts])


def adaptive_verdict(study: VectorStudy, scheme: Adaptive, moment: Expr) -> Judgement:
    if (conclusion := theorems.subsolution(study.rate)) is None:
        plain = study.judgement(Plain(), moment)
        # An event that holds the mean can still be improbable at a small n.
        is_shaped = study.rate == 0 and study.is_normal
        return replace(plain, plan=partial(_shifts, study, moment=moment)) if is_shaped else plain
    plan, twists = partial(_plan, study, moment=moment), study.end_state_twists
    judgement = conclude(study, moment, conclusion, plan, twists, study.points[0])
    reason = f"{judgement.reason} {_FITTED}" if study.is_normal else judgement.reason
    return replace(judgement, parameter=(), reason=reason, steps=vector_control(study))


def _has_only_tails(study: LineStudy) -> bool:
    parts, law = study.line.intervals or [], study.law
    sides = (order(end, law.mean) for end in study.nearest)
    return len(parts) == len(study.nearest) and not any(
        order(part.end(side), law.support.end(side))
        for part, side in zip(parts, sides, strict=True)
    )


def line_adaptive_verdict(study: LineStudy, scheme: Adaptive, moment: Expr) -> Judgement:
    """On the line the subsolution has one affine piece for each side of the region."""
    if (conclusion := theorems.subsolution(study.rate)) is None:
        return study.judgement(Plain(), moment)
    plan, twists = study.judgement(TwistMixture(), moment).plan, study.end_state_twists
    judgement = conclude(study, moment, conclusion, plan, twists, study.points[0])
    steps = line_control(study) if _has_only_tails(study) else ()
    return replace(
        judgement, parameter=(), reason=f"{judgement.reason} {_ON_THE_LINE}", steps=steps
    )
