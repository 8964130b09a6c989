import pytest
import sympy

from lda.calculus.formulas.parser import parse
from lda.calculus.parametric.trial_values import may_fail, trial_values
from lda.errors import InputError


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
