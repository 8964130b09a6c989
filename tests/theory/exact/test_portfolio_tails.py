"""Tails of portfolios on whole columns, against convolutions and the rows' own transforms."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from flint import arb

import lda
from lda.calculus.inversion.nodes import Nodes
from lda.theory.exact import portfolios
from lda.theory.exact.distribution import working
from lda.theory.exact.laws import transform_of
from validation.stress.oracles.books import convolved_tails, exponentials_tail

RANDOM = np.random.default_rng(2)
CHANCES = [Fraction(int(k), 1000) for k in RANDOM.integers(1, 90, 400)]


def loans(amounts, chances=CHANCES):
    """The book in cents, and the probability that its loss exceeds each whole number of them."""
    rows = list(zip(map(int, amounts), chances, strict=False))
    least, tails = convolved_tails([{0: 1 - p, a: p} for a, p in rows])
    return lda.Portfolio([["a", "p"], *rows], "a/100 * Bernoulli(p)"), least, tails


def assert_digits(result, truth, digits):
    low, high = map(float, result.interval)
    assert low <= truth * (1 + 1e-14) and truth * (1 - 1e-14) <= high
    assert high - low < 10.0**-digits * truth


@pytest.mark.parametrize(
    ("amounts", "chances", "level", "method"),
    [
        (RANDOM.integers(1, 30, 400), CHANCES, 1500, "circle"),
        (RANDOM.choice([-9, 4, 7], 400), [10 * p for p in CHANCES], 900, "circle"),
        ([701, 33, *RANDOM.integers(1, 9, 50) * 100], CHANCES, 9000, "circle"),
        (RANDOM.integers(1, 200_000, 14), CHANCES, 800_000, "convolution"),
        (RANDOM.integers(1, 9000, 40), CHANCES, 90_000, "recursion"),
        (np.arange(-20, 30) ** 3 + 2, CHANCES, 90_000, "recursion"),
    ],
)
def test_a_loan_book_has_ten_digits_by_every_route(amounts, chances, level, method):
    book, least, tails = loans(amounts, chances)
    result = lda.probability(lda.SampleMean(book, sum=f"x > {level}/100"), digits=14)
    assert method in result.method
    assert_digits(result, float(tails[level - least]), 10)


def test_the_recursion_gives_the_lower_tail_and_the_mean_excess():
    book, _, tails = loans(RANDOM.integers(1, 30, 40), [1 - 4 * p for p in CHANCES])
    with working(64):
        mass, excess = transform_of(book).recursion(sympy.Rational("4.005"), -1, 1)
    below = 1 - tails[:401]
    assert float(mass) == pytest.approx(float(below[400]), rel=1e-9)
    assert float(excess) == pytest.approx(float(below[:400].sum() + below[400] / 2) / 100, rel=1e-9)


def test_a_quantile_and_its_shortfall():
    book, _, tails = loans(RANDOM.integers(1, 30, 60))
    result, level = lda.quantile(book, 1e-9), int((tails > 1e-9).sum())
    assert result.quantile.exact == Fraction(level, 100)
    shortfall = float(level + tails[level:].sum() / 1e-9) / 100
    assert float(result.shortfall) == pytest.approx(shortfall, rel=1e-9)


def test_returns_beyond_the_last_node_widen_the_interval():
    """Each amount is within a few units of a multiple of 1e9, far too fine a lattice to cover."""
    amounts = RANDOM.integers(1, 4, 300) * 10**9
    book = lda.Portfolio(
        {"a": amounts + np.arange(300) % 2, "p": CHANCES[:300]}, "a * Bernoulli(p)"
    )
    _, _, tails = loans(amounts // 10**9)
    result = lda.probability(lda.SampleMean(book, sum="x > 90.5e9"))
    assert_digits(result, float(tails[90]), 0)


def test_weighted_chi_squares():
    weights = [Fraction(1, k) for k in range(1, 51)]
    book = lda.Portfolio({"w": weights}, "w * ChiSquared(2)")
    truth = exponentials_tail([2 * w for w in weights], Fraction(200))
    assert_digits(lda.probability(lda.SampleMean(book, sum="x > 200"), digits=14), float(truth), 10)


@pytest.mark.parametrize(
    "term",
    [
        "a * Binomial(3, p) + 2 * Poisson(p) - Geometric(1 - p) + Discrete([0, a])",
        "Compound(NegativeBinomial(2, 1 - p), a * Discrete([1, 2, 4]))",
        "Compound(Bernoulli(p), Uniform(-1, a)) + Compound(Poisson(p), Gamma(2, scale=a))",
        "Mixture([Laplace(1, a), InverseGaussian(a, 30), Normal(a, 2)], [p, p, 1 - 2*p])",
        "Compound(Bernoulli(p), a * Beta(2, 5))",
    ],
)
def test_columns_have_the_transform_of_their_rows_and_an_envelope_above_it(term, monkeypatch):
    book = lda.Portfolio({"a": [1, 2, 3] * 3, "p": [0.1, 0.3, 0.05] * 3}, term)
    with working(64):
        nodes = Nodes.line(arb(1) / 16, arb(1) / 512, 257, in_balls=False)
        rows = transform_of(book)
        monkeypatch.setattr(portfolios, "MOST_PROVED_ROWS", 0)
        columns = transform_of(book)
        found = np.exp(columns.log_at(nodes))
        assert np.abs(found - np.exp(rows.log_at(nodes))).max() < 1e-12 * abs(found[0])
        for k in (4, 30, 200):
            bound = columns.log_envelope(nodes.theta, arb(nodes.z[k].imag), arb.pi())
            assert np.abs(found[k:]).max() <= float(bound.exp()) * (1 + 1e-12)
        assert float(bound.exp()) < 0.9 * abs(found[0])
        if rows.atomic:
            assert np.allclose(*(np.exp(t.atomic.log_at(nodes)) for t in (rows, columns)))


def test_a_tail_that_tends_to_the_pd_of_a_dominant_loan_does_not_tie_with_it():
    """The quantile is 820, where all the others default, but floats see no change past 300."""
    table = {"a": [2000, *range(1, 41)], "p": [0.001] + [0.02] * 40}
    with pytest.raises(lda.PrecisionError, match="too close to the one asked for"):
        lda.quantile(lda.Portfolio(table, "a * Bernoulli(p)"), 0.001, digits=6)


def test_a_chance_near_one_keeps_the_digits_of_its_complement():
    book = lda.Portfolio({"a": range(1, 41), "p": [0.999999999] * 40}, "a * Bernoulli(p)")
    result = lda.probability(lda.SampleMean(book, sum="x <= 0"), digits=10)
    assert result.probability.value == "1.000000000e-360"
