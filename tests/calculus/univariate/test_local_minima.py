import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression
from lda.calculus.optimize.interior_point import Quadratics
from lda.calculus.univariate.local_minima import formula_segment, limit_at, unresolved
from lda.calculus.univariate.minima import PointValue
from lda.calculus.univariate.power_sums import PowerSum
from lda.calculus.univariate.sampled import extrapolated, unit_integrals

T = symbol("t")
ZERO, ONE = sympy.S.Zero, sympy.S.One


def ends_of(formula):
    return PointValue(ZERO, limit_at(formula, T, ZERO, 1)), PointValue(
        ONE, limit_at(formula, T, ONE, -1)
    )


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.sets(st.integers(1, 30), min_size=1, max_size=3), st.integers(20, 199))
def test_zeros_of_power_sums(levels, hundredths):
    power = sympy.Rational(hundredths, 100)
    formula = sympy.Mul(*(T**power - sympy.Rational(level, 10) for level in levels))
    found = PowerSum.of(formula, T).zeros(ZERO, sympy.oo)
    wanted = [(level / 10) ** (100 / hundredths) for level in sorted(levels)]
    assert list(map(to_float, found)) == pytest.approx(wanted, rel=1e-13)


def test_a_minimum_too_narrow_for_floats_is_found():
    formula = (1 - T) - (1 - T) ** sympy.Rational(99, 100) / 1000
    (minimum,) = formula_segment(formula, T, ends_of(formula)).inside
    assert to_float(sympy.log(1 - minimum.at)) == pytest.approx(100 * math.log(0.99e-3))


def test_intervals_point_to_a_minimum_that_the_scan_missed():
    formula = expression("2 - t - 3*exp(-10**10*(t - 0.3)**2)")
    ends = ends_of(formula)
    assert not formula_segment(formula, T, ends).inside
    assert unresolved(formula, T, ends, ONE, []) == pytest.approx(0.3, abs=1e-4)
    assert len(unresolved(formula, T, ends, sympy.Integer(-2), [])) == 0


def test_singular_integrals_lie_within_their_errors():
    value, error = unit_integrals(lambda u, rest: u**-0.9 * rest**-0.5)
    assert abs(value - math.gamma(0.1) * math.gamma(0.5) / math.gamma(0.6)) <= error < 1e-9
    assert unit_integrals(lambda u, rest: 1 / u)[1] > 1


@pytest.mark.parametrize("order", [0.1, 0.6, 1, 2])
def test_extrapolation_covers_the_limit(order):
    value, error = extrapolated([1 + n**-order + 3 * n**-2.5 for n in (20, 40, 80, 160, 320)])
    assert abs(value - 1) <= error
    assert order < 0.5 or error < 320**-order


def test_maximin_agrees_with_a_general_solver():
    from scipy.optimize import minimize

    rows = np.tril(np.random.default_rng(1).random((6, 6)))
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    problem = Quadratics(np.array([2, 1.2, 1, 1.1, 1.05, 1.3]), rows, np.tri(6), 1, 1)
    above = {"type": "ineq", "fun": lambda x: problem.values(x[:-1]) - x[-1]}
    general = minimize(lambda x: -x[-1], np.zeros(7), constraints=above, tol=1e-12)
    found = problem.maximin()
    assert found.lower <= found.upper < found.lower + 1e-9
    assert found.lower == pytest.approx(-general.fun, abs=1e-7)


@pytest.mark.parametrize("wave", ["sin(t)", "sin(40*t)/2", "t*cos(3*t)/2"])
def test_an_oscillating_formula_on_a_half_line_keeps_its_lowest_minimum(wave):
    formula = expression(f"(2 + t + {wave})**2/(2*t)")
    ends = PointValue(ZERO, sympy.oo), PointValue(sympy.oo, sympy.oo)
    found = min(to_float(minimum.value) for minimum in formula_segment(formula, T, ends).inside)
    grid = np.linspace(0.01, 30, 1_000_001)
    assert found == pytest.approx(sympy.lambdify(T, formula)(grid).min(), rel=1e-6)
