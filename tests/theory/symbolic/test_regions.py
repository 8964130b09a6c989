"""Regions, statistics and processes whose rates have textbook formulas."""

import math

import pytest
import sympy
from scipy import stats

import lda
from lda import Crossing, SampleMean
from lda.calculus.formulas.building import symbol
from lda.calculus.parametric.cases import Space
from lda.calculus.parametric.inequalities import tidied
from lda.theory.symbolic.assumptions import assumptions
from lda.theory.symbolic.means import MeanSolution
from lda.theory.symbolic.study import SymbolicStudy

MOMENTS = ["x", "x**2"]


def rate(problem, **at):
    return float(lda.check(problem, "plain").rate.exact.subs(at))


def test_a_square_with_a_free_factor():
    problem = SampleMean("Normal(0, 1)", "a*x**2 >= 1")
    assert (rate(problem, a=4), rate(problem, a=-1)) == (1 / 8, math.inf)


def test_an_indicator_with_a_parameter():
    problem = SampleMean("Normal(0, 1)", "x >= 1/2", statistic="x > c", assume="c > 0")
    p = stats.norm.sf(1.5)
    assert rate(problem, c=1.5) == pytest.approx(stats.entropy([0.5, 0.5], [p, 1 - p]))


def test_a_stationary_maximum():
    process = 'GaussianProcess("v*exp(-abs(s - t))")'
    assert rate(Crossing(process, "b + t", assume="b > 0 and v > 0"), b=3, v=2) == 9 / 4


@pytest.mark.parametrize(
    ("region", "assume", "wanted", "efficient"),
    [
        ("x1/sqrt(x2) >= b", "0 < b < 1", "-log(1 - b**2)/2", "b**2 <= 1/2"),
        ("x2 - x1**2 <= b", "0 < b < 1", "(b - 1 - log(b))/2", "b > 1/2"),
    ],
    ids=["self-normalised sum", "sample variance"],
)
def test_curved_regions(region, assume, wanted, efficient):
    """Shao's (1997) rate, and that of χ². Beyond each condition, the opposite twist has no Λ."""
    problem = SampleMean("Normal(0, 1)", region, statistic=MOMENTS, assume=assume)
    space, b = Space(problem.symbols, assumptions(problem)), symbol("b")
    (leaf,) = space.explore(lambda case: MeanSolution(problem, case).rate)
    truth = sympy.sympify(wanted).subs("b", 0.6)
    assert float(leaf.found.subs(b, 0.6)) == pytest.approx(float(truth))
    found = SymbolicStudy(problem, MeanSolution, None).efficiency(lda.Twist(), sympy.S(2))
    assert str(found[0]) == efficient


def test_the_domain_of_a_sum_needs_no_order_of_its_ends():
    law = "Exponential(rate=a) + Exponential(rate=b) + Gamma(2, scale=s)"
    assert lda.derive(law).domain == "(theta < a) & (theta < b) & (theta < 1/s)"


def test_variances_and_boundaries_that_are_not_powers():
    from_zero = 'GaussianProcess("exp(-abs(s - t)) - exp(-s - t)")'
    level = Crossing(from_zero, "b", assume="b > 0")
    assert rate(level, b=3) == pytest.approx(9 / 2 / (1 - math.exp(-2)))
    rising = Crossing("BrownianMotion()", "b*exp(t)", assume="b > 0")
    assert rate(rising, b=3) == pytest.approx(9 * math.e)


def test_a_condition_loses_its_positive_factors():
    found = lda.check(SampleMean("Normal(m, 1)", "x**2 >= c", assume="m > 0 and c > m**2"), "twist")
    assert str(found.condition) == "4*m**2 >= c"


def test_a_comparison_of_constants_is_decided():
    assert [tidied(sympy.S(k), ">") for k in (-2, 0, 2)] == [False, False, True]
