import math

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import S, exp, log, oo, sqrt

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.real import decimal
from lda.calculus.formulas.parser import parse
from lda.calculus.integration.piece import X
from lda.calculus.univariate.interpolation import Interpolant
from lda.calculus.univariate.limits import limit, quick_limit
from lda.calculus.univariate.roots import root
from lda.calculus.univariate.solution_sets import solution_set, tendency
from lda.calculus.univariate.zeros import TooManyZerosError, zeros

MP = mpmath.MPContext()
MP.dps = 120


def test_a_transcendental_root_to_a_hundred_digits():
    found = root(X * exp(X) - 1, X, S.Zero, oo)
    assert decimal(found, 100) == MP.nstr(MP.lambertw(1), 100, strip_zeros=False)


@pytest.mark.parametrize("power", [-40, 40])
def test_roots_at_extreme_scales(power):
    found = root(X + log(1 + X) - S(10) ** power, X, S.Zero, oo)
    assert to_float(found) == pytest.approx(10.0**power / (2 if power < 0 else 1), rel=1e-14, abs=0)


def test_a_root_of_an_inexact_function_reports_only_its_known_digits():
    text = decimal(root(X**3 - Measured(2.0, 1e-9), X, S.Zero, oo), 30)
    assert 6 < len(text) < 13
    assert float(text) == pytest.approx(2 ** (1 / 3), abs=10.0 ** (2 - len(text)))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (X**3 - 2 * X, [-math.sqrt(2), 0, math.sqrt(2)]),
        (exp(X) - 3 * X, [-float(MP.lambertw(-1 / 3, k).real) for k in (0, -1)]),
        (sympy.sin(X), [-math.pi, 0, math.pi]),
        (sympy.cosh(X) - 2, [-math.acosh(2), math.acosh(2)]),
        ((X - 1) ** 2 * exp(X), [1]),
    ],
)
def test_all_zeros_are_found(function, expected):
    assert list(map(to_float, zeros(function, X, S(-4), S(4)))) == pytest.approx(expected)


def test_endless_zeros_are_refused():
    with pytest.raises(TooManyZerosError, match="limit"):
        zeros(sympy.sin(X), X, S.Zero, oo)


def test_a_solution_set_keeps_its_ends_and_isolated_points():
    found = solution_set(parse("abs(x) > 2 and x <= 3 or x**2 <= 0"), X, Interval())
    assert found == [Interval(-oo, -2), Interval(0, 0, True, True), Interval(2, 3, False, True)]


FAR = sympy.Dummy(positive=True)
FACTORS = st.sampled_from(
    [FAR, -sqrt(FAR), 1 / FAR, log(FAR), log(2 * FAR + 1), exp(-FAR), exp(1 / FAR), S(3), S(-1)]
)


@settings(derandomize=True, deadline=None, max_examples=15, database=None)
@given(FACTORS, FACTORS, FACTORS, FACTORS)
def test_leading_terms_agree_with_sympy(a, b, c, d):
    formula = (a * b + c) / (d + 2)
    assert quick_limit(formula, FAR, oo) in (None, sympy.limit(formula, FAR, oo))


def test_leading_terms_give_up_where_they_cancel():
    assert quick_limit(sqrt(FAR**2 + FAR) - FAR, FAR, oo) is None
    assert quick_limit(FAR**9 * exp(-sqrt(FAR)) + 2, FAR, oo) == 2


def test_a_limit_may_rest_on_a_numerical_root():
    omega = root(X * exp(X) - 1, X, S.Zero, oo)
    assert tendency(omega * log(1 + exp(X)) / X, X, oo, -1) == omega


def test_an_interpolant_keeps_its_tolerance_even_at_a_kink():
    def function(x):
        return abs(x - 0.3) - math.exp(x)

    cheap = Interpolant(function, -5, 5, 1e-12)
    points = [*np.linspace(-5, 5, 200), 0.3001]
    assert max(abs(cheap(x) - function(x)) for x in points) < 1e-11


def test_a_root_at_the_foot_of_a_wall():
    u = sympy.Symbol("u", real=True)
    wall = sympy.exp(10**5 * (u - sympy.pi)) + u / 10**9 - 1
    found = to_float(root(wall, u, sympy.S.Zero, sympy.oo))
    assert found == pytest.approx(math.pi - math.pi / 10**14, abs=2e-15)


def test_a_removable_singularity_needs_no_search(monkeypatch):
    monkeypatch.setattr("lda.calculus.univariate.limits._searched_limit", lambda far: None)
    u, width = sympy.Symbol("u", real=True), sympy.Rational("4999.37")
    cgf = sympy.log((sympy.exp(width * u) - 1) / (width * u))
    found = [limit(cgf.diff(u, k), u, sympy.S.Zero) for k in range(3)]
    assert found == [0, width / 2, width**2 / 12]
    assert limit(1 / (sympy.exp(u) - 1 - u), u, sympy.S.Zero) is None


def test_a_zero_of_a_function_that_is_monotone_on_the_whole_line():
    u = sympy.Symbol("u", real=True)
    loss = sympy.log(sympy.Rational(99967, 100000) + 33 * sympy.exp(u / 16) / 100000)
    (zero,) = zeros(loss - sympy.Rational(7, 100), u, -sympy.oo, sympy.oo)
    assert to_float(zero) == pytest.approx(16 * math.log(math.expm1(0.07) / 0.00033 + 1))
