"""Roots and minima at 100 digits, of which the oracles claim far fewer."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeAlias

import mpmath

mp = mpmath.mp.clone()
mp.dps = 100

Mpf: TypeAlias = mpmath.mpf
Function: TypeAlias = Callable[[Mpf], Mpf]

# The ends of an interval are approached this closely, since a function may be singular at them.
_INSET = mp.mpf("1e-75")
# A central difference with this step is good to about 65 digits.
_STEP = mp.mpf("1e-33")
_ROOT_TOLERANCE = mp.mpf("1e-55")
# They place a minimiser to 1e-42 of its interval, and so a smooth minimum to about 80 digits.
_GOLDEN_STEPS = 200


def real(value: Fraction | float) -> Mpf:
    return (
        mp.mpf(value.numerator) / value.denominator
        if isinstance(value, Fraction)
        else mp.mpf(value)
    )


def rounded(value: Mpf, digits: int) -> Fraction:
    return Fraction(mp.nstr(value, digits))


def derivative(f: Function, x: Mpf) -> Mpf:
    return (f(x + _STEP) - f(x - _STEP)) / (2 * _STEP)


def root(f: Function, low: Mpf, high: Mpf) -> Mpf:
    """The point between `low` and `high` at which f changes sign, by Ridders' method."""
    low, high = low + _INSET, high - _INSET
    at_low, at_high, last = f(low), f(high), mp.inf
    if at_low * at_high > 0:
        raise ArithmeticError("The oracle's bracket holds no root.")
    while True:
        middle = (low + high) / 2
        at_middle = f(middle)
        step = mp.sign(at_low - at_high) * at_middle / mp.sqrt(at_middle**2 - at_low * at_high)
        x = middle + (middle - low) * step
        at_x = f(x)
        if at_x == 0 or abs(x - last) < _ROOT_TOLERANCE:
            return x
        last = x
        if at_x * at_middle < 0:
            low, at_low, high, at_high = middle, at_middle, x, at_x
        elif at_x * at_low < 0:
            high, at_high = x, at_x
        else:
            low, at_low = x, at_x


def unimodal_minimum(f: Function, low: Mpf, high: Mpf) -> tuple[Mpf, Mpf]:
    """The least value and its place, by golden section. f may be infinite near `low`."""
    ends = [(f(x), x) for x in (low + _INSET, high - _INSET)]
    ratio = (mp.sqrt(5) - 1) / 2
    left, right = high - ratio * (high - low), low + ratio * (high - low)
    at_left, at_right = f(left), f(right)
    for _ in range(_GOLDEN_STEPS):
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - ratio * (high - low)
            at_left = f(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + ratio * (high - low)
            at_right = f(right)
    return min([(at_left, left), *ends])


def grid_minimum(f: Function, grid: Sequence[Mpf]) -> tuple[Mpf, Mpf]:
    """The least value and its place. The grid must separate all the local minima."""
    values, last = [mp.inf, *map(f, grid), mp.inf], len(grid) - 1
    return min(
        unimodal_minimum(f, grid[max(i - 1, 0)], grid[min(i + 1, last)])
        for i in range(len(grid))
        if values[i] > values[i + 1] <= values[i + 2]
    )
