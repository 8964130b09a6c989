"""A guard on SymPy's powers of whole numbers, which importing lda installs.

To simplify 40**1.7345678901234567, SymPy multiplies out an integer of 10¹⁵ digits, in one call that
no time budget can interrupt. Every fitted Weibull or gamma law leads to such a power, and SymPy
re-evaluates it inside any product, so it cannot be avoided at the call sites. The guard leaves
these powers as they are written, which changes no value.
"""

from typing import Any

import sympy

_DEEPEST_ROOT = 100
_evaluated = sympy.Integer._eval_power


def _guarded(base: Any, exponent: Any) -> Any:
    if base.p > 1 and exponent.is_Rational and exponent.q > _DEEPEST_ROOT:
        whole = exponent.p // exponent.q  # A product of powers expects their exponents in (0, 1).
        return base**whole * base ** (exponent - whole) if whole else None
    return _evaluated(base, exponent)


def guard_powers() -> None:
    sympy.Integer._eval_power = _guarded
