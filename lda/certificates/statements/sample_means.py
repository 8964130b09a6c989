"""What a sample mean has beyond a scan: faces, equations, proposals and the best twist."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.normal_form import Inequality
from lda.calculus.integration.piece import X
from lda.certificates.exact import side
from lda.certificates.exponent import Block, Piece, Point, Term
from lda.certificates.minimiser import Stationary
from lda.certificates.records import require
from lda.certificates.statement import Claim, Enclosure, Shown, Theorem, exactly
from lda.certificates.statements.controls import CONTROL_THEOREMS
from lda.certificates.statements.increments import dominating_points
from lda.certificates.statements.mean_moments import balanced_ceiling, falls_without_limit, mean_of
from lda.certificates.statements.means import MeanStatement
from lda.models.core.support import Support
from lda.models.laws.equations import dependent_coordinates, has_density, lattice_equation
from lda.models.proposals.chains import ChainMeasure, RivalChain
from lda.models.proposals.vector_ratio import Factor, Normals, spans
from lda.problems.controls import Control
from lda.problems.schemes import BestTwist, Proposal, Twist

Face = dict[int, int]
"""The coordinates that lie at their lower (−1) or upper (1) end."""


def narrow_proposal(statement: SampleMeanStatement, claim: Claim) -> Shown:
    """Normal draws about their own mean are independent of it. If pʳ/qʳ⁻¹ is no normal shape, they
    give the weight an infinite moment, on any event of positive probability and for any n > 1.
    """
    whole = statement.factors(claim)
    steps = whole[0].parts if isinstance(whole[0], RivalChain) else whole
    parts = [part for part in steps if isinstance(part, Normals)]
    require(any(part.power(claim.moment) is None for part in parts), "pʳ/qʳ⁻¹ may be finite")
    require(claim.rate.value.ceilings, "the event is not shown to be possible")
    return Shown(False, exactly(-oo))


def twisted_proposal(statement: SampleMeanStatement, claim: Claim) -> Shown:
    """A proposal is the twist of a minimiser if it has the same Λ around 0. An infinite twist is
    the atom at its end of the support.
    """
    require(isinstance(claim.scheme, Proposal) and claim.rate.contenders, "there is no proposal")
    assert isinstance(claim.scheme, Proposal)
    require(statement.law.independent, "the draws are not independent")
    law, proposal, statistics = statement.problem.draws(claim.scheme.law)
    require(list(statistics) == [X], "the proposal does not stand for a scalar summand itself")
    (theta,), (name,) = statement.twist(claim.rate.contenders[0]), law.thetas
    if theta.is_infinite:
        ends = proposal.support.low, proposal.support.high
        is_same = all(side(end, law.support.end(1 if theta == oo else -1)) == 0 for end in ends)
    else:
        excess = proposal.cgf - law.cgf.xreplace({name: name + theta}) + statement.cgf((theta,))
        is_inside = all(side(law.domain.end(way), theta) == way for way in (-1, 1))
        is_same = is_inside and sympy.expand(excess) == 0
    require(is_same, "the proposal is not proved to be the twist of a minimiser")
    return dominating_points(statement, replace(claim, twists=[(theta,)]))


def _on_boundary(at: Stationary) -> Point | None:
    """A point on the line is the zero of any linear constraint that has a multiplier."""
    for g, weight in zip(at.piece.constraints, at.multipliers, strict=True):
        if not variables(slope := g.formula.diff(X)) and side(slope) and side(weight) == 1:
            return (-g.formula.xreplace({X: ZERO}) / slope,) if g.formula.is_polynomial(X) else None
    return None


def _face_of(theta: Point) -> Face:
    return {i: 1 if part == oo else -1 for i, part in enumerate(theta) if part.is_infinite}


class SampleMeanStatement(MeanStatement):
    theorems: ClassVar[dict[str, Theorem]] = {
        **MeanStatement.theorems,
        **CONTROL_THEOREMS,
        "narrow proposal": narrow_proposal,
        "twisted proposal": twisted_proposal,
    }

    @cached_property
    def _supports(self) -> list[Support]:
        return [self.law.marginal(i).support for i in range(self.law.dimension)]

    @cached_property
    def _clauses(self) -> list[tuple[Inequality, ...]]:
        names = self.problem.variables
        region = substitute(self.problem.region, dependent_coordinates(self.law, names))
        found = self._split(region, names)
        if self._overshoots:
            return found
        return [
            tuple(g for g in clause if not self._at_end(g, -1))
            for clause in found
            if not self._is_null(clause)
        ]

    def _is_null(self, clause: Sequence[Inequality]) -> bool:
        """Whether it holds an equation that no mean of a lattice solves, or one that fixes an
        independent coordinate which has a density.
        """
        names, formulas = self.problem.variables, {g.formula for g in clause}
        supports = dict(zip(names, self._supports, strict=True))
        for g in (g for g in formulas if -g in formulas and self.law.independent):
            slopes = (g.diff(names[b.axes[0]]) for b in self.blocks if has_density(b.law))
            if lattice_equation(g, supports) is False or any(
                not variables(s) and side(s) for s in slopes
            ):
                return True
        return False

    def _at_end(self, constraint: Inequality, outward: int) -> Face:
        """The end of one coordinate that a constraint says it reaches (1), or stays within (−1)."""
        used = self._mentioned([constraint])
        if constraint.strict or len(used) != 1:
            return {}
        ((i, x),) = used.items()
        slope = constraint.formula.diff(x)
        way = 0 if variables(slope) else outward * (side(slope) or 0)
        if not way or (end := self._supports[i].end(way)).is_infinite:
            return {}
        return {i: way} if side(constraint.formula.xreplace({x: end})) == 0 else {}

    def _face(self, constraints: Sequence[Inequality]) -> Face:
        """The atoms at ends of the support to which some constraints hold the mean."""
        alone = {b.axes[0] for b in self.blocks if len(b.axes) == 1 and b.has_faces}
        ends = (end for g in constraints for end in self._at_end(g, 1).items())
        return {i: way for i, way in ends if i in alone and self._supports[i].mass(way) != 0}

    def _equations(self, constraints: Sequence[Inequality]) -> frozenset[Expr]:
        """Means of independent lattice draws are dense in these, and each of them in the interior
        of the support has the probability that Λ* gives, along the multiples of some n.
        """
        formulas = {g.formula for g in constraints if not g.strict}
        supports = dict(zip(self.problem.variables, self._supports, strict=True))
        pairs = (g for g in formulas if -g in formulas and self.law.independent)
        return frozenset(g for g in pairs if lattice_equation(g, supports))

    def _piece(
        self,
        constraints: Sequence[Inequality],
        shift: Point,
        rest: Expr,
        blocks: Sequence[Block] = (),
    ) -> Piece:
        used, terms = self._mentioned(constraints), (Term(sympy.S.One, shift),)
        ranges = {x: self._range(i) for i, x in used.items()}
        piece = Piece(ranges, tuple(constraints), rest, used, terms, tuple(blocks or self.blocks))
        piece = replace(piece, equations=self._equations(constraints)).reduced()
        for i, way in self._face(constraints).items():
            piece = piece.at(used[i], self._supports[i].end(way))
        return piece

    def _heights(
        self, clause: Sequence[Inequality], twists: Sequence[Point]
    ) -> Mapping[Point, Expr]:
        """An infinite twist draws only its face, where it saves the cost of staying there. Leaving
        it out for any other clause can only lower the exponent.
        """
        face, heights = self._face(clause), dict[Point, Expr]()
        for theta in (theta for theta in twists if _face_of(theta).items() <= face.items()):
            finite = tuple(ZERO if part.is_infinite else part for part in theta)
            masses = (self._supports[i].mass(way) for i, way in _face_of(theta).items())
            height = self.cgf(finite) + sympy.Add(*map(sympy.log, masses))
            require(
                heights.setdefault(finite, height) == height, "two twists differ only on a face"
            )
        return heights or {(ZERO,) * self.law.dimension: oo}

    def factors(self, claim: Claim) -> list[Factor]:
        """They are refused unless the proposal covers the support of the law."""
        require(isinstance(claim.scheme, Proposal), "the scheme is not a proposal")
        assert isinstance(claim.scheme, Proposal)
        require(claim.scheme.law.is_written_exactly, "the proposal's numbers are saved rounded")
        return self.problem.factors(claim.scheme.law)

    def moment_pieces(self, claim: Claim) -> list[Piece]:
        """For a proposal, the conjugate of log ∫ exp(α·g) pʳ/qʳ⁻¹ (Sadowsky and Bucklew, 1989)."""
        if not isinstance(claim.scheme, Proposal):
            return super().moment_pieces(claim)
        parts, blocks, rest = self.factors(claim), [], ZERO
        for part, span in zip(parts, spans(parts), strict=True):
            power = part.power(claim.moment)
            require(power, "no twist gives pʳ/qʳ⁻¹ a finite mass")
            assert power is not None
            has_faces = not self._overshoots
            if has_faces and isinstance(power.shape, ChainMeasure):
                is_regular = all(map(power.shape.has_regular_end, (-1, 1)))
                require(is_regular, "the start cannot enter the cycles that the weights favour")
            blocks.append(Block(power.shape, tuple(range(span.start, span.stop)), has_faces))
            rest -= power.log_scale
        shift = (ZERO,) * self.law.dimension
        return [self._piece(clause, shift, rest, blocks) for clause in self._clauses]

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        """A point counts only if no twist that draws it can have been left out of its exponent."""
        faces = list(filter(None, map(_face_of, claim.twists)))
        if not faces:
            return [-oo if self.law.independent and falls_without_limit(at) else at.value]
        alone = {b.axes[0] for b in self.blocks if len(b.axes) == 1 and self.law.independent}
        varying = {i for i in alone if side(self._supports[i].low, self._supports[i].high) == -1}
        own = _face_of(self.twist(at)).items()
        is_off = all(face.keys() <= varying and not face.items() <= own for face in faces)
        return [at.value] * is_off

    def _twist_of(self, scheme: Proposal, claim: Claim) -> Point | None:
        """That of the one minimiser, if the proposal is the twisted chain with that mean."""
        rival, points = self.problem.rival(scheme.law), claim.rate.contenders
        if not (rival and len(points) == 1 and rival.is_twisted):
            return None
        (at,) = points
        exact = _on_boundary(at) if self.law.dimension == 1 else None
        return self.twist(at) if rival.is_twisted_to(exact or tuple(mean_of(self, at))) else None

    def resolved(self, claim: Claim) -> Claim:
        """With weights in place of times, any one twist may stand for the best."""
        if isinstance(claim.scheme, Control) and (twist := claim.scheme.as_twist):
            claim = replace(claim, scheme=twist)
        if isinstance(claim.scheme, Proposal) and (theta := self._twist_of(claim.scheme, claim)):
            claim = replace(claim, scheme=Twist(), twists=[theta])
        if not (isinstance(claim.scheme, BestTwist) and claim.times):
            return super().resolved(claim)
        require([len(theta) for theta in claim.twists] == [self.law.dimension], "no twist is given")
        return claim

    def of_best(self, claim: Claim, shown: Shown) -> Shown:
        """The best twist does as well as this one, and no better than the weighted points allow."""
        if shown.is_efficient or not claim.times:
            return super().of_best(claim, shown)
        value = Enclosure(shown.moment_rate.floors, (balanced_ceiling(self, claim, shown.points),))
        is_below = value.is_below(claim.rate.value.times(claim.moment))
        return Shown(False if is_below else None, value, False, shown.moment_has_boxes)
