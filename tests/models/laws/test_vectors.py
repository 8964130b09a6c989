import pickle

import numpy as np
import pytest
import sympy

from lda.errors import InputError
from lda.models.core.law import as_law

CORRELATED = "MultivariateNormal([1, -2], [[4, 1], [1, 0.5]])"


@pytest.mark.parametrize(
    "text",
    [
        CORRELATED,
        "Independent(Exponential(rate=1), Bernoulli(0.3))",
        "Mixture([Independent(Normal(0, 1), Poisson(1)), MultivariateNormal([1, 1], [[1, 1], [1, 1]])])",  # noqa: E501
        "2*Independent(Uniform(0, 1), Poisson(2)) + 1",
    ],
)
def test_twisted_draws_have_the_moments_of_the_cgf(text):
    law, theta, size = as_law(text), [sympy.Rational(1, 5), sympy.Rational(-1, 4)], 100_000
    at = dict(zip(law.thetas, theta, strict=True))
    mean = np.array([float(law.cgf.diff(t).subs(at)) for t in law.thetas])
    covariance = np.array(sympy.hessian(law.cgf, law.thetas).subs(at), dtype=float)
    draws, spreads = law.sample(size, theta=theta, rng=1), np.sqrt(np.diag(covariance))
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4.5 * spreads / np.sqrt(size))
    assert np.all(np.abs(np.cov(draws.T) - covariance) < 0.04 * np.outer(spreads, spreads))
    assert sympy.N(law.cgf_at(*theta) - law.cgf.subs(at), 30, chop=True) == 0
    assert pickle.loads(pickle.dumps(law)) == law == as_law(str(law))


def test_a_singular_covariance_keeps_its_linear_relation():
    law = as_law("MultivariateNormal([0, 0, 0], [[1, 0, 1], [0, 1, 1], [1, 1, 2]])")
    draws = law.sample(1000, rng=1)
    assert np.abs(draws @ [1, 1, -1]).max() < 1e-14 < draws.std()


def test_parts_are_flattened_and_one_coordinate_is_a_scalar():
    law = as_law(f"Independent(Poisson(2), Independent({CORRELATED}, Normal(0, 1)))")
    assert [law.marginal(i).mean for i in range(law.dimension)] == [2, 1, -2, 0]
    assert as_law("Independent(Poisson(2))") == as_law("Poisson(2)")
    assert as_law("MultivariateNormal([1], [[4]])") == as_law("Normal(1, 2)")


def test_symbolic_parameters_carry_their_constraint():
    law = as_law("MultivariateNormal([0, 0], [[1, r], [r, 1]])")
    (r,) = law.symbols
    assert law.constraints == [1 - r**2 >= 0]
    with pytest.raises(InputError, match="semidefinite"):
        law.given({r: sympy.Integer(2)})


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("MultivariateNormal([0, 0], [[1, 0], [0.5, 1]])", "symmetric"),
        ("MultivariateNormal([0, 0], [[1, 1 + 1e-30], [1 + 1e-30, 1]])", "semidefinite"),
        ("MultivariateNormal([0, 0], [[-1, 0], [0, 1]])", "semidefinite"),
        ("MultivariateNormal([0, 0], [1, 1])", "rows"),
        ("Independent()", "needs laws"),
        (f"Independent({', '.join(['1'] * 201)})", "limit"),
    ],
)
def test_bad_vectors_are_refused(text, word):
    with pytest.raises(InputError, match=word):
        as_law(text)
