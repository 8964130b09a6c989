"""Evaluating formulas on NumPy arrays."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.tape import Tape, folded

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def _special(name: str) -> Callable[..., Any]:
    def call(*operands: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*operands)

    return call


def _integer_power(power: int, base: Any) -> Any:
    return np.square(base) if power == 2 else np.power(base, float(power))


_SAME_NAME = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh sign floor"
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    "Add": folded(operator.add),
    "Mul": folded(operator.mul),
    "Min": folded(np.minimum),
    "Max": folded(np.maximum),
    "Pow": np.power,
    "integer_power": _integer_power,
    "Abs": np.abs,
    "ceiling": np.ceil,
    "cot": lambda x: 1 / np.tan(x),
    "coth": lambda x: 1 / np.tanh(x),
    "nonnegative": lambda g: np.greater_equal(g, 0),
    "positive": lambda g: np.greater(g, 0),
    "zero": lambda g: np.equal(g, 0),
    "nonzero": lambda g: np.greater(np.abs(g), 0),
    "select": np.where,
    "gamma": _special("gamma"),
    "loggamma": _special("gammaln"),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}


def float_constant(constant: Expr) -> float:
    if constant in (sympy.true, sympy.false):
        return float(bool(constant))
    return math.nan if constant.has(sympy.nan, sympy.zoo) else to_float(constant)


class FloatFunction:
    """Expressions in some variables, on arrays. An undefined value is nan, and fails every test."""

    def __init__(self, expressions: Sequence[Expr], variables: Sequence[Expr]) -> None:
        self._tape = Tape(expressions, variables)
        self._constants = [np.float64(float_constant(c)) for c in self._tape.constants]

    def __call__(self, point: Sequence[Any] | Array) -> list[Array]:
        with np.errstate(all="ignore"):
            values = self._tape.run(OPERATIONS, self._constants, list(point))
        shape = np.shape(point[0])
        return [v if np.shape(v) == shape else np.broadcast_to(v, shape) for v in values]


def log_sum_exp(terms: Array, axis: int = 0) -> Array:
    """log Σ exp along an axis; a third of the time that SciPy's general version takes."""
    top = terms.max(axis=axis, keepdims=True)
    top[~np.isfinite(top)] = 0
    with np.errstate(divide="ignore", over="ignore"):
        total: Array = np.log(np.exp(terms - top).sum(axis=axis)) + top.squeeze(axis)
    return total


def log1p(w: NDArray[Any]) -> NDArray[Any]:
    """log(1 + w). NumPy's own loses the digits of a small complex number."""
    if not np.iscomplexobj(w):
        return np.asarray(np.log1p(w))
    a, b = w.real, w.imag
    near = np.log1p(np.maximum(a * (2 + a) + b * b, -0.75)) / 2
    if (is_far := ~(np.abs(near) < 0.5)).any():
        near[is_far] = np.log(np.abs(1 + w[is_far]) + 1e-300)
    return np.asarray(near + 1j * np.arctan2(b, 1 + a))
