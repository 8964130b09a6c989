import math

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, S, exp, log

from lda.calculus.arithmetic.bounds import BoundFunction, span
from lda.calculus.arithmetic.constants import compare, to_float
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.integration.piece import X

MP = mpmath.MPContext()
MP.dps = 120


BOUNDED = [
    (X**3 - 2 / X + abs(X), lambda x: x**3 - 2 / x + abs(x)),
    (sympy.sin(3 * X) * exp(X), lambda x: MP.sin(3 * x) * MP.exp(x)),
    (sympy.loggamma(X**2), lambda x: MP.loggamma(x**2)),
    (sympy.gamma(X), MP.gamma),
    (sympy.erfc(X) + sympy.erf2(X, 2), lambda x: MP.erfc(x) + MP.erf(2) - MP.erf(x)),
    (sympy.polygamma(0, X**2), lambda x: MP.psi(0, x**2)),
    (sympy.polygamma(2, X**2), lambda x: MP.psi(2, x**2)),
    (sympy.expint(2, X**2), lambda x: MP.expint(2, x**2)),
    (sympy.hyper([1], [3], X), lambda x: MP.hyp1f1(1, 3, x)),
    (sympy.besseli(0, X), lambda x: MP.besseli(0, x)),
]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.sampled_from(BOUNDED), st.floats(-5, 5), st.floats(0, 3), st.floats(0, 1))
def test_bounds_hold_every_value(pair, low, width, share):
    formula, function = pair
    point = low + width * share
    if point != round(point):
        box = np.array([low]), np.array([low + width])
        ((least, most),) = BoundFunction([formula], [X])([box])
        assert float(least[0]) <= function(MP.mpf(point)) <= float(most[0])


def test_bounds_are_tight_where_monotone_and_whole_where_unknown():
    assert span(sympy.loggamma(X), X, S(3), S(4)) == pytest.approx((math.log(2), math.log(6)))
    assert span(sympy.zeta(X), X, S(2), S(3)) == (-math.inf, math.inf)


def test_digits_survive_cancellation():
    tiny = Rational(1, 10**40)
    assert Real.of(exp(tiny) - 1 - tiny, 20).value == "5.0000000000000000000e-81"
    assert Real.of(log(6) - log(2) - log(3), 20).value == "0"
    assert Real.of(Rational(1, 8), 20).value == "0.125"
    assert compare(sympy.pi + tiny, sympy.pi) == 1


@isolated
def test_a_power_with_a_long_exponent_is_evaluated_at_once():
    power = 40 ** Rational("-1.7345678901234567") * X
    assert to_float(power.xreplace({X: S(3)})) == pytest.approx(3 * 40**-1.7345678901234567)
