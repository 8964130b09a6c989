import numpy as np
import pytest

from lda.calculus.arithmetic.floats import FloatFunction
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.normal_form import clauses
from lda.calculus.formulas.parser import condition
from lda.errors import InputError

VARIABLES = [symbol("x"), symbol("y")]


@pytest.mark.parametrize(
    "text",
    [
        "abs(x) + abs(y) >= 2",
        "not (max(x, y) < 1 and min(x, y**2) > -1)",
        "x*abs(y - 1) >= min(x, 1)",
        "x/y >= 2",
        "x/(y - 1)**2 < 1/x",
        "1/x**3 + y > 1",
        "x/sqrt(y) >= 0.5",
        "x/y**(1/3) >= 0.5",
        "sqrt(x + y) <= 1 or log(x*y) > 1",
        "exp(x - y) >= 2 or exp(x) <= -1",
        "sqrt(x) >= -1 and (x - y)**2 <= 2",
        "(x + y)**2 > 1 and x != y",
        "(x if y > 0 else -2*x) >= 1",
        "sign(x)*y >= 1",
        "max(log(x), y) >= 0.5",
        "max(x, 0)*sqrt(y) <= 1",
        "(log(x) if x > 0 else 1) >= y",
        "clip(x, -1, 1) + asin(y/2) >= 0.5",
    ],
)
def test_the_clauses_are_the_same_set(text):
    region = condition(text)
    points = np.random.default_rng(1).normal(0, 2, (2, 4000))
    inside = np.zeros(4000, dtype=bool)
    for clause in clauses(region, VARIABLES):
        margins = FloatFunction([g.formula for g in clause], VARIABLES)(points)
        inside |= np.all(np.array(margins) > 0, axis=0)
    assert 0 < inside.sum() < 4000
    assert np.array_equal(inside, FloatFunction([region], VARIABLES)(points)[0] > 0)


@pytest.mark.parametrize("text", ["y/x**2 <= -1", "x/(x**2 + y**2) <= -1", "x/abs(y) >= 1"])
def test_no_clause_holds_where_a_quotient_is_undefined(text):
    origin = dict.fromkeys(VARIABLES, 0)
    for clause in clauses(condition(text), VARIABLES):
        values = ((g.formula.subs(origin), g.strict) for g in clause)
        assert not all(value > 0 if strict else value >= 0 for value, strict in values)


def test_too_many_pieces_are_refused():
    names = [symbol(f"x{i}") for i in range(20)]
    with pytest.raises(InputError, match="limit"):
        clauses(sum(map(abs, names)) >= 30, names)
