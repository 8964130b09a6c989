import math

import pytest
import sympy

import lda
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.size_limits import BOUNDED, TooLargeError
from lda.calculus.formulas.parser import parse

x, y, z = sympy.symbols("x y z", real=True)


def test_a_high_multiple_is_its_own_indeterminate_in_lda_only():
    formula = sympy.exp(499 * x) - sympy.exp(2 * x)
    usual = [getattr(owner, name) for owner, name, _ in BOUNDED]
    assert isolated(sympy.Poly)(formula).total_degree() == 2
    assert sympy.Poly(formula).total_degree() == 499
    assert usual == [getattr(owner, name) for owner, name, _ in BOUNDED]


@pytest.mark.parametrize(
    "work",
    [
        lambda: sympy.Poly(x**5000 + 1, x),
        lambda: sympy.expand((x + y + z + 1) ** 50),
        lambda: sympy.expand((x + 1) ** 2001),
        lambda: sympy.logcombine(10**6 * sympy.log(3)),
        lambda: sympy.Rational(3, 7) ** 10**6,
    ],
)
def test_a_step_that_is_too_large_is_not_begun(work):
    with pytest.raises(TooLargeError, match="past the limit"):
        isolated(work)()
    assert attempt(work, 60) is None


def test_a_long_integer_is_split_only_into_its_small_factors():
    product = (2**107 - 1) * (2**127 - 1)
    split = isolated(sympy.expand_log)(sympy.log(12 * product), factor=True)
    assert split == 2 * sympy.log(2) + sympy.log(3) + sympy.log(product)


@pytest.mark.parametrize("text", ["((x+1)**200+1)**200 > 5", "(x**2+1)**200*(x**3+2)**200*x"])
def test_powers_within_the_limit_cannot_be_combined_past_it(text):
    with pytest.raises(lda.InputError, match="limit of degree 1000"):
        parse(text)


def test_thousands_of_statistics_are_refused():
    with pytest.raises(lda.InputError, match="limit of 100"):
        lda.Normal(0, 1).map(["x"] * 5000)


def test_two_close_values_far_from_zero():
    problem = lda.SampleMean("Discrete([1e6, 1000000.01], [0.7, 0.3])", "x >= 1000000.006")
    entropy = 0.6 * math.log(0.6 / 0.3) + 0.4 * math.log(0.4 / 0.7)
    assert float(lda.check(problem, "twist").rate) == pytest.approx(entropy, rel=1e-14)


def test_a_power_of_a_long_sum_is_solved():
    found = lda.check(lda.SampleMean("Normal(0, 1)", "((x/30 + 1)**12 - 1)**10 > 5"), "plain")
    edge = 30 * ((5**0.1 + 1) ** (1 / 12) - 1)
    assert float(found.rate) == pytest.approx(edge**2 / 2, rel=1e-12)


def test_a_high_power_of_a_polynomial_is_refused():
    with pytest.raises(TooLargeError):
        isolated(sympy.poly)((sympy.Symbol("x") + 1) ** 3000 - 5)


def test_a_narrow_density_may_have_a_high_degree():
    law = lda.Density("(x**2*(1 - x))**150", 0, 1)
    assert float(law.mean) == pytest.approx(301 / 452)
