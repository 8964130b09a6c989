"""The verdict for drawing vectors from any law (Sadowsky and Bucklew, 1989, section 3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr, oo

from lda.calculus.infimum import Infimum
from lda.calculus.optimize.branch import Branch
from lda.calculus.optimize.conjugate import Conjugate, Endpoint
from lda.calculus.optimize.kkt import unrefined
from lda.calculus.optimize.multistart import Multistart, infimum
from lda.errors import UnsupportedError
from lda.models.core.law import Law
from lda.models.core.measure import Measure
from lda.models.proposals.chains import RivalChain
from lda.models.proposals.vector_ratio import Factor, Power, spans
from lda.problems.plans import Drawn
from lda.problems.schemes import Plain, Proposal
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.judge import conclude
from lda.theory.means.proposals import as_twisted_chain
from lda.theory.standardised import side_of
from lda.theory.vectors.exponent import in_original_units, twist_at
from lda.theory.vectors.study import VectorStudy


def _conjugate(study: VectorStudy, powers: Sequence[Power]) -> Conjugate:
    """Of log ∫ exp(θ·x) pʳ/qʳ⁻¹."""
    terms, conditions, sides = [], [], list(study.conjugate.sides)
    for power, span in zip(powers, spans([power.shape for power in powers]), strict=True):
        shape = power.shape
        names = dict(zip(shape.thetas, study.law.thetas[span], strict=True))
        terms.append(shape.cgf.xreplace(names) + power.log_scale)
        conditions.append(shape.finite.xreplace(names))
        if isinstance(shape, Measure) and shape.dimension == 1:
            frame = study.standard.frames[span.start]
            sides[span.start] = side_of(shape, frame, -1), side_of(shape, frame, 1)
        elif not isinstance(shape, Law):
            sides[span] = [(Endpoint(low.end), Endpoint(high.end)) for low, high in sides[span]]
    for end in {end for piece in study.pieces for end in piece.pinned.items()}:
        if not sides[end[0]][end[1] > 0].cost.is_finite:
            raise UnsupportedError(
                "This proposal cannot be judged on the edge of the support. Use twist or mixture."
            )
    return study.standard.conjugate_of(sympy.Add(*terms), sympy.And(*conditions), sides)


def proposal_verdict(study: VectorStudy, scheme: Proposal, moment: Expr) -> Judgement:
    parts = study.problem.factors(scheme.law)
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    by_exponent = partial(_by_exponent, study, scheme, parts, moment)
    if isinstance(rival := parts[0], RivalChain):
        return as_twisted_chain(study, rival, moment, by_exponent)
    return by_exponent()


def _by_exponent(
    study: VectorStudy, scheme: Proposal, parts: Sequence[Factor], moment: Expr
) -> Judgement:
    powers = [part.power(moment) for part in parts]
    found = Infimum([replace(unrefined(study.search.minima[0]), value=-oo)])
    if None not in powers:
        conjugate = _conjugate(study, list(filter(None, powers)))
        found = infimum(Multistart(Branch(conjugate, piece) for piece in study.pieces))
    conclusion = theorems.proposal_criterion(
        in_original_units(study, found), moment * study.rate, study.law.independent
    )
    judgement = conclude(study, moment, conclusion, lambda size: Drawn(scheme.law), [])
    if found.value.is_infinite:
        return replace(judgement, witness=())
    theta = twist_at(found.minimisers[0].minimum)
    return replace(
        judgement,
        probe=lambda size: Drawn(scheme.law, study.drawable([theta], size)[0]),
        separation=study.separation_of(found),
    )
