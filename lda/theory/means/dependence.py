"""Where dependent increments need more than Λ: at the ends of the support, and at small n."""

from collections.abc import Iterable

from sympy import Expr

from lda.calculus.arithmetic.constants import order
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.univariate.solution_sets import solution_set
from lda.errors import UnsupportedError
from lda.models.core.dependent import Dependent
from lda.models.core.increments import Increments

_MEMORIES = 12


def require_regular_ends(region: Expr, law: Increments) -> None:
    """A region that meets an extreme long-run mean only from outside is decided by a few steps."""
    if not isinstance(law, Dependent):
        return
    for side in (-1, 1):
        end = law.support.end(side)
        if end.is_infinite:
            continue
        near = solution_set(region, X, Interval(end - law.spread, end + law.spread))
        touching = any(order(part.end(-side), end) == 0 for part in near)
        inside = any(
            side * order(p.end(-side), end) < 0 <= side * order(p.end(side), end) for p in near
        )
        if not touching or (inside and law.variance != 0) or law.has_regular_end(side):
            continue
        beyond = any(
            order(p.end(-side), end) == 0 and p.holds(-side) and order(p.end(side), end) == side
            for p in near
        )
        if not (beyond and law.variance != 0 and law.reaches_end(side)):
            raise UnsupportedError(
                f"The region only touches the extreme long-run mean {brief(end)}, whose chance "
                "depends on n and on the first state. Move the threshold inside."
            )


def forgotten(law: Increments, twists: Iterable[Point]) -> float:
    """An n past which the start no longer bends log p."""
    if not isinstance(law, Dependent):
        return 0
    return _MEMORIES * max((law.relaxation_time(theta) for theta in twists), default=0)
