"""The exponent of a moment, on the line: its infimum over the region."""

from collections.abc import Sequence
from itertools import pairwise

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import greatest, order
from lda.calculus.infimum import Infimum
from lda.calculus.univariate.minima import PointValue
from lda.calculus.univariate.zeros import distinct
from lda.theory.means.study import LineStudy


class LineExponent:
    """Λ*(x) + (r − 1) · max(θ·x − Λ(θ)) over some twists (Dieker and Mandjes, 2005).

    It is convex, so it is least at the points of the region that are nearest to its free minimum.
    """

    def __init__(self, study: LineStudy, thetas: Sequence[Expr], moment: Expr) -> None:
        self.study, self.law, self.power = study, study.law, moment - 1
        self.thetas = thetas
        self._exact: set[Expr] = set()
        self.finite = distinct([theta for theta in thetas if not theta.is_infinite])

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

    def has_own_twist(self, minimum: PointValue) -> bool:
        """Whether the scheme holds this point's own twist, so that its value is r · Λ*."""
        return minimum.at in self._exact

    def _at(self, x: Expr) -> PointValue:
        own = self.study.twist_at(x)
        rate = self.study.rates[x] if x in self.study.rates else self.law.rate_at(x)
        # An infinite twist covers its atom, but not the points of the region that lead up to it.
        if own in self.thetas and (not own.is_infinite or self.study.line.is_isolated(x)):
            self._exact.add(x)
            return PointValue(x, (1 + self.power) * rate)
        highest = greatest(*(self._tangent(theta, x) for theta in self.finite))
        return PointValue(x, rate + self.power * highest)

    def infimum(self) -> Infimum[PointValue]:
        return Infimum.among(self._local_minima() if self.finite else self._atoms_only())

    def _local_minima(self) -> list[PointValue]:
        free, theta = self._free_minimum()
        found = []
        for x in self.study.line.around(free):
            if x == free and theta is not None and x not in self.study.rates:
                # Λ* is needed only through its conjugate here, which is +∞ outside the domain.
                cgfs = self.law.cgf_at(-self.power * theta), self.power * self.law.cgf_at(theta)
                found.append(PointValue(x, -oo if cgfs[0] == oo else -sum(cgfs)))
            elif x.is_infinite:
                found.append(PointValue(x, -oo if any(self.finite) else 0 * self.power))
            else:
                found.append(self._at(x))
        return found

    def _atoms_only(self) -> list[PointValue]:
        """Infinite twists alone never visit the rest of the region, so no moment is finite."""
        ends = [self.law.support.end(1 if theta > 0 else -1) for theta in self.thetas]
        for part in self.study.line.intervals or []:
            if not (part.is_point and any(order(part.low, end) == 0 for end in ends)):
                return [PointValue(part.nearest(self.law.mean), -oo)]
        return [self._at(x) for x in self.study.nearest]
