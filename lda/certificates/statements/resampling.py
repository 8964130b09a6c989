"""Sequential importance sampling with resampling (Chan and Lai, 2011, section 3).

The weights of a path multiply to exp(V), with V = max θ·S − k·Λ(θ) over a set M of twists. If
V ≥ n · rate on the event, a group's estimate is at most exp(−n · rate) times the product of its
mean weights. That product has a subexponential r-th moment if the groups grow with n, M is compact,
and r·M lies in the domain of Λ, which is what their Lemma 2 uses of condition (C2).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr, oo

from lda.calculus.formulas.curvature import constant_hessian
from lda.certificates.exponent import Block, Point
from lda.certificates.records import require
from lda.certificates.statement import Claim, Shown, Theorem, efficient, exactly
from lda.certificates.statements.increments import IncrementStatement
from lda.models.proposals.vector_ratio import is_entire, spans
from lda.problems.resampling import Resampling
from lda.problems.schemes import Scheme, Twist

ONE_TWIST, RUNNING_TWIST = "resampling by one twist", "resampling by the running twist"


def _scheme(statement: IncrementStatement, claim: Claim) -> Resampling:
    """The hypotheses that do not depend on M. Where the event is not rare, nothing is resampled."""
    scheme = claim.scheme
    require(isinstance(scheme, Resampling), "the scheme is not resampling")
    assert isinstance(scheme, Resampling)
    require(statement.blocks and claim.rate.is_exact, "the rate is not attained")
    if not claim.rate.is_zero:
        require(scheme.particles is None, "the groups do not grow with n")
        require(scheme.drift is None, "a given drift function is not proved positive")
    return scheme


def _weight_blocks(
    statement: IncrementStatement, scheme: Resampling, moment: Expr
) -> Iterator[Block]:
    """Where these are finite at r·θ, a weight has an r-th moment: Λ, or under a proposal q that
    covers the law, log ∫ exp(α·x) pʳ/qʳ⁻¹.
    """
    if scheme.proposal is None:
        yield from statement.blocks
        return
    parts = statement.problem.factors(scheme.proposal)
    for part, span in zip(parts, spans(parts), strict=True):
        power = part.power(moment)
        require(power, "no twist gives pʳ/qʳ⁻¹ a finite mass")
        assert power is not None
        yield Block(power.shape, tuple(range(span.start, span.stop)))


def one_twist(
    dominates: Theorem,
    twisted: Callable[[Point], Scheme],
    statement: IncrementStatement,
    claim: Claim,
) -> Shown:
    """Examples 1 to 3: M is one twist, for which a theorem shows that V ≥ n · rate on the event."""
    scheme = _scheme(statement, claim)
    require(claim.rate.contenders, "the rate has no minimiser")
    theta = scheme.theta or statement.twist(claim.rate.contenders[0])
    imitated = statement.resolved(replace(claim, scheme=twisted(theta), twists=()))
    require(dominates(statement, imitated).is_efficient, "the twist does not dominate the event")
    scaled = tuple(claim.moment * part for part in theta)
    for block in _weight_blocks(statement, scheme, claim.moment):
        is_inside = block.admits([scaled[i] for i in block.axes])
        require(is_inside, "r·θ is outside the domain on which the weights have a moment")
    return replace(efficient(claim), parameter=tuple(theta))


def _limits(block: Block, moment: Expr) -> Iterator[Expr]:
    """While the level of M is below all these, M is compact and r·M lies inside the domain."""
    law = block.law
    if len(block.axes) > 1:
        require(constant_hessian(block.formula, law.thetas), "(C2) is not proved for this law")
        return
    for way in (-1, 1):
        if (theta := law.domain.end(way) / moment).is_infinite:
            require(block.has_faces, "Λ* is not known at an end of the support")
            yield oo if law.support.mass(way) == 0 else -sympy.log(law.support.mass(way))
        else:
            require(theta != 0, "a tail is heavy")
            yield theta * block.slopes([theta])[0] - block.value([theta])


def running_twist(
    statement: IncrementStatement, claim: Claim, earliest: Expr = sympy.S.One
) -> Shown:
    """Theorems 1 to 3: M holds the twists whose Λ* is at most the rate over the earliest time at
    which the event can occur. On the event, V is then at least k · min(Λ*, that level) ≥ n · rate.
    """
    scheme = _scheme(statement, claim)
    if not claim.rate.is_zero:
        require(scheme.theta is None, "the weights have one fixed twist")
        require(earliest != 0, "no M is known to serve the first steps")
        if scheme.proposal is not None:
            shapes = (block.law for block in _weight_blocks(statement, scheme, claim.moment))
            require(all(map(is_entire, shapes)), "(C2) is not proved for this proposal")
        level = claim.rate.value.times(1 / earliest)
        limits = (limit for block in statement.blocks for limit in _limits(block, claim.moment))
        require(all(level.is_below(exactly(limit)) for limit in limits), "(C2) does not hold on M")
    return efficient(claim)


def resampling_theorems(
    dominates: Theorem, running: Theorem, twisted: Callable[[Point], Scheme] = Twist
) -> dict[str, Theorem]:
    """For a kind of problem, from its theorem on the scheme that draws under one twist."""
    return {ONE_TWIST: partial(one_twist, dominates, twisted), RUNNING_TWIST: running}
