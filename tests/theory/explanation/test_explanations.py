"""Derivations say what the study found, and their tests fail when a statement is false."""

import math
from dataclasses import replace

import pytest
import sympy
from sympy import Rational

import lda
from lda.calculus.arithmetic.isolation import isolated
from lda.problems.catalogue import as_scheme
from lda.problems.schemes import Sequential, Twist
from lda.theory.explanation import explainer
from lda.theory.explanation.explainer import Explainer
from lda.theory.study import TWO
from lda.theory.symbolic.study import SymbolicStudy
from lda.workflow import kinds

TWO_SIDED = lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
VEE = lda.Crossing("Normal(0, 1)", "1 + abs(t - 0.5)")


@isolated
def explained(study, scheme):
    return kinds.kind_of(study.problem).explainer(study, kinds.study, 30).steps([scheme], TWO)


@pytest.mark.parametrize(
    ("problem", "scheme", "expected"),
    [
        (TWO_SIDED, "twist", ["Eq(x_w, 3/4)", "Eq(2*I_star - J_star, 63/800)"]),
        (lda.SampleMean("Poisson(2)", "x >= 3"), "plain", ["Sum(", "Eq(theta_star, log(3/2))"]),
        (lda.SampleMean("Normal(1e9, 1e-6)", "x >= 1e9 + 1e-6"), "twist", ["Eq(I_star, 1/2)"]),
        (
            lda.SampleMean("Independent(Normal(0, 1), Normal(0, 1))", "x1 >= 1.5 or x2 >= 1"),
            "twist",
            ["Eq(x2_w, -1)", "Eq(J_star, 1/8)"],
        ),
        (VEE, "twist", ["Eq(t_star, 1/2)", "Sup(", "Eq(J_star, 9/8)"]),
        (lda.Crossing("Normal(0, 1)", "2 if t <= 0.5 else 1 + t"), "sequential", ["Eq(I_star, 2)"]),
        (
            # In these units, the integrand for the waiting time has all its mass at one end.
            lda.Ruin("Discrete([1000, 25000, 100000], [0.8, 0.15, 0.05])", loading=0.2),
            "sequential",
            ["Eq(Λ(theta_star), 0)", "Integral(exp(-x)*exp(theta*x)"],
        ),
        (
            lda.Crossing("Markov([[0.8, 0.2], [0.6, 0.4]], increments=[-1, 1])", 1, "inf"),
            "sequential",
            ["rho(", "Eq(theta_star, log(2))", "((2/5, 3/5), (1/5, 4/5))"],
        ),
        (lda.Crossing("BrownianMotion()", "1 + 2*t"), "twist", ["Eq(I_star, 4)", "v(t)"]),
        (lda.Scan("Normal(0, 1)", "x", [0.5, 4]), "twist", ["Eq(I_star, 1/8)"]),
        (
            lda.SampleMean("Normal(0, 1)", "x >= b or x <= -a", assume="a > b > 0"),
            "twist",
            ["Equivalent(Eq(J_star, 2*I_star), a >= 3*b)"],
        ),
    ],
    ids=[
        "mean",
        "lattice",
        "far",
        "vector",
        "walk",
        "jump",
        "ruin",
        "chain",
        "process",
        "scan",
        "if",
    ],
)
def test_known_values_appear_and_every_test_passes(problem, scheme, expected):
    steps = explained(isolated(kinds.general_study)(problem), as_scheme(scheme))
    texts = [str(step.statement) for step in steps]
    assert [text for text in expected if text not in " ".join(texts)] == []
    assert [step for step in steps if step.outcome == "failed"] == []
    assert [s.outcome for s in steps if "Eq(I_star, Inf(" in str(s.statement)] == ["passed"]


def failures(study, scheme):
    steps = explained(study, scheme)
    return " ; ".join(str(step.statement) for step in steps if step.outcome == "failed")


@pytest.mark.parametrize(
    ("wrong", "caught"),
    [
        ({"rate": Rational(20001, 10**6)}, "Eq(I_star, Inf("),
        # A local minimiser with its own rate and twist: only the rivals of the infimum show it.
        (
            {"points": [(Rational(3, 4),)], "rate": Rational(1, 32), "twist": (Rational(-1, 4),)},
            "Eq(I_star, Inf(",
        ),
        ({"twist": (Rational(2001, 10**4),)}, "Derivative("),
    ],
)
def test_a_wrong_study_fails(wrong, caught):
    study = kinds.study(TWO_SIDED)
    study.judgement(Twist())
    vars(study).update(wrong)
    assert caught in failures(study, Twist())


