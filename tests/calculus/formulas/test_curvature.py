import numpy as np
import pytest
import sympy
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st

from lda.calculus.arithmetic.definite import is_definite, is_semidefinite
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.curvature import gradient, is_convex
from lda.calculus.formulas.parser import expression

X, Y = symbol("x1"), symbol("x2")
PLANE = {X: Interval(), Y: Interval()}
HALF = {X: Interval(sympy.S.Zero), Y: Interval()}


@pytest.mark.parametrize(
    ("text", "ranges", "convex"),
    [
        ("x1**2 + 2*x1*x2 + x2**2", PLANE, True),
        ("x1**2 + (2 + 1e-40)*x1*x2 + x2**2", PLANE, False),
        ("sqrt(x1**2 + x2**2) + cosh(x1 - x2) + (x1 + x2)**4", PLANE, True),
        ("sqrt(x1**2 + x2**2 - 1)", PLANE, False),
        ("(x1**2 - 1)**2", PLANE, False),
        ("exp(-x1**2)", PLANE, False),
        ("x1**3 + 1/x1 + x1*log(x1)", HALF, True),
        ("x1**3", PLANE, False),
        ("1/x1**2", PLANE, False),
        ("-sqrt(x1*x2)", PLANE, False),
    ],
)
def test_convexity(text, ranges, convex):
    assert is_convex(expression(text), ranges) is convex


def test_the_gradient_is_sympys():
    formula = expression("3*x1*x2 - exp(x1/x2)/7 + x2 + 5")
    assert gradient(formula, [X, Y]) == [formula.diff(X), formula.diff(Y)]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(-2, 2), min_size=9, max_size=9), st.integers(-1, 1))
def test_definiteness_agrees_with_the_eigenvalues(entries, shift):
    factor = np.array(entries).reshape(3, 3)
    matrix = factor @ factor.T + shift * np.diag([0, 0, 1])
    least = np.linalg.eigvalsh(matrix)[0]
    assert is_definite([list(map(arb, row)) for row in matrix.tolist()]) == (least > 1e-9)
    assert is_semidefinite(sympy.Matrix(matrix).tolist()) == (least > -1e-9)
