"""What sums of dependent increments share."""

import math
from collections.abc import Sequence
from functools import cached_property

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import is_finite, least, to_rational
from lda.calculus.arithmetic.implicit import is_closed, variables
from lda.errors import UnsupportedError
from lda.models.core.increments import Increments

_LARGE_FACTOR = 1000
"""End states that multiply the second moment by more than this draw a warning."""
_LONG_SUM = 10_000


class Dependent(Increments):
    """Λ is the limit of log E exp(θ·Sₙ)/n, and `variance` is that of Var Sₙ/n."""

    independent = False

    @property
    def tilts_whole_sums(self) -> bool:
        """Whether the weights of `sum_stepper` are free of the end states."""
        return False

    @cached_property
    def origin(self) -> Expr:
        """A mean that is found numerically is rounded, since any point near it will do."""
        found = super().origin
        return found if is_closed(found) else to_rational(found, 40)

    def _finite_twist(self, theta: object) -> tuple[Expr, ...]:
        point = self._twist_vector(theta)
        if not is_finite(*point):
            raise UnsupportedError("A chain can be twisted only by a finite θ. Give a large one.")
        if not (self.symbols or any(map(variables, point))):
            self.require_twist(point)
        return point

    def reaches_end(self, side: int) -> bool:
        """Whether the chance that the mean of n meets or passes that end behaves like massⁿ."""
        return False

    def relaxation_time(self, theta: Sequence[Expr]) -> float:
        """About how many steps the twisted chain takes to forget its start."""
        raise NotImplementedError

    def _log_end_moment(self, theta: Sequence[Expr], power: int) -> float | None:
        """log E (r(X₀)/r(Xₙ))^power under the twist, for a large n; None if it is unknown."""
        raise NotImplementedError

    def log_shortfall(self, theta: Sequence[Expr]) -> float:
        """How far a poor start puts log E exp(θ·Sₙ) below n·Λ(θ), if that is known."""
        found = self._log_end_moment(theta, 1)
        return max(-found, 0) if found is not None and math.isfinite(found) else 0

    def log_prefactor(self, theta: Sequence[Expr], power: int = 1) -> float | None:
        unknown = self.period > 1 or not is_finite(*theta)
        inner, outer = (1, power) if self.tilts_whole_sums else (power, 1)
        found = None if unknown else self._log_end_moment(theta, inner)
        return outer * found if found is not None and math.isfinite(found) else None

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        if not is_finite(*theta) or not any(theta) or self.symbols:
            return []
        return self._end_cautions(theta)

    def _end_cautions(self, theta: Sequence[Expr]) -> list[str]:
        """The factor r(X₀)/r(Xₙ) of the weight does not affect any rate, but it may be huge."""
        first, second = (self._log_end_moment(theta, power) for power in (1, 2))
        if first is None or second is None or not second - 2 * first > math.log(_LARGE_FACTOR):
            return []
        digits = (second - 2 * first) / math.log(10)
        size = f"about 1e{digits:.0f}" if math.isfinite(digits) else "a great deal"
        return [
            f"The first and last states can multiply the weights' second moment by {size}, "
            "whatever n is. With too few samples to show that, an estimate tends to be low and "
            "its error bar too short."
        ]

    def edge_cautions(self, theta: Sequence[Expr]) -> list[str]:
        """For an infinite twist, the cautions of the finite one that is drawn in a long sum."""
        if self.symbols or len(theta) != 1 or not theta[0].is_infinite:
            return []
        unbounded = self.support.end(int(sympy.sign(theta[0]))).is_infinite
        return [] if unbounded else self.cautions(self.drawable(theta, _LONG_SUM))

    def drawable(self, theta: Sequence[Expr], count: int) -> tuple[Expr, ...]:
        """For an infinite twist, one under which about one step in `count` leaves the extreme.

        The paths that meet the edge need not all follow the extreme cycles, and a finite twist
        leaves none of them out.
        """
        if not theta[0].is_infinite:
            return tuple(theta)
        side, support = int(sympy.sign(theta[0])), self.support
        gap = least(side * (support.end(side) - self.mean), self.frames[0].unit)
        return (to_rational(self.twist_at(support.end(side) - side * gap / (2 * count + 2)), 24),)
