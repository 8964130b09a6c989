import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression, parse
from lda.calculus.formulas.printing import notation
from lda.errors import Error, InputError


def test_decimals_are_exact_and_names_are_symbols():
    assert expression(0.07) == parse("0.07") == sympy.Rational(7, 100)
    assert parse("E*I + lambda") == symbol("E") * symbol("I") + symbol("lambda")


def test_infinity_as_sympy_prints_it():
    assert parse("-oo") == parse("-∞") == -sympy.oo


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("x >= 3%", "0.05 for 5 %"),
        ("x in [3, 4]", "3 <= x <= 4"),
        ("x = 3", "=="),
        ("√2", "brackets"),
        ("x > nan", "Give a number"),
        ("Gaussian(0, 1)", "mean Normal"),
    ],
)
def test_a_slip_gets_its_own_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        parse(text, {"Normal": max, "InverseGaussian": max})


def test_typographic_signs():
    assert parse("μ² − 2·x ≤ 3") == parse("mu**2 - 2*x <= 3")


@pytest.mark.parametrize(
    "text",
    ["1 < x <= 2 or not x > -3", "min(x, 1/3) + abs(x)**0.5", "(1 if x > 0 else exp(1))", "-inf"],
)
def test_printed_formulas_parse_back(text):
    assert parse(notation(parse(text))) == parse(text)


@pytest.mark.parametrize(
    "text",
    ["__import__('pathlib').Path({}).touch()", "open({}, 'w')", "exp(\"open({}, 'w')\")", "x.real"],
)
def test_text_is_not_code(text, tmp_path):
    with pytest.raises(InputError):
        expression(text.format(repr(str(tmp_path / "made"))))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "1e99999",
        "(" * 99 + "x" + ")" * 99,
        "x+" * 150_000,
        "x**9999",
        "exp(exp(exp(9)))",
        "[" + "1," * 500_001 + "1]",
        "[" + "x," * 150_000 + "1]",
    ],
    ids=range(8),
)
def test_limits_are_named(text):
    with pytest.raises(InputError, match="limit"):
        parse(text)


def test_a_table_may_be_longer_than_a_formula():
    numbers = [-(10**150) - k for k in range(700)]
    text = ", ".join(f"{k}/7, {k}.5e-3" for k in numbers)
    assert len(text) > 200_000
    assert [7 * value for value in parse(f"[{text}]")[::2]] == numbers


WORDS = [*"x20+-*/()[],<=", "0.5", "inf", "**", "==", "'a'", "min(", "log(", "sqrt("]
WORDS += ["and", "not", "if", "else"]


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.lists(st.sampled_from(WORDS), max_size=7))
def test_any_text_is_read_or_refused(words):
    try:
        assert parse(" ".join(words)) is not None
    except Error as refusal:
        assert str(refusal).endswith((".", "?"))
