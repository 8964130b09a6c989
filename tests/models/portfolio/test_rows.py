"""Whole columns against the sum of the rows' own laws."""

import mpmath
import numpy as np
import pytest
import sympy

import lda
from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import to_float
from lda.models.core.cumulant import THETA
from lda.models.laws.algebra import Sum
from lda.models.portfolio.float_cgf import row_cgf
from lda.models.portfolio.rows import Rows, row_law

TABLE = {
    "a": [3, 1.5, -2, 0, 4.5, 3, 3, 7, -1, 2.5],
    "p": [0.1, 0.02, 0.3, 0.5, 0, 0.1, 0.1, 1, 0.9, 0.05],
    "s": [1, 2, 0.5, 3, 1.5, 1, 1, 0.25, 0, 2],
    "k": [2, 1, 3, 4, 2, 2, 2, 0, 1, 5],
}
TERMS = [
    "a * Bernoulli(p)",
    "a * Binomial(k, p) + s",
    "s * ChiSquared(2)",
    "Normal(a, s)",
    "a * Laplace(k, s)",
    "Discrete([-s, 0, a], [p/2, 1 - p, p/2])",
    "Compound(Poisson(p), Gamma(k, scale=s))",
    "Compound(Bernoulli(p), Uniform(0, s))",
    "Compound(Bernoulli(p), a * Beta(2, 3 + k))",
    "Compound(k, InverseGaussian(1 + s, 2))",
    "Compound(Geometric(0.5 + p/2), Exponential(scale=1 + s))",
    "Mixture([Poisson(s), -Exponential(rate=1 + k)], [p, 1 - p]) + k * Bernoulli(p)",
]


def one_by_one(book):
    term, table = book.term.given(book._columns), book.book.table
    return Sum(
        [row_law(term, table.row(i)) for i in range(len(table)) for _ in range(table.counts[i])]
    )


def close(found, wanted):
    if wanted.is_infinite:
        return found == wanted
    return abs(ball(found - wanted, 128)) < 1e-30


@pytest.fixture(scope="module", params=TERMS)
def laws(request):
    book = lda.Portfolio(TABLE, request.param)
    return book, one_by_one(book)


def test_columns_agree_with_the_rows(laws):
    book, rows = laws
    assert all(isinstance(part, Rows) for part in getattr(book.total, "parts", [book.total]))
    assert close(book.mean, rows.mean)
    assert close(book.variance, rows.variance)
    at = {THETA: sympy.Rational(1, 50)}
    assert close(book.cgf.xreplace(at), rows.cgf.xreplace(at))
    assert close(book.slope.xreplace(at), rows.slope.xreplace(at))
    for side in (-1, 1):
        assert close(book.domain.end(side), rows.domain.end(side))
        assert close(book.support.end(side), rows.support.end(side))
        assert close(book.support.mass(side), rows.support.mass(side))
    assert book.support.span == rows.support.span


@pytest.mark.parametrize("count", [1, 3])
def test_twisted_draws_have_the_mean_and_variance_that_the_cgf_gives(laws, count):
    book, size = laws[0], 12_000
    theta = sympy.Rational(f"{min(0.4, to_float(book.domain.high) / 2):.2g}")
    (frame,) = book.frames
    (sums,) = book.twisted(theta).sampler(book.frames)(np.random.default_rng(1), count, size)
    values = to_float(frame.origin) * count + to_float(frame.unit) * sums
    mean, variance = (
        count * to_float(book.cgf.diff(THETA, k).xreplace({THETA: theta})) for k in (1, 2)
    )
    squares = (values - mean) ** 2
    assert abs(values.mean() - mean) < 4.5 * (variance / size) ** 0.5
    assert abs(squares.mean() - variance) < 4.5 * squares.std() / size**0.5 < 0.2 * variance
    assert not book.support.span or (sums == sums.round()).all()


@pytest.mark.parametrize(("a", "b"), [(0.5, 0.5), (2, 5), (400, 400), (3, 2000)])
def test_the_float_cgf_of_a_beta_law_is_kummers_function(a, b):
    rows = lda.Portfolio({"s": range(1, 10)}, f"s * Beta({a}, {b})").total
    for z in (0.01, -90, 90, 1 + 3j):
        found = row_cgf(rows.term, rows.table)(np.full(9, z), None)[-1]
        assert abs(mpmath.exp(found) / mpmath.hyp1f1(a, a + b, 9 * z) - 1) < 1e-11


def test_a_beta_twist_that_is_too_steep_is_refused():
    with pytest.raises(lda.PrecisionError, match="too steep"):
        lda.Portfolio({"s": range(1, 10)}, "s * Beta(2, 2)").sample(1, theta=1e4)
