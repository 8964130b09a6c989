"""Laws as people write them in text."""

import pytest

import lda
from lda.models.catalogue import as_model

CLAIM = lda.Exponential(rate=1)


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ('Exponential(rate=1).map("min(x, 2)")', CLAIM.map("min(x, 2)")),
        ("min(Exponential(rate=1), 2)", CLAIM.map("min(x, 2)")),
        ("(2*Exponential(rate=1)).twisted(theta=0.25) - 1", 2 * lda.Exponential(rate=0.5) - 1),
        ("Normal(0, 1)**2", lda.Normal(0, 1).map("x**2")),
        ("Normal(0, 1)²", lda.Normal(0, 1) ** 2),
        ("abs(Normal(0, 1))", abs(lda.Normal(0, 1))),
        ("Markov([[0, 1], [1, 0]], [2, 3]).map(x^2)", lda.Markov([[0, 1], [1, 0]], [4, 9])),
        ("Normal(Exp(1), sigma=Exp(2))", lda.Normal("exp(1)", "exp(2)")),
        ("Density(Exp(-x), 0, 1)", lda.Density("exp(-x)", 0, 1)),
        ("Discrete([1,100,200])", lda.Discrete([1, 100, 200])),
    ],
)
def test_text_means_what_python_does(text, model):
    assert as_model(text) == model == as_model(repr(model))


def test_the_square_of_a_normal_is_chi_squared():
    assert lda.derive("Normal(0, 1)**2", at=3).at == lda.derive("ChiSquared(1)", at=3).at


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("Exp(1)", "Exponential(rate="),
        ("Compound(Poisson(2), Exp(mu))", "Exponential(rate="),
        ("Empirical(data.csv)", '"data.csv"'),
        (r"Empirical(C:\data\2024.xlsx, column=loss)", r'"C:\data\2024.xlsx"'),
        ("Discrete([1,000, 25,000])", "write 1000, not 1,000"),
        ("2,500", "2500"),
        ("Uniform(0, 25 000)", "no spaces"),
        ("Uniform(0, 25k)", "in full"),
        ("Uniform(0, $25)", "bare number"),
        ("U(0, 1)", "mean Uniform"),
        ("stats.norm(0, 1)", "no module"),
        ("Normal(0, 1).map(lambda x: x)", "formula in x alone"),
        ("Normal(0, 1).sample(3)", ".map("),
        ("Normal(0, 1).mean", ".map("),
        ("BrownianMotion().twisted(1)", ".map("),
        ("max(Normal(0, 1), Normal(0, 1))", "one law"),
        ('Empirical("a.csv)', "quot"),
    ],
)
def test_a_refused_form_names_the_right_one(text, remedy):
    with pytest.raises(lda.InputError) as refusal:
        as_model(text)
    assert remedy in str(refusal.value).replace(repr(text), "")
