"""The domain of Λ with free parameters, read from its text, against ends worked out by hand."""

import pytest
import sympy
from sympy import Rational

import lda
from lda.models.core.law import as_law
from lda.theory.derivation import LawDerivation
from lda.theory.symbolic import domains
from lda.theory.symbolic.derivation import derive_formulas

NEAR = Rational(1, 1000)


def holds(text, **at):
    names = {name: sympy.Symbol(name) for name in at}
    return bool(sympy.sympify(text, locals=names).subs({k: Rational(v) for k, v in at.items()}))


@pytest.mark.parametrize(
    ("law", "ends"),
    [
        ("c*Exponential(rate=1)", [({"c": 2}, None, "1/2"), ({"c": -4}, "-1/4", None)]),
        ("Mixture([Exponential(rate=a), Laplace(0, 1)])",
         [({"a": "1/2"}, -1, "1/2"), ({"a": 3}, -1, 1)]),
        ("Compound(Geometric(p), Exponential(rate=m))", [({"p": "1/4", "m": 2}, None, "1/2")]),
        ("Weibull(shape=k, scale=2)",
         [({"k": 1}, None, "1/2"), ({"k": "1/2"}, None, 0), ({"k": 2}, None, None)]),
    ],
)  # fmt: skip
def test_the_domain_has_its_ends_in_every_case(law, ends):
    domain = derive_formulas(as_law(law), search=False).domain
    for values, *own in ends:
        for side, end in zip((-1, 1), own, strict=True):
            edge = side * 1000 if end is None else Rational(end)
            found = [holds(domain, theta=edge + k * side * NEAR, **values) for k in (-1, 1)]
            assert found == [True, end is None]


def test_ruin_keeps_both_ends():
    problem = lda.Ruin("Exponential(rate=m)", arrivals="r", premium="c", assume="c*m > r")
    found = lda.analyze(problem).derivation
    inside = [holds(found["domain"].value, m=1, r=1, c=2, theta=t) for t in (-1, "-0.4", "0.9", 2)]
    assert (inside, "proviso" in found) == ([False, True, True, False], False)


def test_a_domain_that_lost_an_end_is_withheld(monkeypatch):
    bounds = domains._bounds
    monkeypatch.setattr(domains, "_bounds", lambda domain: list(bounds(domain))[:1])
    found = derive_formulas(as_law("Laplace(0, s)"), search=False)
    assert (found.domain, found.cgf is None) == ("where Λ is finite", False)
    assert "the domain of Λ disagrees with the numerical analysis at s = " in found.provisos[0]


def test_a_formula_that_is_right_only_at_its_trial_values_is_withheld(monkeypatch):
    legendre = LawDerivation.legendre

    def spoilt(derivation):
        rate, twist = legendre(derivation)
        (trial,) = derivation.model.mean.free_symbols
        return rate.xreplace({trial: trial.value}), twist

    monkeypatch.setattr(LawDerivation, "legendre", spoilt)
    found = derive_formulas(as_law("Poisson(a)"), search=False)
    assert (found.rate_function, str(found.twist[0])) == (None, "log(x/a)")
    assert "Λ* disagrees" in found.provisos[0]
