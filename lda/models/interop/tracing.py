"""The formula behind a NumPy function, found by passing a symbol through it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from numpy.lib.mixins import NDArrayOperatorsMixin
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import HALF
from lda.calculus.formulas import building
from lda.calculus.integration.closed_forms import log_gamma


def _log_beta(a: Expr, b: Expr) -> Expr:
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


def _comparison(kind: str) -> Callable[[Expr, Expr], Expr]:
    return lambda left, right: building.relation(left, right, kind)


_UFUNCS: dict[str, Callable[..., Expr]] = {
    **building.FUNCTIONS,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "power": building.power,
    "float_power": building.power,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "absolute": sympy.Abs,
    "minimum": sympy.Min,
    "maximum": sympy.Max,
    "less": _comparison("<"),
    "less_equal": _comparison("<="),
    "greater": _comparison(">"),
    "greater_equal": _comparison(">="),
    "equal": _comparison("=="),
    "not_equal": _comparison("!="),
    "bitwise_and": sympy.And,
    "bitwise_or": sympy.Or,
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: sympy.exp(x) - 1,
    "cosm1": lambda x: sympy.cos(x) - 1,
    "logaddexp": lambda x, y: sympy.log(sympy.exp(x) + sympy.exp(y)),
    "xlogy": lambda x, y: x * sympy.log(y),
    "xlog1py": lambda x, y: x * sympy.log(1 + y),
    "expit": lambda x: 1 / (1 + sympy.exp(-x)),
    "ndtr": lambda x: sympy.erfc(-x / sympy.sqrt(2)) * HALF,
    "log_ndtr": lambda x: sympy.log(sympy.erfc(-x / sympy.sqrt(2)) * HALF),
    "gamma": lambda x: sympy.exp(log_gamma(x)),
    "gammaln": log_gamma,
    "beta": lambda a, b: sympy.exp(_log_beta(a, b)),
    "betaln": _log_beta,
}


def recognised(number: float) -> Expr:
    """The number as its decimal, unless it is the float of a simple multiple of π."""
    quarters = round(4 * number / np.pi) if 0 < abs(number) < 13 else 0
    if quarters and number == quarters * np.pi / 4:
        return quarters * sympy.pi / 4
    return building.exact(number, "A constant")


def _formula(value: object) -> Expr:
    if isinstance(value, _Tracer):
        return value.formula
    return recognised(np.asarray(value).item())


class _Tracer(NDArrayOperatorsMixin):
    """Stands in for an array, and records what is done to it."""

    def __init__(self, formula: Expr) -> None:
        self.formula = formula

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **_: object
    ) -> _Tracer:
        operands = list(map(_formula, inputs))
        if ufunc.__name__ not in _UFUNCS and not any(o.free_symbols for o in operands):
            return _Tracer(_formula(ufunc(*map(float, operands))))
        if not ufunc.__name__.startswith("bitwise"):
            operands = list(map(building.as_number, operands))
        return _Tracer(_UFUNCS[ufunc.__name__](*operands))

    def __array_function__(self, function: Any, _: Any, inputs: Any, keywords: Any) -> _Tracer:
        build = {"where": building.choice, "clip": building.FUNCTIONS["clip"]}[function.__name__]
        return _Tracer(build(*map(_formula, inputs)))

    def __bool__(self) -> bool:
        """A branch on the variable raises an error here, so that no wrong formula is recorded."""
        if self.formula.free_symbols:
            raise TypeError("the function branches on its argument")
        return bool(self.formula)


def traced(function: Callable[..., Any], *arguments: Any) -> Expr | None:
    """What the function computes from these arguments, or None if it cannot be followed.

    >>> traced(lambda x, c: np.exp(-c * x**2), sympy.Symbol("x"), 0.5)
    exp(-x**2/2)
    """

    def follow() -> Expr | None:
        inputs = (_Tracer(a) if isinstance(a, Expr) else a for a in arguments)
        try:
            result = function(*inputs)
        except Exception:  # The function is the user's, and may refuse a symbol in any way.
            return None
        return building.as_number(_formula(result))

    return attempt(follow, 3)
