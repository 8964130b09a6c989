"""What a queue and an insurer share: a level n, to be reached ever or `within` some time."""

from typing import Any, Self

from sympy import Expr, Integer, oo

from lda.calculus.arithmetic.constants import ZERO, order
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import brief
from lda.errors import InputError
from lda.problems.crossing import Crossing

_LONGEST = Integer(10**30)


class LevelCrossing(Crossing):
    """The boundary is 1, and the horizon is the ratio within/n."""

    within: Expr | None = None

    def _state_within(self, within: object) -> None:
        if within is None:
            return
        time = self.within = self._state("within", expression(within, "within"))
        if not variables(time) and (time == oo or order(time, ZERO) <= 0):
            raise InputError(
                f"within must be a positive, finite number, not {brief(time)}. "
                "For the long run, leave it out."
            )
        if not variables(time) and order(time, _LONGEST) > 0:
            raise InputError(f"within is past the limit of {float(_LONGEST):.0e}. Lower it.")
        self.horizon = time / (self.n or 1)
        self._finish()

    @property
    def is_in_own_units(self) -> bool:
        return self.within is not None

    def sized(self, n: Any) -> Self:
        if self.is_in_own_units and n is None and self.n is None:
            raise InputError(
                "within needs the level n, as the rate is for the ratio within/n. "
                "Give it, as in --n 100, or n = 100 in the problem."
            )
        return super().sized(n)

    def require_values(self) -> None:
        self.sized(None)
        super().require_values()
