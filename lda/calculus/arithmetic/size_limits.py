"""Bounds on the size of what SymPy computes in one step, which no time limit can interrupt.

To SymPy, exp(4999.37·θ) is a power of degree 499,937, and 10⁶·log 3 is the logarithm of an integer
of half a million digits. `factor`, `cancel`, `simplify`, `solve`, `limit` and the rest all build
their polynomials and powers through a few functions. `isolation` replaces those, in lda's threads,
so that one set of bounds covers every call, including those that SymPy makes itself.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from flint import fmpz
from sympy import Expr
from sympy.functions.elementary import exponential
from sympy.polys import polyclasses, polyutils

from lda.errors import UnsupportedError

HIGHEST_MULTIPLE = 24
"""Up to this k, exp(k·x) counts as a power of exp(x). Beyond it, no factor is short."""
_HIGHEST_DEGREE = 2000
_MOST_TERMS = 20_000
_MOST_BITS = 2**19
"""With these three, a step takes a fraction of a second."""
_FACTORED_BITS = 100
"""An integer of this length is factored in milliseconds."""
_SMALL_FACTOR_BITS = 24


class TooLargeError(UnsupportedError):
    """Inside `attempt`, it only means that no closed form was found."""

    def __init__(self, what: str, limit: int) -> None:
        super().__init__(
            f"Exact algebra on this problem needs {what} past the limit of {limit:,}. "
            "Use lower powers or shorter decimals, or measure from a nearer origin."
        )


def _as_power(usual: Callable[[Expr], tuple[Expr, int]], factor: Expr) -> tuple[Expr, int]:
    """A high multiple is an indeterminate of its own. Every identity found that way still holds."""
    base, degree = usual(factor)
    return (base, degree) if base.is_Symbol or abs(degree) <= HIGHEST_MULTIPLE else (factor, 1)


def _dense(usual: Callable[..., object], terms: Mapping[tuple[int, ...], Any], *rest: Any) -> Any:
    if any(max(degrees, default=0) > _HIGHEST_DEGREE for degrees in terms):
        raise TooLargeError("a polynomial whose degree is", _HIGHEST_DEGREE)
    return usual(terms, *rest)


def _dense_power(usual: Callable[..., object], polynomial: polyclasses.DMP, power: int) -> object:
    if max(polynomial.degree_list()) * power > _HIGHEST_DEGREE:
        raise TooLargeError("a polynomial whose degree is", _HIGHEST_DEGREE)
    return usual(polynomial, power)


def _multiplied_out(usual: Callable[..., Expr], power: Expr, **hints: object) -> Expr:
    if power.base.is_Add and power.exp.is_Rational:
        degree, terms = int(abs(power.exp)), len(power.base.args)
        if degree > _HIGHEST_DEGREE:
            raise TooLargeError("a polynomial whose degree is", _HIGHEST_DEGREE)
        if degree > 1 and math.comb(degree + terms - 1, degree) > _MOST_TERMS:
            raise TooLargeError("a number of terms", _MOST_TERMS)
    return usual(power, **hints)


def require_short(bits: int) -> None:
    if bits > _MOST_BITS:
        raise TooLargeError("an integer whose length in bits is", _MOST_BITS)


def _power(usual: Callable[[Expr, Expr], Expr | None], base: Expr, exponent: Expr) -> Expr | None:
    if exponent.is_Rational:
        length = max(abs(base.p), base.q).bit_length() - 1
        require_short(length * (abs(exponent.p) // exponent.q))
    return usual(base, exponent)


def _factors(_: object, number: Expr) -> dict[int, int]:
    """For splitting a logarithm. Of a long integer, the last factor may be composite."""
    whole = fmpz(int(number))
    is_short = whole.bit_length() <= _FACTORED_BITS
    found: dict[int, int] = {}
    for factor, count in whole.factor() if is_short else whole.factor_smooth(_SMALL_FACTOR_BITS):
        found[int(factor)] = found.get(int(factor), 0) + int(count)
    return found


BOUNDED: tuple[tuple[object, str, Callable[..., Any]], ...] = (
    (polyutils, "decompose_power", _as_power),
    (polyclasses, "dmp_from_dict", _dense),
    (polyclasses.DMP, "pow", _dense_power),
    (sympy.Pow, "_eval_expand_multinomial", _multiplied_out),
    (sympy.Integer, "_eval_power", _power),
    (sympy.Rational, "_eval_power", _power),
    (exponential, "factorint", _factors),
)
"""Each function of SymPy, and its replacement, which takes the usual one as its first argument."""
