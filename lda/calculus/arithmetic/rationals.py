"""The operations that take fractions to fractions, on arrays of FLINT's exact fractions."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from flint import fmpq
from numpy.typing import NDArray

from lda.calculus.arithmetic.tape import Tape, folded

Fractions = NDArray[Any]


def _truth(test: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    return lambda values: np.where(test(values, 0), fmpq(1), fmpq(0))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": folded(operator.add),
    "Mul": folded(operator.mul),
    "Min": folded(np.minimum),
    "Max": folded(np.maximum),
    "integer_power": lambda power, base: base**power,
    "Abs": np.abs,
    "floor": np.frompyfunc(lambda value: fmpq(value.floor()), 1, 1),
    "ceiling": np.frompyfunc(lambda value: fmpq(value.ceil()), 1, 1),
    "nonnegative": _truth(operator.ge),
    "positive": _truth(operator.gt),
    "zero": _truth(operator.eq),
    "nonzero": _truth(operator.ne),
    "select": lambda test, value, otherwise: np.where(test != 0, value, otherwise),
}


def exact_values(tape: Tape, point: Sequence[Fractions], size: int) -> Fractions | None:
    """The values of one formula; None unless they are sure to be fractions."""
    fixed = [sympy.S.One if c == sympy.true else c for c in tape.constants]
    if tape.names - _OPERATIONS.keys() or not all(c.is_Rational for c in fixed):
        return None
    constants = [np.array([fmpq(int(c.p), int(c.q))]) for c in fixed]
    try:
        return np.broadcast_to(tape.run(_OPERATIONS, constants, point)[0], size)
    except ZeroDivisionError:
        return None
