"""The event that a walk or a process crosses a boundary."""

from typing import Any, Unpack

from sympy import Expr

from lda.calculus.constants import order
from lda.calculus.formulas import symbol
from lda.calculus.implicit import variables
from lda.calculus.parser import expression
from lda.calculus.printing import brief, notation
from lda.errors import InputError
from lda.models.increments import Increments
from lda.models.model import as_model
from lda.problems.problem import Common, Problem, with_statistic

T = symbol("t")


class Crossing(Problem):
    """A walk has Sₖ/n ≥ e(k/n), or a process has Xₜ/√n ≥ e(t), at some time up to the horizon.

    >>> Crossing("Normal(0, 1)", "1 + t").event
    'Sₖ/n ≥ t + 1 at some t = k/n ≤ 1'
    """

    variables = (T,)

    def __init__(
        self,
        law: Any = None,
        boundary: Any = None,
        horizon: Any = 1,
        *,
        process: Any = None,
        statistic: Any = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(**common)
        if (law is None) == (process is None) or boundary is None:
            raise InputError("A crossing needs a boundary, and either a law or a process.")
        model = with_statistic(as_model(process if law is None else law), statistic)
        if isinstance(model, Increments) and model.dimension > 1:
            raise InputError(f"A walk that crosses a boundary is scalar, but {model} is a vector.")
        self.is_walk = isinstance(model, Increments)
        self.model = self._state("law" if self.is_walk else "process", model)
        self.boundary: Expr = self._state("boundary", expression(boundary, "The boundary"))
        self.horizon: Expr = self._state("horizon", expression(horizon, "The horizon"))
        if self.horizon.has(T) or (not variables(self.horizon) and order(self.horizon, 0 * T) <= 0):
            raise InputError(f'The horizon must be positive or "inf", not {brief(self.horizon)}.')
        self._finish()

    @property
    def event(self) -> str:
        path, time = ("Sₖ/n", "t = k/n") if self.is_walk else ("Xₜ/√n", "t")
        until = "" if self.horizon.is_infinite else f" ≤ {notation(self.horizon)}"
        return f"{path} ≥ {notation(self.boundary)} at some {time}{until}"
