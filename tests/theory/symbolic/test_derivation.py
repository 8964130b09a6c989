import pytest
import sympy
from sympy import Rational

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import parse
from lda.errors import InputError
from lda.models.core.law import as_law
from lda.theory.symbolic.derivation import derive_formulas

VALUES = {"a": Rational(7, 3), "b": Rational(5, 4), "p": Rational(2, 7)}


def at(formula, **more):
    return float(formula.subs({sympy.Symbol(name): v for name, v in (VALUES | more).items()}))


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("Gamma(shape=a, scale=b)", 11),
        ("Laplace(0, 1)", -2),
        ("Geometric(p)", 2),
        ("Poisson(a) - Poisson(b)", -3),
        ("Compound(Poisson(a), Exponential(rate=b))", 5),
        ("Discrete([-1, 0, 1])", Rational(-1, 2)),
        ('Density("x*exp(-a*x)", 0, inf)', 3),
        ('Statistic(Normal(0, 2), "x**2")', 9),
        ("Normal(0, 1) + Poisson(2)", 5),
    ],
)
def test_formulas_agree_with_the_numerical_route_at_other_values(text, x):
    found, x = derive_formulas(as_law(text)), sympy.S(x)
    law = as_law(text).given({symbol(name): value for name, value in VALUES.items()})
    theta = law.twist_at(x)
    assert at(found.twist[0], x=x) == pytest.approx(to_float(theta))
    assert at(found.rate_function, x=x) == pytest.approx(to_float(law.rate_at(x)))
    assert at(found.cgf, theta=to_float(theta)) == pytest.approx(to_float(law.cgf_at(theta)))
    assert at(found.variance) == pytest.approx(to_float(law.variance))


def test_formulas_read_like_the_textbook():
    found = derive_formulas(as_law("Bernoulli(p)"), search=False)
    assert str(found.rate_function) == "x*log(x/p) + (1 - x)*log((1 - x)/(1 - p))"
    assert derive_formulas(as_law("Exponential(scale=s)")).domain == "theta < 1/s"


def test_the_domain_covers_every_case_of_the_parameters():
    law = as_law("Exponential(rate=a) + Exponential(rate=b)")
    found = derive_formulas(law, search=False)
    assert parse(found.domain) == parse("theta < a and theta < b")
    assumed = derive_formulas(law, [parse("b < a")], search=False)
    assert assumed.domain == "theta < b"
    assert not assumed.provisos


def test_a_case_that_the_parameters_decide_is_stated():
    found = derive_formulas(as_law("Weibull(shape=k, scale=1)"), search=False)
    assert "hold where k > 1" in found.provisos[0]


def test_a_domain_with_no_closed_end_stays_a_condition_on_the_parameters():
    law = as_law("Compound(Geometric(0.5), Normal(0, 1) + Poisson(a))")
    inside = parse(derive_formulas(law, search=False).domain)
    for a, expected in ((1, True), (2, False)):
        assert bool(inside.subs({symbol("a"): a, symbol("theta"): Rational(2, 5)})) == expected


def test_no_closed_form_is_none_and_the_definition_is_given():
    found = derive_formulas(as_law("Weibull(shape=2.5, scale=1)"), search=False)
    assert (found.cgf, found.rate_function, found.twist) == (None, None, None)
    assert found.cgf_integral.has(sympy.Integral)


def test_a_vector_law():
    found = derive_formulas(as_law('Statistic(Normal(0, 1), ["x", "x**2"])'))
    assert [at(theta, x1=1, x2=3) for theta in found.twist] == [0.5, 0.25]
    assert (found.mean, found.variance) == ((0, 1), (1, 2))


def test_bad_parameters_are_refused():
    with pytest.raises(InputError, match="contradict"):
        derive_formulas(as_law("Poisson(a)"), [parse("a < 0")])
    with pytest.raises(InputError, match="name is taken"):
        derive_formulas(as_law("Poisson(x)"))
