"""The moments of one step's weight: whether they are finite, and how large the second is."""

import math
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import order, to_float
from lda.calculus.arithmetic.implicit import ImplicitFunction
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Point
from lda.calculus.univariate.bisection import bisect
from lda.models.core.cumulant import written_interval
from lda.models.core.increments import Increments
from lda.models.markov.additive import Markov
from lda.models.markov.chain import Chain
from lda.models.proposals.chains import RivalChain
from lda.models.proposals.vector_ratio import Factor, is_entire, log_moment
from lda.theory.resampling.twist_sets import TwistSet
from lda.theory.standardised import Standardised
from lda.theory.twist_rays import even_rays

_MARGIN = 1.05
"""Λ* must exceed the level by this factor on every ray, since the rays miss some directions."""
_FURTHEST = 2.0**40
"""A ray on which Λ is finite this far out is taken to have no end."""
_MOST_DIMENSIONS = 4
"""In more, the rays lie too far apart."""


def _is_entire(law: Increments) -> bool:
    return all(m.domain.low.is_infinite and m.domain.high.is_infinite for m in law.marginals)


def _one_twist(law: Increments, theta: Point, moment: Expr) -> str | None:
    scaled = [moment * t for t in theta]
    if law.admits(scaled):
        return None
    where = f" ({written_interval(law.domain, 'θ')})" if law.dimension == 1 else ""
    return f"{brief(moment)}θ = {', '.join(map(brief, scaled))} lies outside the domain of Λ{where}"


def _interval(twist_set: TwistSet, level: Expr, moment: Expr, domain: Interval) -> str | None:
    """Λ* rises with θ, so r·M lies inside the domain if M ends before the domain's r-th part."""
    law = twist_set.law
    for side in twist_set.sides:
        theta = domain.end(side) / moment
        if theta.is_infinite or not law.admits([theta]):
            continue
        if theta == 0 or order(theta * law.mean_at(theta) - law.cgf_at(theta), level) <= 0:
            return (
                f"condition (C2) fails: M holds θ = {brief(theta)}, and {brief(moment)}θ lies at "
                f"the end of the domain of {'pʳ/qʳ⁻¹' if twist_set.proposed else 'Λ'}"
            )
    return None


def _along_rays(law: Increments, level: float, moment: float) -> str | None:
    """As `_interval`, in floats, along many rays of twists."""
    standard = Standardised(law)
    if standard.rank > _MOST_DIMENSIONS or (law.independent and law.cgf.has(ImplicitFunction)):
        return "condition (C2) could not be checked for this law"
    rays = even_rays(standard, 96 if standard.rank == 2 else 600)
    rays = rays[:, ~standard.conjugate.admits(_FURTHEST * rays)]
    far = np.full(rays.shape[1], math.log(_FURTHEST))
    low, _ = bisect(lambda logs: standard.conjugate.admits(np.exp(logs) * rays), -far, far, 20)
    nearest = np.argsort(low)[: 12 if standard.conjugate.slow else None]
    twists = (np.exp(low) * rays / moment)[:, nearest]
    cgfs, means, _ = standard.jets(twists)
    if ((twists * means).sum(axis=0) - cgfs > _MARGIN * level).all():
        return None
    return (
        f"condition (C2) fails or nearly so: for some θ in M, {moment:g}θ is at the edge of the "
        "domain of Λ"
    )


def _under_proposal(twist_set: TwistSet, level: Expr | None, moment: Expr) -> str | None:
    """A weight has the factor p/q, so the domain of pʳ/qʳ⁻¹ takes the place of that of Λ."""
    light = "the proposal's tail is too light, so that one step's weight has an infinite moment"
    if level is None:
        scaled = [moment * t for t in twist_set.twists[-1]]
        return light if log_moment(twist_set.proposed, scaled, moment) == sympy.oo else None
    powers = [part.power(moment) for part in twist_set.proposed]
    if all(power and is_entire(power.shape) for power in powers):
        return None
    if twist_set.law.dimension > 1 and all(powers):
        return "condition (C2) could not be checked for this proposal"
    if not (all(powers) and powers[0] and powers[0].shape.admits([sympy.S.Zero])):
        return light
    return _interval(twist_set, level, moment, powers[0].shape.domain)


def finiteness(twist_set: TwistSet, moment: Expr) -> str | None:
    """Why r·M may not lie in the domain of Λ, which Chan and Lai's Lemma 2 needs of (C2)."""
    if twist_set.level == math.inf:
        return "no bounded set of twists was found to serve the earliest crossings"
    level = (
        sympy.Rational(twist_set.level) if isinstance(twist_set.level, float) else twist_set.level
    )
    if twist_set.proposed:
        return _under_proposal(twist_set, level, moment)
    if _is_entire(twist_set.law):
        return None
    if level is None:
        return _one_twist(twist_set.law, twist_set.twists[-1], moment)
    if twist_set.law.dimension == 1:
        return _interval(twist_set, level, moment, twist_set.law.domain)
    return _along_rays(twist_set.law, to_float(level), to_float(moment))


def _chain_moment(chain: Markov, theta: Point, proposed: Sequence[Factor]) -> float:
    """E w² from the moves alone, which is large where the twist needs a rare one."""
    graph = chain.chain.graph
    moves, plain = chain.spectrum.floats(theta)[0], chain.chain.floats
    if proposed and isinstance(part := proposed[0], RivalChain):
        plain = part.rival.chain.floats[part.edges]
    visits = Chain(graph, np.maximum(moves, 1e-300)).stationary
    return float((visits[graph.sources] * moves**2 / plain).sum())


def weight_variance(law: Increments, theta: Point, proposed: Sequence[Factor] = ()) -> float:
    """K = E w² − 1 of Chan and Lai's (3.15).

    Where that is infinite, the highest of some lower moments that is finite stands in for it.
    """
    divergence = 0.0
    for power in (sympy.Rational(1, 2**k) for k in range(12)):
        higher = [(1 + power) * t for t in theta]
        found = log_moment(proposed, higher, 1 + power) if proposed else law.cgf_at(*higher)
        if found != sympy.oo:
            divergence = to_float((found - (1 + power) * law.cgf_at(*theta)) / power)
            break
    variance = math.expm1(min(divergence, 700))
    if isinstance(law, Markov):
        return max(variance, _chain_moment(law, theta, proposed) - 1)
    return variance
