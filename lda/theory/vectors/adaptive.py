"""The adaptive scheme of Dupuis and Wang (2002), through a subsolution.

Each twist θ gives an affine subsolution, and their soft minimum at the scale 1/n is one too. Its
control draws the next step under θ with probability proportional to w · exp(θ·Sₖ − k·Λ(θ)). Those
are the posterior weights of the mixture with weights w, so the whole path has that mixture's law
and Sₙ can be drawn at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sympy import Expr

from lda.calculus.constants import to_float
from lda.models.cumulant import ZERO
from lda.models.law import Law
from lda.problems.plans import Plan, Size, Twists
from lda.problems.schemes import Adaptive, TwistMixture
from lda.problems.vector_plans import Shifts
from lda.theory.means.line_study import LineStudy
from lda.theory.rating import Rating, Verdict
from lda.theory.study import rates
from lda.theory.vectors.control import line_control, vector_control
from lda.theory.vectors.exponent import short
from lda.theory.vectors.net import Net
from lda.theory.vectors.twists import not_rare
from lda.theory.vectors.vector_study import VectorStudy

_REASON = (
    "The twist follows the sum so far towards whichever part of the region is likeliest from "
    "there, by a subsolution of the Isaacs equation (Dupuis and Wang, 2002, section 3)."
)


def _shifts(study: VectorStudy, net: Net) -> Plan:
    """For a normal law, the spare weight goes to the sums that are at least as unlikely as the
    minimiser. That bounds every weight by a polynomial in n times the probability.
    """
    scaled = study.scaled
    used = sorted({i for piece in study.pieces for c in piece.constraints for i in c.used})
    frames = [study.law.frames[i] for i in used]
    units = np.array(
        [to_float(scaled.frames[i].unit / f.unit) for i, f in zip(used, frames, strict=True)]
    )
    hessian = study.conjugate.function.coefficients[2][np.ix_(used, used)]
    broad = net.dimension > 3 or (net.dimension and (net.weights**2).sum() < 1 / 4)
    spare = 0.5 if broad else net.spare
    return Shifts(
        coordinates=tuple(used),
        covariance=hessian * np.outer(units, units),
        thetas=net.thetas[:, used] / units,
        weights=net.weights * (1 - spare) / net.weights.sum(),
        level=to_float(study.rate),
    )


def _plan(study: VectorStudy, size: Size, moment: Expr) -> Plan:
    conjugate, net = study.conjugate, study.net(size, moment)
    if conjugate.function.is_quadratic and not conjugate.stopped and isinstance(study.law, Law):
        return _shifts(study, net)
    thetas = [short(theta) for theta in net.thetas.tolist()]
    spare = [((ZERO,) * study.law.dimension, net.spare)] if net.spare else []
    parts = [*zip(thetas, net.weights.tolist(), strict=True), *spare]
    return Twists.of(study.drawable([theta for theta, _ in parts], size), [w for _, w in parts])


@rates(VectorStudy, Adaptive)
def _adaptive(study: VectorStudy, scheme: Adaptive, moment: Expr) -> Rating:
    if (trivial := not_rare(study)) is not None:
        return replace(trivial, parameter=())
    return Rating(
        verdict=Verdict.EFFICIENT,
        moment_rate=moment * study.rate,
        evidence=study.evidence,
        reason=_REASON,
        plan=lambda size: _plan(study, size, moment),
        witness=study.points[0],
        steps=vector_control(study),
    )


@rates(LineStudy, Adaptive)
def _adaptive_on_line(study: LineStudy, scheme: Adaptive, moment: Expr) -> Rating:
    """On the line the subsolution has one affine piece for each side of the region."""
    rating = study.rating(TwistMixture(), moment)
    if study.rate == 0 or study.rate.is_infinite or rating.verdict != Verdict.EFFICIENT:
        return replace(rating, parameter=())
    return replace(rating, reason=_REASON, parameter=(), steps=line_control(study))
