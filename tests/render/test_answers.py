"""Every result opens with its answer, in few digits and with short formulas."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.render.abbreviations import Abbreviations, abbreviated
from lda.render.blocks import Answer, Facts, Formula, Heading, Table
from lda.render.document import document
from lda.render.html import fragment
from lda.render.latex import as_latex
from lda.render.numbers import abridged, number
from lda.render.text import as_text, readable

STORED = Path(__file__).parents[1] / "cli" / "stored"
PROBLEM = lda.SampleMean("Exponential(rate=1)", "x >= 2")


def stored(name):
    return json.loads((STORED / f"{name}-1.json").read_text("utf-8"))


def opening(result):
    first = next(block for block in document(result) if not isinstance(block, Heading))
    assert isinstance(first, Answer) and len(first.lines) in (2, 3)
    return as_text([first], width=200)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("analysis", ["Rate: 0.02 (proof)", "twist is inefficient", "Recommended: mixture"]),
        ("check", ["Rate: 1.", "sequential is efficient", "1,166 samples"]),
        ("derivation", ["k·log(k·s/x) - k + x/s", "Run analyze"]),
        ("estimate", ["6.699e-14 ± 1 %", "Read the warning"]),
        ("sweep", ["efficient to inefficient at a = 0.4"]),
        ("validation", ["0.02 predicted", "agrees"]),
    ],
)
def test_a_released_result_opens_with_its_answer(name, words):
    assert [word for word in words if word not in opening(stored(name))] == []


def test_a_refuted_file_says_so_first():
    saved = lda.check(PROBLEM, "twist").to_dict() | {"verdict": "inefficient"}
    assert opening(lda.verify(saved).to_dict()).startswith("Status: refuted. Claims: 2 verified")


def test_text_has_ten_digits_unless_more_are_asked_for():
    usual, asked = lda.check(PROBLEM, "twist"), lda.check(PROBLEM, "twist", digits=30)
    assert usual.rate == asked.rate and len(usual.rate.value) == 32
    assert "= 0.3068528194." in str(usual) and "0.30685281944" not in str(usual)
    assert asked.rate.value in str(asked)


@pytest.mark.parametrize(
    ("value", "digits", "shown"),
    [("0.66666666666666", None, "0.6666666667"), ("0.1234549999999", 5, "0.12345")],
)
def test_digits_are_rounded_once(value, digits, shown):
    assert number(abridged({"value": value, "exact": None}), digits) == shown


def test_a_long_parameter_leaves_the_table():
    result = stored("analysis")
    result["schemes"]["mixture"]["parameter"] = [{"value": "0.777", "exact": None}] * 6
    blocks = document(result)
    assert "0.777" not in as_text(block for block in blocks if isinstance(block, Table))
    assert "0.777" in "".join(ElementTree.fromstring(fragment(blocks)).itertext())


def test_cases_stand_on_their_own_lines():
    text = as_text([Facts([("path", Formula("Piecewise((t/2, t <= 1), (1 - t, True))"))])])
    assert [line.split() for line in text.splitlines()] == [
        ["path", "t/2", "if", "t", "≤", "1"],
        ["1", "-", "t", "otherwise"],
    ]


def test_a_note_is_about_the_scheme_to_run():
    assert lda.analyze(PROBLEM, n=50).notes == ()
    assert "samples for resampling" in lda.check(PROBLEM, "resampling", n=50).notes[0]


PARTS = st.recursive(
    st.sampled_from(["u", "D", "(3*u + D/7 + 1)", "sqrt(u**2 + 4*D + 11)"]),
    lambda part: st.builds(
        str.format, st.sampled_from(["({0}/{1} + {0})", "sqrt({0} + {1})", "({0}*{1})"]), part, part
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(PARTS)
def test_a_formula_with_named_parts_has_the_same_value(part):
    whole = f"log({part} + 2) - 1/({part}) + sqrt(u**2 + 4*D + 11)*(2 - sqrt(u**2 + 4*D + 11))"
    whole += " + sqrt(u**2 + 4*D + 11)"
    (short,), defined = Abbreviations([whole]).shorten([whole])
    assert defined and not {"u", "D"} & dict(defined).keys()
    found = sympy.sympify(short)
    for _ in defined:
        found = found.subs({sympy.Symbol(name): sympy.sympify(text) for name, text in defined})
    at = {"u": 0.3, "D": 1.7}
    assert float(found.subs(at)) == pytest.approx(float(sympy.sympify(whole).subs(at)))


@pytest.mark.parametrize("count", [400, 3000])
def test_a_sum_of_many_terms_shows_its_ends(count):
    formula = "log(" + " + ".join(f"exp({k}*theta)" for k in range(count)) + ") - 1"
    text = as_text(abbreviated([Facts([("Λ", Formula(formula))])], {}), width=200)
    assert text.endswith(f"exp(5·θ) + … + exp({count - 1}·θ)) - 1")


@pytest.mark.parametrize("formula", ["exp(a*" * 150 + "x" + ")" * 150, "exp(a*b" * 400])
def test_a_formula_that_cannot_be_laid_out_is_shown_as_text(formula):
    blocks = abbreviated([Facts([("Λ", Formula(formula))])], {})
    assert f"<code>{formula}</code>" in fragment(blocks) and "exp" in as_latex(blocks)


def test_a_gradient_and_many_coordinates_are_written_as_by_hand():
    gradient = "(Derivative(f(a, b), a), Derivative(f(a, b), b))"
    assert readable(f"Eq({gradient}, g(x1, x2, x3, x4))") == "∇f(a, b) = g(x1, …, x4)"
    assert readable("g(x1, x2, x4, x5)") == "g(x1, x2, x4, x5)"


@pytest.mark.parametrize(
    ("problem", "scheme", "line"),
    [
        (PROBLEM, "twist(0.2)", "Efficient instead: twist. Run estimate"),
        (lda.SampleMean("Normal(0, 1)", "abs(x) >= 1"), "twist", "Efficient instead: mixture."),
        (lda.Crossing("Normal(0, 1)", "1 + 2*t"), "twist", "Efficient instead: sequential."),
        (lda.SampleMean('CGF("theta**2/2")', "x >= 1"), "twist", "A CGF cannot be sampled"),
    ],
)
def test_a_check_says_what_to_run(problem, scheme, line):
    assert line in opening(lda.check(problem, scheme).to_dict())


def test_a_condition_shows_few_digits():
    shown = abridged({"condition": "Eq(u, 0.796812130020020046161520937938)"})
    assert shown == {"condition": "Eq(u, 0.7968121300)"}
