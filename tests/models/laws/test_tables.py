"""Long tables, against sums in mpmath."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy

import lda
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.integration.tanh_sinh import TanhSinhFunction

VALUES = [k * k / 4 - 30 for k in range(80)]
WEIGHTS = [float(f"{math.exp(-7 * k):.15g}") for k in range(80)]
"""They fall to 10⁻²⁴⁰, so a twist moves the mass to values that had next to none."""


def cgf(values, theta):
    with mpmath.workdps(40):
        weights = [mpmath.mpf(repr(w)) for w in WEIGHTS]
        terms = (w * mpmath.exp(theta * x) for x, w in zip(values, weights, strict=True))
        return float(mpmath.log(sum(terms) / sum(weights)))


@pytest.fixture(scope="module")
def table():
    return lda.Discrete(VALUES, weights=WEIGHTS)


@pytest.mark.parametrize("theta", ["-3", "1/8", "23/64", "5"])
def test_the_cgf_of_a_long_table(table, theta):
    at = sympy.Rational(theta)
    assert table.cgf.count_ops() < 5
    assert to_float(table.cgf_at(at)) == pytest.approx(cgf(VALUES, float(at)), rel=1e-13)


def test_a_statistic_that_leaves_the_fractions(table):
    law, roots = table.map("sqrt(x + 31)"), [math.sqrt(x + 31) for x in VALUES]
    assert law.cgf.count_ops() < 5
    assert to_float(law.cgf_at(sympy.Integer(15))) == pytest.approx(cgf(roots, 15), rel=1e-13)
    assert float(law.mean) == pytest.approx(np.average(roots, weights=WEIGHTS), rel=1e-13)


def test_draws_under_a_twist_that_reaches_the_rarest_values(table):
    logs = np.log(WEIGHTS) + 0.354 * np.array(VALUES)
    chance = np.exp(logs[-1] - np.logaddexp.reduce(logs))
    share = np.mean(table.sample(20_000, theta=0.354, rng=1) == VALUES[-1])
    assert 0.1 < chance < 0.9
    assert abs(share - chance) < 4.5 * math.sqrt(chance * (1 - chance) / 20_000)


def test_a_statistic_of_a_sum_of_tables():
    die = lda.Discrete(range(40))
    excess = np.maximum(np.add.outer(range(40), range(40)) - 50, 0)
    assert (die + die).map("max(x - 50, 0)").mean == sympy.Rational(int(excess.sum()), 1600)


def test_a_derivation_writes_out_a_table_of_moderate_length():
    formula = lda.derive(lda.Discrete(range(13))).cgf
    value = formula.subs(sympy.Symbol("theta"), 1)
    assert float(value) == pytest.approx(math.log(sum(map(math.exp, range(13))) / 13))


def test_weights_are_normalised_and_kept():
    law = lda.Discrete([0, 1, 1], weights=[900, 60, 40])
    assert law.mean == sympy.Rational(1, 10)
    assert lda.SampleMean(repr(law), "x > 1").law == law == pickle.loads(pickle.dumps(law))
    assert lda.Discrete([0, 1], weights=["a", 1]).symbols


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"weights": [1, -1, 2]}, "at least 0"),
        ({"weights": [0, 0, 0]}, "positive sum"),
        ({"weights": [1, 2]}, "3 weights"),
        ({"weights": [1, 1, 2], "probabilities": [0.25, 0.25, 0.5]}, "not both"),
        ({"probabilities": [0.5, 0.75, -0.25]}, "between 0 and 1"),
        ({"probabilities": [900, 60, 40]}, "weights="),
    ],
)
def test_bad_weights_are_named(keywords, cause):
    with pytest.raises(lda.InputError, match=cause):
        lda.Discrete([0, 1, 2], **keywords)


def test_the_mean_of_a_density_is_a_float():
    mass, first = (mpmath.quad(lambda x, k=k: x**k * mpmath.exp(-(x**3)), [1, 2]) for k in (0, 1))
    assert float(lda.Density("exp(-x**3)", 1, 2).mean) == pytest.approx(first / mass, rel=1e-14)


def test_two_statistics_of_a_long_table(table):
    law, at = table.map(["x", "abs(x)"]), [sympy.Rational(1, 8), sympy.Rational(1, 4)]
    expected = cgf([x / 8 + abs(x) / 4 for x in VALUES], 1)
    in_floats = TanhSinhFunction([law.cgf], law.thetas)(np.array([[1 / 8], [1 / 4]]))
    assert [to_float(law.cgf_at(*at)), in_floats.item()] == pytest.approx([expected] * 2, rel=1e-12)


def test_a_statistic_of_rescaled_data():
    law = (2 * lda.Empirical(range(400)) - 100).map("max(x, 0)")
    assert law.mean == sympy.Rational(sum(max(2 * k - 100, 0) for k in range(400)), 400)
