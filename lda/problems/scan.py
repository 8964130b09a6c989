"""The event that a scan statistic reaches a threshold within a window of sample sizes."""

from functools import cached_property
from typing import Any, Unpack

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import order, sign
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import is_condition
from lda.calculus.formulas.parser import as_list, expression, parse
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.univariate.solution_sets import evaluate, is_defined, tendency
from lda.errors import InputError
from lda.models.core.cumulant import coordinates
from lda.problems.boundary import whole_part
from lda.problems.keys import Keys
from lda.problems.problem import Common, Problem, in_variables


class Scan(Problem):
    """k · g(Sₖ/k) ≥ n at some k from δn to an, where the window is [δ, a]: Chan and Lai's (3.3).

    >>> Scan("Normal(0, 1)", "x**2/2", [0.5, 4]).event
    'k · g(Sₖ/k) ≥ n at some 0.5 ≤ k/n ≤ 4, where g = x**2/2'
    """

    keys = Keys("scan", required=("law", "window"), optional=("statistic",), argument="g")

    def __init__(
        self,
        law: Any,
        g: Any = None,
        window: Any = None,
        *,
        statistic: Any = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(**common)
        if g is None or window is None:
            raise InputError(
                'A scan needs a function and a window, as in scan = "x**2/2", window = [0.5, 4].'
            )
        self.model = self.law = self._increments(law, statistic)
        self.variables = coordinates("x", self.law.dimension)
        self.g: Expr = self._state("scan", self._function(g))
        self.window: tuple[Expr, Expr] = tuple(self._state("window", _ends(window)))
        _require_window(*self.window)
        self._finish()

    def _function(self, g: Any) -> Expr:
        names = ", ".join(map(str, self.variables))
        read = parse(g) if isinstance(g, str) else g
        if is_condition(read):
            raise InputError(
                f"A scan takes a function of {names}, not a comparison: the threshold is n. "
                'Write one such as "x**2/2".'
            )
        stated = in_variables(expression(read, "The scan"), self.variables, self.parameters)
        if variables(stated).isdisjoint(self.variables):
            raise InputError(
                f"The scan {notation(stated)} does not mention the mean. Write it in {names}."
            )
        return stated

    @cached_property
    def continued(self) -> Expr:
        """g, with its limit at an atom on the edge where it is undefined: 0·log 0 is 0."""
        if self.law.dimension > 1:
            return self.g
        (x,), support, branches = self.variables, self.law.support, []
        for side in (-1, 1):
            end = support.end(side)
            if support.mass(side) != 0 and not is_defined(evaluate(self.g, {x: end})):
                limit = tendency(self.g, x, end, -side)
                branches += [] if limit is None else [(limit, side * (x - end) >= 0)]
        return sympy.Piecewise(*branches, (self.g, True)) if branches else self.g

    def steps(self, n: Expr) -> tuple[int, int]:
        """The first and the last k of the window. If it holds no whole number, first > last."""
        (first, exactly), (last, _) = (whole_part(n * end) for end in self.window)
        return first + (not exactly), last

    @property
    def event(self) -> str:
        first, last = map(notation, self.window)
        return f"k · g(Sₖ/k) ≥ n at some {first} ≤ k/n ≤ {last}, where g = {notation(self.g)}"


def _ends(window: Any) -> list[Expr]:
    bare = isinstance(window, str) and "," in window and window.strip()[0] != "["
    if bare:
        window = window.strip()
        enclosed = window[0] == "(" and window[-1] == ")"
        window = f"[{window[1:-1] if enclosed else window}]"
    ends = [expression(end, "An end of the window") for end in as_list(window)]
    if len(ends) != 2:
        raise InputError(f"A window has two ends, as in [0.5, 4], but got {notation(ends)}.")
    return ends


def _require_window(first: Expr, last: Expr) -> None:
    if first.is_infinite or last.is_infinite:
        raise InputError(
            "The window of a scan must be finite. For a walk with no time limit, use a boundary "
            'with horizon = "inf".'
        )
    if not variables(first) and sign(first) != 1:
        raise InputError(f"The window must start above 0, as in [0.5, 4], not at {brief(first)}.")
    if not variables(last - first) and order(first, last) >= 0:
        raise InputError(
            f"The window must end after it starts, but it is [{brief(first)}, {brief(last)}]."
        )
