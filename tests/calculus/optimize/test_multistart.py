import mpmath
import numpy as np
import pytest
import sympy

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import is_certified
from lda.calculus.arithmetic.real import decimal
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression
from lda.calculus.optimize.branch import Branch, Constraint, Piece
from lda.calculus.optimize.branch_and_bound import BranchAndBound
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.multistart import Multistart, infimum
from lda.calculus.optimize.smooth import Smooth
from lda.calculus.optimize.sqp import minimise

X, THETA = [symbol("x"), symbol("y")], [symbol("a"), symbol("b")]


def branch(*constraints, function="(a**2 + b**2)/2"):
    piece = Piece(tuple(Constraint(expression(text), X) for text in constraints))
    return Branch(Conjugate(expression(function), THETA), piece)


def test_a_root_without_a_closed_form_has_any_number_of_digits():
    found = infimum(Multistart([branch("y - 3 - sin(5*x)")]))
    with mpmath.workdps(90):

        def height(x):
            return (x**2 + (3 + mpmath.sin(5 * x)) ** 2) / 2

        least = height(mpmath.findroot(lambda x: mpmath.diff(height, x), -0.3))
        assert abs(mpmath.mpf(decimal(found.value, 80)) - least) < 1e-78
    assert found.is_exhaustive
    assert is_certified(found.value)


def test_boxes_find_a_spike_that_no_ray_hits():
    spiked = branch("y - 3 + 2*exp(-1e8*(x - 0.7)**2)")
    search = Multistart([spiked])
    assert search.minima[0].value == pytest.approx(4.5)
    found = infimum(search)
    assert to_float(found.value) == pytest.approx((0.7**2 + 1) / 2, rel=1e-6)
    assert found.is_exhaustive


def test_boxes_do_not_certify_a_minimum_that_is_only_local():
    wavy = branch("y - 3 - sin(5*x)")
    local = minimise(wavy, np.array([0.9, 2.0]))
    assert local.value > 2.4
    assert not BranchAndBound(wavy, lambda theta: [local]).complete()


def test_a_saddle_on_the_axis_is_left_for_the_two_minimisers():
    found = infimum(Multistart([branch("y - 2 + x**2")]))
    root = sympy.sqrt(6) / 2
    assert [m.point for m in found.minimisers] == [(root, sympy.S.Half), (-root, sympy.S.Half)]
    assert (found.value, found.is_exhaustive) == (sympy.Rational(7, 8), True)


@pytest.mark.parametrize("nudge", [1, -1])
def test_a_constraint_within_rounding_is_settled_exactly(nudge):
    tiny = sympy.Rational(nudge, 10**20)
    found = infimum(Multistart([branch("x + y - 2", f"x - 1 - ({tiny})")]))
    assert found.value == 1 + max(tiny, 0) ** 2


def test_a_conjugate_that_is_not_quadratic():
    found = infimum(Multistart([branch("x*y - 9", function="exp(a) + exp(b) - 2")]))
    assert sympy.expand(found.value) == 6 * sympy.log(3) - 4


def test_a_far_normal_tail_keeps_its_digits():
    z = sympy.Symbol("z", real=True)
    function = Smooth(sympy.log(sympy.erfc(-z) * sympy.exp(z**2)), [z])
    with mpmath.workdps(60):
        expected = float(mpmath.log(mpmath.erfc(10**6)) + 10**12)
    assert function.jet(np.array([-1e6]))[0] == pytest.approx(expected, rel=1e-14)
