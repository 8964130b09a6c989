import numpy as np
import pytest
import sympy
from sympy import Rational, oo

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.real import decimal
from lda.calculus.equations.systems import solved
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression
from lda.calculus.univariate.convex_spline import Sketch, tangents
from lda.calculus.univariate.minima import minimise

T = symbol("t")


def lowest(text, high):
    return minimise(expression(text), T, Interval.closed(sympy.S.Zero, sympy.S(high)))


@pytest.mark.parametrize(
    ("text", "high", "value", "points"),
    [
        ("(t - 1)**2 * (t - 3)**2", 5, 0, [1, 3]),
        ("max(1, 2*sqrt(t))**2/t", 1, 4, [Rational(1, 4), 1]),
        ("1/t", oo, 0, [oo]),
        ("1 - t", oo, -oo, [oo]),
        ("3 - t if t < 1 else 5", 2, 2, [1]),
        ("0 if t == 1 else 1 + t", 2, 0, [1]),
        ("sqrt(t - 1) + 1", 2, 1, [1]),
        ("log(-1 - t)", 2, oo, []),
    ],
)
def test_the_infimum_and_every_minimiser(text, high, value, points):
    found = lowest(text, high)
    assert (found.value, [node.at for node in found.minimisers]) == (value, points)


def test_the_next_local_minimum_agrees_with_a_grid():
    found, t = lowest("(1 + sin(9*t)/2)**2/t", 2), np.linspace(0.01, 2, 200_001)
    values = (1 + np.sin(9 * t) / 2) ** 2 / t
    inner = values[1:-1]
    first, second = np.sort(inner[(inner < values[:-2]) & (inner < values[2:])])[:2]
    assert [to_float(m.value) for m in found.minima[:2]] == pytest.approx([first, second])


def test_a_sketch_is_convex_and_sharp_where_asked():
    sketch = Sketch(tangents(sympy.exp(T) - 1 - T, T), (-np.inf, np.inf), (-1, np.inf), 1e-8)
    points = np.array([-7.3, 0.001, 0.4, 30.0])
    while sketch.sharpen(points):
        pass
    assert sketch(points) == pytest.approx(np.expm1(points) - points, rel=1e-6)
    assert sketch.where_slope(np.expm1(points)) == pytest.approx(points, rel=1e-3)
    assert np.diff(sketch.slope(np.linspace(-8, 31, 999))).min() >= 0


def test_a_system_has_only_the_digits_of_its_equations():
    x, y = sympy.symbols("x y")
    guesses = {x: Rational(14, 10), y: Rational(3)}
    for rigorous in (True, False):
        sharp = solved([x**2 - 2, y - 2 * x], guesses, rigorous)
        assert decimal(sharp[y], 40) == decimal(sympy.sqrt(8), 40)
    rough = solved([x**2 - Measured(2, 1e-10), y - 2 * x], guesses)
    assert 8 < len(decimal(rough[x], 40)) < 13
    assert to_float(rough[x]) == pytest.approx(2**0.5, abs=1e-10)
