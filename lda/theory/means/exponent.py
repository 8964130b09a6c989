"""The exponent of a moment, on the line: its infimum over the region, and the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ascending, compare, greatest, order
from lda.calculus.infimum import Evidence
from lda.theory.efficiency import Verdict
from lda.theory.means.study import LineStudy


@dataclass(frozen=True)
class Candidate:
    """A place where the infimum may lie, and the exponent there."""

    point: Expr
    value: Expr
    covered: bool = False
    """Whether the scheme holds this point's own twist. Then its value is r·Λ*, at least r·rate."""


class TwistExponent:
    """Λ*(x) + (r − 1) · max(θ·x − Λ(θ)) over some twists (Dieker and Mandjes, 2005)."""

    def __init__(self, study: LineStudy, thetas: Sequence[Expr], moment: Expr) -> None:
        self.study, self.law, self.power = study, study.law, moment - 1
        self.thetas = thetas
        rising = ascending(theta for theta in thetas if not theta.is_infinite)
        self.finite = rising[:1] + [b for a, b in pairwise(rising) if order(a, b)]

    def _tangent(self, theta: Expr, x: Expr) -> Expr:
        return theta * x - self.law.cgf_at(theta)

    def _free_minimum(self) -> tuple[Expr, Expr | None]:
        """Where it is least on the whole line; and the twist in force, unless that is a kink.

        Each θ·x − Λ(θ) is a tangent of Λ*, so each is the highest somewhere, in the order of θ.
        """
        cgf = self.law.cgf_at
        kinks = [(cgf(b) - cgf(a)) / (b - a) for a, b in pairwise(self.finite)]
        for theta, low, high in zip(self.finite, [-oo, *kinks], [*kinks, oo], strict=True):
            x = self.law.mean_at(-self.power * theta)
            if order(x, low) < 0:
                return low, None
            if order(x, high) <= 0:
                return x, theta
        raise AssertionError("the last stretch is unbounded")

    def at(self, x: Expr) -> Candidate:
        own = self.study.twist_at(x)
        rate = self.study.rates[x] if x in self.study.rates else self.law.rate_at(x)
        # An infinite twist covers its atom, but not the points of the region that lead up to it.
        if own in self.thetas and (not own.is_infinite or self.study.line.is_isolated(x)):
            return Candidate(x, (1 + self.power) * rate, covered=True)
        highest = greatest(*(self._tangent(theta, x) for theta in self.finite))
        return Candidate(x, rate + self.power * highest)

    def candidates(self) -> list[Candidate]:
        if not self.finite:
            return self._atoms_only()
        free, theta = self._free_minimum()
        found = []
        for x in self.study.line.around(free):
            if x == free and theta is not None and x not in self.study.rates:
                # Λ* is needed only through its conjugate here, which is +∞ outside the domain.
                cgfs = self.law.cgf_at(-self.power * theta), self.power * self.law.cgf_at(theta)
                found.append(Candidate(x, -oo if cgfs[0] == oo else -sum(cgfs)))
            elif x.is_infinite:
                found.append(Candidate(x, -oo if any(self.finite) else 0 * self.power))
            else:
                found.append(self.at(x))
        return found

    def _atoms_only(self) -> list[Candidate]:
        """Infinite twists alone never visit the rest of the region, so no moment is finite."""
        ends = [self.law.support.end(1 if theta > 0 else -1) for theta in self.thetas]
        for part in self.study.line.intervals or []:
            if not (part.is_point and any(order(part.low, end) == 0 for end in ends)):
                return [Candidate(part.nearest(self.law.mean), -oo)]
        return [self.at(x) for x in self.study.nearest]


def judged(candidates: Sequence[Candidate], bound: Expr) -> tuple[Verdict, Evidence, Candidate]:
    """Efficient means that no candidate lies below r·rate. Also returns the lowest."""
    lowest = ascending(candidates, key=lambda candidate: candidate.value)[0]
    open_ones = [candidate for candidate in candidates if not candidate.covered]
    signs = [compare(candidate.value, bound) for candidate in open_ones]
    if -1 in signs:
        margin = lowest.value if lowest.value.is_infinite else lowest.value - bound
        return Verdict.INEFFICIENT, Evidence.of_sign(margin), lowest
    if None in signs:
        return Verdict.UNDECIDED, Evidence.NUMERICAL, open_ones[signs.index(None)]
    margins = [c.value - bound for c, sign in zip(open_ones, signs, strict=True) if sign]
    return Verdict.EFFICIENT, Evidence.weakest(*map(Evidence.of_sign, margins)), lowest
