import re
from xml.etree import ElementTree

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from lda.calculus.formulas.parser import expression
from lda.render.blocks import Formula, Paragraph
from lda.render.html import fragment
from lda.render.tex import mathematics
from lda.render.text import readable


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("-lambda*log(1 - theta/k)", "-λ·log(1 - θ/k)"),
        ("(a + 3*b <= 4) & (Eq(a, 0) | (b > 1))", "a + 3·b ≤ 4 and (a = 0 or b > 1)"),
        ("hyper((1, 2), (3,), -x)", "₂F₁(1, 2; 3; -x)"),
        ("Piecewise((x, x < oo), (0, True))", "{x if x < ∞;  0 otherwise}"),
        ("Abs(x)**(1/3)/(2*pi)", "|x|^(1/3)/(2·π)"),
        ("0.12345678901234567890123456789*x", "0.12345678901234567890123456789·x"),
        ("no closed form", "no closed form"),
    ],
)
def test_a_formula_reads_as_by_hand(formula, text):
    assert readable(formula) == text


@pytest.mark.parametrize(
    ("formula", "tex"),
    [
        ("(-x)**2 - (a - b)", "(-x)^{2} - (a - b)"),
        ("2*3**x1", r"2 \cdot 3^{x_{1}}"),
        ("1.5e-30", r"1.5 \cdot 10^{-30}"),
        ("Integral(exp(x), (x, 0, oo))", r"\int_{0}^{\infty} \mathrm{e}^{x}\,\mathrm{d}x"),
    ],
)
def test_tex(formula, tex):
    assert mathematics(formula) == tex


def test_text_is_never_run(tmp_path):
    attack = f"open('{tmp_path}/made', 'w')"
    assert readable(attack) == attack
    assert mathematics(attack) is None
    assert "<code>" in fragment([Paragraph(Formula(attack))])
    assert not list(tmp_path.iterdir())
    assert mathematics("(" * 1000 + "x" + ")" * 1000) is None


A, B = sympy.symbols("a b")
FORMULAS = st.recursive(
    st.sampled_from([A, B, -A, sympy.Rational(-2, 3), sympy.Integer(3)]),
    lambda part: st.one_of(
        st.builds(lambda p, q: p - q, part, part),
        st.builds(lambda p, q: p * q, part, part),
        st.builds(lambda p, q: p / (q + 7 * B), part, part),
        st.builds(lambda p, k: (p + 9 * A) ** k, part, st.sampled_from([2, -3, B, -B / 2])),
    ),
    max_leaves=7,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(FORMULAS)
def test_the_layout_keeps_the_value(formula):
    digits = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹·", "0123456789*")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", readable(str(formula))).translate(digits)
    read, at = expression(text), {"a": 1.37, "b": 0.59}
    values = [complex(f.xreplace({s: at[s.name] for s in f.free_symbols})) for f in (read, formula)]
    assert values[0] == pytest.approx(values[1])
    page = ElementTree.fromstring(fragment([Paragraph(Formula(str(formula)))]))
    assert page.find("p/math") is not None
    assert all(len(node) == 2 for tag in ("mfrac", "msup") for node in page.iter(tag))
