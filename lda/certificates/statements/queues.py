"""A queue that overflows within a window. Its steady state is a walk's crossing.

The queue overflows if the walk rises by n from one of n·horizon starts, and a factor n changes no
rate. So the pieces are the walk's, with t as the length of the rise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO
from lda.certificates.exact import is_at_least, side
from lda.certificates.exponent import Piece
from lda.certificates.minimiser import Stationary
from lda.certificates.records import require
from lda.certificates.statement import Claim, Shown, Theorem
from lda.certificates.statements import walks
from lda.certificates.statements.increments import IncrementStatement
from lda.problems.schemes import Plain, Sequential, Twist, TwistMixture


def mixture_over_starts(statement: QueueStatement, claim: Claim) -> Shown:
    """Each start has a chance of at least a constant over n. From the one at which the queue was
    last empty, the weight is that of the walk's own mixture.
    """
    shown = walks.mixture_over_times(statement, claim)
    return replace(shown, parameter=next(iter(statement.twists(claim.rate)), ()))


class QueueStatement(walks.WalkStatement):
    theorems: ClassVar[dict[str, Theorem]] = {
        "mixture over starts": mixture_over_starts,
        "saddle point": walks.saddle_point,
        "fastest path": walks.fastest_path,
    }

    def resolved(self, claim: Claim) -> Claim:
        """A twist from the first step weights the idle steps too. The worst path has all the time
        that its rise leaves, and falls in it, as a walk does whose twist lasts to the horizon.
        """
        scheme = claim.scheme
        require(isinstance(scheme, Plain | Twist | Sequential | TwistMixture), "no such scheme")
        if isinstance(scheme, TwistMixture):
            require(not scheme.times, "a queue's mixture takes no times")
            return super().resolved(claim)
        return replace(IncrementStatement.resolved(self, claim), times=[self.problem.horizon])

    def moment_pieces(self, claim: Claim) -> list[Piece]:
        """A mixture's twist may also start too late to count."""
        untwisted = [(ZERO,)] * bool(claim.twists and not claim.times)
        return super().moment_pieces(replace(claim, twists=[*claim.twists, *untwisted]))

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        """A twist that stops at the overflow needs a path that falls first, with no overflow."""
        if not claim.times:
            return super().moment_ceilings(replace(claim, twists=[*claim.twists, (ZERO,)]), at)
        if isinstance(claim.scheme, Twist):
            return [at.value]
        fall = (1 - claim.moment) * claim.twists[0][0]
        is_whole = side(self.time(at), self.problem.horizon) == 0
        block = self.blocks[0]
        stays_empty = block.excludes([fall]) or is_at_least(-block.slopes([fall])[0])
        return [at.value] if side(fall) == -1 and (is_whole or stays_empty) else []
