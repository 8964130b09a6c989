"""A sample mean in any dimension: the theorem of Cramér, or of Gärtner and Ellis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.normal_form import Inequality, clauses
from lda.certificates.exponent import Piece, Point, Term
from lda.certificates.records import require
from lda.certificates.statement import Claim, Shown, Theorem, efficient
from lda.certificates.statements.increments import IncrementStatement, dominating_points
from lda.certificates.statements.resampling import resampling_theorems, running_twist
from lda.problems.mean import SampleMean
from lda.problems.schemes import Adaptive, BestTwist, Twist, TwistMixture

MOST_CELLS = 2000


def subsolution(statement: MeanStatement, claim: Claim) -> Shown:
    """The adaptive scheme follows a subsolution, which exists if Λ is finite near 0 and the
    infimum on the region is that on its interior (Dupuis and Wang, 2002, section 3).
    """
    require(isinstance(claim.scheme, Adaptive), "the scheme is not the adaptive one")
    require(claim.rate.is_exact, "the rate is not attained")
    return efficient(claim)


class MeanStatement(IncrementStatement):
    problem: SampleMean
    theorems: ClassVar[dict[str, Theorem]] = {
        "dominating points": dominating_points,
        "subsolution": subsolution,
        **resampling_theorems(dominating_points, running_twist),
    }

    @cached_property
    def _overshoots(self) -> bool:
        """Whether the mean of a chain may lie just off the set on which Λ* is finite. Then only
        the closure of the event has an upper bound, so a strict inequality excludes nothing.
        """
        return not all(block.has_faces for block in self.blocks)

    def _split(self, condition: Expr, names: Sequence[Expr]) -> list[tuple[Inequality, ...]]:
        found = clauses(condition, names)
        return (
            [tuple(Inequality(g.formula) for g in c) for c in found] if self._overshoots else found
        )

    def _range(self, axis: int) -> Interval:
        means = self.law.marginal(axis).support.means
        return Interval.closed(means.low, means.high) if self._overshoots else means

    @cached_property
    def _clauses(self) -> list[tuple[Inequality, ...]]:
        return self._split(self.problem.region, self.problem.variables)

    def _mentioned(self, constraints: Sequence[Inequality]) -> dict[int, Expr]:
        mentioned = {x for g in constraints for x in g.formula.free_symbols}
        return {i: x for i, x in enumerate(self.problem.variables) if x in mentioned}

    def _piece(self, constraints: Sequence[Inequality], shift: Point, rest: Expr) -> Piece:
        """Λ*(x) + shift·x + rest. A coordinate that no constraint mentions is minimised out."""
        used = self._mentioned(constraints)
        ranges = {x: self._range(i) for i, x in used.items()}
        terms = (Term(sympy.S.One, shift),)
        return Piece(ranges, tuple(constraints), rest, used, terms, self.blocks).reduced()

    def _pieces(self) -> list[Piece]:
        return [self._piece(clause, (ZERO,) * self.law.dimension, ZERO) for clause in self._clauses]

    def moment_pieces(self, claim: Claim) -> list[Piece]:
        """Λ*(x) + (r − 1)·max(θ·x − Λ(θ)) over the twists (Dieker and Mandjes, 2005, Corollary 1),
        on each cell in which one twist attains that maximum.
        """
        is_mixed = isinstance(claim.scheme, Twist | BestTwist | TwistMixture) and claim.twists
        require(is_mixed, f"no exponent is known for the moment of {claim.scheme.name}")
        require(
            len(claim.twists) ** 2 * len(self._clauses) <= MOST_CELLS, "there are too many cells"
        )
        return list(self._cells(claim))

    def _heights(
        self, clause: Sequence[Inequality], twists: Sequence[Point]
    ) -> Mapping[Point, Expr]:
        """The slope θ of each plane θ·x − height that bounds the weights on a clause."""
        return {theta: self.cgf(theta) for theta in twists}

    def _cells(self, claim: Claim) -> Iterator[Piece]:
        power, x = claim.moment - 1, self.problem.variables
        for clause in self._clauses:
            heights = self._heights(clause, claim.twists)
            for theta, height in heights.items():
                walls = [
                    Inequality(
                        sympy.Add(*map(sympy.Mul, map(sympy.Add, theta, (-t for t in other)), x))
                        + heights[other]
                        - height
                    )
                    for other in heights
                    if other != theta
                ]
                yield self._piece(
                    [*clause, *walls], tuple(power * t for t in theta), -power * height
                )
