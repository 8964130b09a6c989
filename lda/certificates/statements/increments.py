"""What the statements about sums of increments share: Λ in blocks, and the meaning of a twist."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from sympy import Expr

from lda.certificates.exact import side
from lda.certificates.exponent import Block, Point
from lda.certificates.minimiser import Stationary
from lda.certificates.records import require
from lda.certificates.statement import Claim, Shown, Statement, efficient
from lda.models.core.increments import Increments
from lda.models.laws.vectors import Independent
from lda.models.markov.additive import Markov
from lda.problems.problem import Problem
from lda.problems.schemes import BestTwist, Sequential, Twist, TwistMixture


def _blocks(law: Increments) -> Iterator[Block]:
    first = 0
    for part in law.parts if isinstance(law, Independent) else [law]:
        axes = tuple(range(first, first + part.dimension))
        is_regular = part.independent or (
            part.dimension == 1 and all(map(part.has_regular_end, (-1, 1)))
        )
        yield Block(part, axes, is_regular)
        first += part.dimension


def is_same(first: Sequence[Expr], second: Sequence[Expr]) -> bool:
    return all(side(a, b) == 0 for a, b in zip(first, second, strict=True))


class IncrementStatement(Statement):
    """For independent draws, or a finite chain, whose end states change a weight by a bounded
    factor (Bucklew, Ney and Sadowsky, 1990).
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert isinstance(problem.model, Increments)
        self.law = problem.model

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        is_covered = self.law.independent or isinstance(self.law, Markov)
        require(is_covered, "certificates cover independent draws and finite chains only")
        return tuple(_blocks(self.law))

    def twist(self, at: Stationary) -> Point:
        return tuple(map(at.dual, range(self.law.dimension)))

    def cgf(self, theta: Point) -> Expr:
        require(not any(part.is_infinite for part in theta), "an infinite twist has no exponent")
        parts = [(block, [theta[i] for i in block.axes]) for block in self.blocks]
        require(all(block.admits(at) for block, at in parts), "a twist is outside the domain of Λ")
        return sum(block.value(at) for block, at in parts)

    def resolved(self, claim: Claim) -> Claim:
        scheme, twists = claim.scheme, claim.twists
        require(
            all(len(theta) == self.law.dimension for theta in twists), "a twist has the wrong size"
        )
        if isinstance(scheme, Twist | Sequential) and scheme.theta is not None:
            twists = [tuple(scheme.theta)]
        elif isinstance(scheme, TwistMixture) and scheme.twists:
            twists = list(map(tuple, scheme.twists))
        elif isinstance(scheme, Twist | Sequential | BestTwist):
            own = [self.twist(at) for at in claim.rate.contenders]
            require(
                len(twists) == 1 and any(is_same(twists[0], theta) for theta in own),
                "the twist is not that of a minimiser",
            )
        else:
            require(isinstance(scheme, TwistMixture) or not twists, "this scheme takes no twist")
        require(
            all(len(theta) == self.law.dimension for theta in twists), "a twist has the wrong size"
        )
        return replace(claim, twists=[self._as_own(theta, claim) for theta in twists])

    def _as_own(self, theta: Point, claim: Claim) -> Point:
        """A twist that equals a minimiser's is written as that one, so that the two cancel."""
        own = (self.twist(at) for at in claim.rate.bracket.minimisers)
        return next((twist for twist in own if is_same(twist, theta)), theta)


def dominating_points(statement: IncrementStatement, claim: Claim) -> Shown:
    """If on each piece the Lagrangian at a twist of the scheme is at least the rate, no weight on
    the event exceeds exp(−n · rate) by more than a constant (Sadowsky and Bucklew, 1989). It holds
    where the weight ends with the event, as it does for a sample mean.
    """
    bracket = claim.rate.bracket
    require(len(bracket.dominating) == len(bracket.floors), "a piece has no dominating point")
    is_held = all(statement.twist(at) in claim.twists for at in bracket.dominating)
    require(is_held, "the scheme lacks the twist of a dominating point")
    require(claim.rate.is_exact, "the rate is not attained")
    return efficient(claim)
