"""Roots, zeros, limits, bounds and digits, each against mpmath or SymPy."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, S, exp, log, oo, sqrt

from lda.calculus.arithmetic.bounds import BoundFunction, span
from lda.calculus.arithmetic.constants import compare, to_float
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.real import Real, decimal
from lda.calculus.formulas.parser import parse
from lda.calculus.integration.piece import X
from lda.calculus.parametric.trial_values import may_fail, trial_values
from lda.calculus.univariate.interpolation import Interpolant
from lda.calculus.univariate.limits import limit_at_infinity
from lda.calculus.univariate.roots import root
from lda.calculus.univariate.solution_sets import solution_set, tendency
from lda.calculus.univariate.zeros import TooManyZerosError, zeros
from lda.errors import InputError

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
    assert limit_at_infinity(formula, FAR) in (None, sympy.limit(formula, FAR, oo))


def test_leading_terms_give_up_where_they_cancel():
    assert limit_at_infinity(sqrt(FAR**2 + FAR) - FAR, FAR) is None
    assert limit_at_infinity(FAR**9 * exp(-sqrt(FAR)) + 2, FAR) == 2


def test_a_limit_may_rest_on_a_numerical_root():
    omega = root(X * exp(X) - 1, X, S.Zero, oo)
    assert tendency(omega * log(1 + exp(X)) / X, X, oo, -1) == omega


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


def test_a_power_with_a_long_exponent_is_evaluated_at_once():
    power = 40 ** Rational("-1.7345678901234567") * X
    assert to_float(power.xreplace({X: S(3)})) == pytest.approx(3 * 40**-1.7345678901234567)


def test_an_interpolant_keeps_its_tolerance_even_at_a_kink():
    def function(x):
        return abs(x - 0.3) - math.exp(x)

    cheap = Interpolant(function, -5, 5, 1e-12)
    points = [*np.linspace(-5, 5, 200), 0.3001]
    assert max(abs(cheap(x) - function(x)) for x in points) < 1e-11


@pytest.mark.parametrize(
    "text",
    [
        "0 < a < b < 0.001",
        "a > b and b > 1000 and a < 1001",
        "a + b == 1 and a*b > 0",
        "1 < exp(a) < 1.00001",
    ],
)
def test_trial_values_satisfy_their_conditions(text):
    condition = parse(text)
    found = trial_values(condition.free_symbols, [condition], 3)
    assert all(condition.xreplace(values) == sympy.true for values in found)


def test_contradictory_assumptions_are_named():
    with pytest.raises(InputError, match="contradict"):
        trial_values([], [parse("a > b"), parse("b > a")])
    assert may_fail(parse("a > 0"), [parse("a > 1")]) is None
    assert may_fail(parse("a > 2"), [parse("a > 1")]) is not None