@pytest.mark.parametrize(
    ("problem", "scheme", "wrong", "caught"),
    [
        (TWO_SIDED, Twist(), {"verdict": "efficient", "moment_rate": Rational(1, 25)}, "Inf(J(x)"),
        (TWO_SIDED, Twist(), {"witness": (Rational(7, 10),)}, "J(x_w)"),
        (VEE, Twist(), {"moment_rate": Rational(1124, 1000)}, "Inf(J(t)"),
        (VEE, Sequential(), {"verdict": "inefficient", "moment_rate": TWO + 1}, "J_star <="),
    ],
)
def test_a_wrong_verdict_fails(problem, scheme, wrong, caught):
    study = kinds.study(problem)
    study._judgements[scheme, TWO] = replace(study.judgement(scheme), **wrong)
    assert caught in failures(study, scheme)


@pytest.mark.parametrize(
    ("name", "wrong", "caught"),
    [
        ("cgf", "theta**2/2 + 1.0001*theta", "Integral("),
        ("domain", None, "< oo"),
        ("rate_function", "(x - 1)**2/2 + x**4/10**4", "Sup("),
        ("twist", "(1 - x,)", "Equivalent("),
    ],
)
def test_a_wrong_formula_fails(name, wrong, caught, monkeypatch):
    value = "theta < 2" if wrong is None else sympy.sympify(wrong, rational=True)
    formulas = replace(explainer.derive_formulas(TWO_SIDED.law), **{name: value})
    monkeypatch.setattr(explainer, "derive_formulas", lambda *_, **__: formulas)
    assert caught in failures(kinds.study(TWO_SIDED), Twist())


def test_a_wrong_density_fails(monkeypatch):
    pieces = [piece.times(Rational(1, 1000)) for piece in TWO_SIDED.law._pieces()]
    study = kinds.study(TWO_SIDED)
    monkeypatch.setattr(lda.Normal, "_pieces", lambda self: pieces)
    assert "Eq(f(x)" in failures(study, Twist())


def test_a_kind_with_no_explainer_quotes_its_steps():
    steps = isolated(Explainer(kinds.study(VEE), kinds.study, 30).steps)([Sequential()], TWO)
    quoted = [str(step.statement) for step in steps if step.outcome == "unchecked"]
    assert "Eq(I_star, 1)" in quoted and any(text.startswith("Eq(φ_star(t), ") for text in quoted)


def test_the_ruin_time_of_a_two_state_chain_is_short():
    """The twisted chain swaps a and b, so it rises at (b − a)/(a + b)."""
    chain = "Markov([[1 - a, a], [b, 1 - b]], increments=[-1, 1])"
    problem = lda.Crossing(chain, 1, "inf", assume="b > a")
    study = isolated(SymbolicStudy)(problem, kinds.kind_of(problem).solution, None)
    ((_, solution),) = study._cases
    a, b = sorted(problem.symbols, key=str)
    assert solution.time.count_ops() < 6 and sympy.cancel(solution.time - (a + b) / (b - a)) == 0


@pytest.mark.parametrize(
    ("problem", "scheme", "least"),
    [
        # p²/q has the mass 4/√7, and I_q(x) = (7x² + 2x − 1)/8 − log(4/√7).
        (
            lda.SampleMean("Normal(0, 1)", "x >= 1"),
            "proposal(Normal(1, 2))",
            1 - math.log(4 / 7**0.5),
        ),
        # At t = 1/2 the cost is 4, and each twist gains 15/4.
        (lda.Crossing("Normal(0, 1)", "1 + 2*t"), "mixture([3, 5])", 7.75),
        (lda.Crossing("Normal(0, 1)", "1 + 2*t"), "mixture", 8),
    ],
)
def test_proposals_and_mixtures_have_a_tested_exponent(problem, scheme, least):
    steps = lda.check(problem, scheme).explain()
    (step,) = (s for s in steps if "Eq(J_star, Inf(" in str(s.statement))
    numbers = [float(part.rhs) for part in step.statement.args if part.rhs.is_number]
    assert step.check == "passed" and pytest.approx(least) in numbers
    assert [s for s in steps if s.check == "failed"] == []
