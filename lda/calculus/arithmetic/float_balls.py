"""Balls with float midpoints and radii, for a formula on a million points at once.

They are rigorous, and rest only on the rounding of +, −, ×, / and √ in IEEE 754: NumPy's own exp
has no proved error, and its log serves only as a guess. A ball that is undefined, or too large for
floats, has a midpoint or a radius that is not finite.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

from lda.calculus.arithmetic.tape import folded

Ball = tuple[Any, Any]
"""Midpoints and radii."""
ROUNDING = 2.0**-53
"""The relative error of one operation."""
_OUTWARD, _UNDERFLOW = 1 + 2.0**-48, 1e-305
"""They cover the rounding of a radius itself, and whatever underflows."""
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""Their sum is log 2 to 85 bits. The first has 32 bits, so its multiples are exact."""
_TAYLOR = [1 / math.factorial(k) for k in range(13, -1, -1)]
_EXP_ROUNDINGS = 5
"""On |r| ≤ 0.35, Horner's rule costs under 4 roundings, and reduction and truncation under 1."""
_LARGEST_EXPONENT = 700.0


def rounded(middle: Any, radius: Any = 0.0, roundings: int = 1) -> Ball:
    return middle, (radius + roundings * ROUNDING * np.abs(middle)) * _OUTWARD + _UNDERFLOW


def from_arb(number: arb) -> Ball:
    return rounded(np.float64(float(number.mid())), float(number.rad()), 2)


def _add(a: Ball, b: Ball) -> Ball:
    return rounded(a[0] + b[0], a[1] + b[1])


def _multiply(a: Ball, b: Ball) -> Ball:
    return rounded(a[0] * b[0], np.abs(a[0]) * b[1] + a[1] * (np.abs(b[0]) + b[1]))


def _relative(a: Ball) -> Any:
    """The radius over the least modulus in the ball; infinite if the ball holds 0."""
    return a[1] / np.maximum(np.abs(a[0]) - a[1], 0)


def _integer_power(power: int, a: Ball) -> Ball:
    if power < 0:
        return _integer_power(-power, rounded(1 / a[0], _relative(a) / np.abs(a[0])))
    if power == 1:
        return a
    half = _integer_power(power // 2, a)
    return _multiply(_multiply(half, half), a) if power % 2 else _multiply(half, half)


def _exp(a: Ball) -> Ball:
    """Far to the left it is 0 to within the allowance for underflow, times a constant."""
    x = np.where(a[0] > _LARGEST_EXPONENT, np.nan, np.maximum(a[0], -_LARGEST_EXPONENT))
    twos = np.rint(x / math.log(2))
    rest, value = (x - twos * _LOG2_HIGH) - twos * _LOG2_LOW, np.zeros_like(x)
    for coefficient in _TAYLOR:
        value = value * rest + coefficient
    middle = np.ldexp(value, np.nan_to_num(twos).astype(np.int32))
    growth = np.where(a[1] < 1, a[1] * (1 + a[1]), np.inf) + (x > a[0])
    return rounded(middle, middle * growth, _EXP_ROUNDINGS)


def _log(a: Ball) -> Ball:
    """The guess y errs by log(a·exp(−y)), and |log t| ≤ |t − 1|/min(t, 1)."""
    guess = np.log(a[0])
    middle, radius = _multiply(a, _exp((-guess, 0.0)))
    miss = (np.abs(middle - 1) + radius) * _OUTWARD
    return rounded(guess, miss / np.maximum(1 - miss, 0), 0)


def _sqrt(a: Ball) -> Ball:
    root = np.sqrt(a[0])
    return rounded(root, root * _relative(a))


OPERATIONS: dict[str, Callable[..., Ball]] = {
    "Add": folded(_add),
    "Mul": folded(_multiply),
    "Min": folded(lambda a, b: (np.minimum(a[0], b[0]), np.maximum(a[1], b[1]))),
    "Max": folded(lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1]))),
    "Abs": lambda a: (np.abs(a[0]), a[1]),
    "Pow": lambda base, power: _exp(_multiply(power, _log(base))),
    "integer_power": _integer_power,
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _log,
}


def total(terms: Ball, weights: Any) -> arb:
    """Σ weight · term. Terms are added in pairs, so that each is rounded only a few times."""
    middle, radius = _multiply(terms, (weights, 0.0))
    while len(middle) > 1:
        if len(middle) % 2:
            middle, radius = np.append(middle, 0), np.append(radius, 0)
        middle, radius = _add((middle[::2], radius[::2]), (middle[1::2], radius[1::2]))
    return arb(float(middle.sum()), float(radius.sum()))
