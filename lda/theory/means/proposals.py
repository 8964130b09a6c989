"""The verdict for drawing the summands from any law (Sadowsky and Bucklew, 1989, section 3)."""

from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, is_zero, order
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Infimum
from lda.calculus.integration.piece import X
from lda.calculus.univariate.minima import PointValue
from lda.errors import InputError, UnsupportedError
from lda.models.core.cumulant import THETA, written_interval
from lda.models.core.law import Law
from lda.models.core.measure import Measure
from lda.models.proposals.ratio import Cell, cells, ratio_measure
from lda.problems.plans import Drawn, Plan, Size, portable
from lda.problems.schemes import Plain, Proposal
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.judge import conclude
from lda.theory.means.study import LineStudy
from lda.theory.means.twists import judge_twists


def _require_support(
    study: LineStudy, proposal: Law, found: Sequence[Cell], statistic: Expr
) -> None:
    """Any value can occur in a sum that lands in the region, unless that is one edge atom."""
    for cell in (cell for cell in found if cell.other == -oo):
        missed = Measure.of([cell.piece], [statistic], normalised=False).support.means
        edge = study.twist[0].is_infinite and study.line.is_only(study.nearest[0])
        if not edge or study.nearest[0] in missed:
            holds = cell.piece.step is not None
            where = Interval.closed if holds else Interval
            raise InputError(
                f"The proposal {proposal} misses part of the law's support "
                f"({written_interval(where(cell.piece.low, cell.piece.high), 'x')}), which the "
                "event can use, so its estimate would be too low. Choose one that covers it."
            )


def _as_twist(law: Law, proposal: Law, found: Sequence[Cell], statistic: Expr) -> Expr | None:
    """The θ for which log(q/p) − θ·g is one constant, if there is one."""
    if any(cell.other == -oo for cell in (*found, *cells(proposal, law))):
        return None
    slopes, points = [], []
    for cell in found:
        for part in Measure.of([cell.piece], [statistic]).parts:
            g, ratio = part.statistics[0], cell.log_ratio
            if part.piece.is_atom:
                g, ratio = (f.xreplace({X: part.piece.low}) for f in (g, ratio))
            points.append((g, ratio))
            slopes += [sympy.cancel(ratio.diff(X) / g.diff(X))] if g.has(X) else []
    first = points[0]
    slopes += [
        (r - first[1]) / (g - first[0]) for g, r in points if not slopes and order(g, first[0])
    ]
    if not slopes or slopes[0].has(X):
        return None
    rests = [sympy.expand(ratio - slopes[0] * g) for g, ratio in points]
    return slopes[0] if all(not r.has(X) and is_zero(r - rests[0]) for r in rests) else None


def _as_twist_of_cgf(law: Law, proposal: Law) -> Expr | None:
    """Without densities: the twist that has the proposal's mean, if it also has its Λ."""
    if not (is_closed(law.cgf + proposal.cgf) and proposal.mean.is_finite):
        return None
    theta = law.twist_at(proposal.mean)
    if theta.is_infinite:
        return None
    rest = proposal.cgf - law.cgf.xreplace({THETA: THETA + theta}) + law.cgf_at(theta)
    return theta if is_zero(rest.diff(THETA)) else None


def _local_minima(study: LineStudy, measure: Measure) -> list[PointValue]:
    """The conjugate of log ∫ exp(α·g) pʳ/qʳ⁻¹ is convex, and least where α = 0."""
    if measure.convergence is None:
        return [PointValue(study.nearest[0], -oo)]
    free = measure.mean_at(ZERO)
    if free.has(sympy.nan):
        free = study.nearest[0]
        return [PointValue(free, -measure.cgf_at(ZERO))]
    return [
        PointValue(x, -measure.cgf_at(ZERO) if x == free else measure.rate_at(x))
        for x in study.line.around(free)
    ]


def proposal_verdict(study: LineStudy, scheme: Proposal, moment: Expr) -> Judgement:
    proposal = scheme.law
    law, (statistic,) = study.problem.draws(proposal)
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    try:
        found = cells(law, proposal)
    except UnsupportedError:
        if statistic != X or (theta := _as_twist_of_cgf(law, proposal)) is None:
            raise
    else:
        _require_support(study, proposal, found, statistic)
        theta = _as_twist(law, proposal, found, statistic)
    if theta is not None:
        judgement = judge_twists(study, [(theta,)], moment)
        return replace(judgement, reason=f"This is the twist {brief(theta)}. {judgement.reason}")
    measure = ratio_measure(law, proposal, [statistic], moment)
    exponent = Infimum.among(_local_minima(study, measure))
    conclusion = theorems.proposal_criterion(exponent, moment * study.rate)
    judgement = conclude(study, moment, conclusion, lambda size: Drawn(proposal), [])

    def probe(size: Size) -> Plan:
        return Drawn(proposal, portable([measure.twist_at(*conclusion.witness)]))

    is_finite = not any(x.is_infinite for x in (exponent.value, *conclusion.witness))
    return replace(
        judgement, probe=probe if is_finite else None, separation=study.separation_of(exponent)
    )
