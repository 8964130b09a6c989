"""The verdict for drawing the summands from any law or chain (Sadowsky and Bucklew, 1989)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, is_zero, order
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief, written_point
from lda.calculus.infimum import Infimum
from lda.calculus.integration.piece import X
from lda.calculus.univariate.minima import PointValue
from lda.errors import InputError, UnsupportedError
from lda.models.core.cumulant import THETA, Cumulant, written_interval
from lda.models.core.law import Law
from lda.models.core.measure import Measure
from lda.models.markov.additive import Markov
from lda.models.proposals.chains import ChainMeasure, RivalChain
from lda.models.proposals.ratio import Cell, cells
from lda.models.proposals.vector_ratio import Scalars
from lda.problems.mean import SampleMean
from lda.problems.plans import Drawn, Plan, Size, portable
from lda.problems.schemes import Plain, Proposal, Twist
from lda.theory import theorems
from lda.theory.efficiency import Judgement
from lda.theory.judge import conclude
from lda.theory.means.mean_study import MeanStudy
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


def _local_minima(study: LineStudy, measure: Cumulant | None) -> list[PointValue]:
    """The conjugate of log ∫ exp(α·g) pʳ/qʳ⁻¹ is convex, and least where α = 0."""
    if measure is None:
        return [PointValue(study.nearest[0], -oo)]
    free = measure.mean_at(ZERO)
    if free.has(sympy.nan):
        free = study.nearest[0]
        return [PointValue(free, -measure.cgf_at(ZERO))]
    return [
        PointValue(x, -measure.cgf_at(ZERO) if x == free else measure.rate_at(x))
        for x in study.line.around(free)
    ]


def moment_measure(problem: SampleMean, proposal: Law | Markov, moment: Expr) -> Cumulant | None:
    """A scalar summand under pʳ/qʳ⁻¹; None if no twist gives that a finite mass."""
    rival = problem.rival(proposal)
    power = (rival or Scalars(*problem.draws(proposal))).power(moment)
    return power.shape if power else None


def _require_likeliest_cycles(study: LineStudy, measure: ChainMeasure, x: Expr) -> None:
    """Of several extreme cycles, the weights may favour one that the start cannot enter at once."""
    for side in (side for side in (-1, 1) if order(x, measure.support.end(side)) == 0):
        if study.law.variance and not (measure.has_regular_end(side) or measure.reaches_end(side)):
            raise UnsupportedError(
                f"At the extreme long-run mean {brief(x)}, the moment of this proposal depends on "
                "n and on the first state. Move the threshold inside."
            )


def _by_exponent(study: LineStudy, proposal: Law | Markov, moment: Expr) -> Judgement:
    measure = moment_measure(study.problem, proposal, moment)
    exponent = Infimum.among(_local_minima(study, measure))
    if isinstance(measure, ChainMeasure):
        _require_likeliest_cycles(study, measure, exponent.minimisers[0].at)
    conclusion = theorems.proposal_criterion(exponent, moment * study.rate, study.law.independent)
    judgement = conclude(study, moment, conclusion, lambda size: Drawn(proposal), [])

    def probe(size: Size) -> Plan:
        """A chain cannot be drawn under an infinite twist, so it aims just inside that end."""
        assert measure is not None
        (x,) = conclusion.witness
        if not study.law.independent and measure.twist_at(x).is_infinite:
            x += (study.law.mean - x) / (2 * size.n + 2)
        return Drawn(proposal, portable([measure.twist_at(x)]))

    is_finite = not any(x.is_infinite for x in (exponent.value, *conclusion.witness))
    return replace(
        judgement, probe=probe if is_finite else None, separation=study.separation_of(exponent)
    )


def as_twisted_chain(
    study: MeanStudy, rival: RivalChain, moment: Expr, by_exponent: Callable[[], Judgement]
) -> Judgement:
    """The chain that is twisted to the one minimiser has the verdict of that twist."""
    if not (len(study.points) == 1 and rival.is_twisted_to(study.points[0])):
        return by_exponent()
    twist = study.judgement(Twist(), moment)
    return replace(
        twist,
        reason=f"This is the twisted chain, for θ = {written_point(study.twist)}. {twist.reason}",
        plan=lambda size: Drawn(rival.rival),
        probe=twist.probe and by_exponent().probe,
    )


def proposal_verdict(study: LineStudy, scheme: Proposal, moment: Expr) -> Judgement:
    by_exponent = partial(_by_exponent, study, scheme.law, moment)
    if rival := study.problem.rival(scheme.law):
        if study.rate == oo:
            return study.judgement(Plain(), moment)
        return as_twisted_chain(study, rival, moment, by_exponent)
    law, proposal, (statistic,) = study.problem.draws(scheme.law)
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
    return by_exponent()
