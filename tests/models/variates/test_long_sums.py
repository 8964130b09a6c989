"""The tables against the exact laws of sums."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import lda
from lda.models.variates.long_sums import LongSums
from lda.models.variates.sampling import Termwise


def sums_of(quantile):
    return LongSums(Termwise(lambda rng, size: quantile(rng.random(size))[None], 1), quantile)


@pytest.mark.parametrize(
    ("quantile", "law"),
    [(stats.expon.ppf, stats.gamma), (lambda u: stats.norm.ppf(u) ** 2, stats.chi2)],
)
def test_each_table_has_the_distribution_function_of_its_sum(quantile, law):
    blocks = sums_of(quantile)._blocks(10**5)
    assert {length for length, _ in blocks} >= {4**k for k in range(3, 9)}
    for length, table in blocks:
        (edge, tilt), mass = table.cells.values, table.cells.probabilities
        u = 0.3
        found = np.cumsum(mass) - (1 - u) * mass
        exact = law(length).cdf(edge + table.width * (u + tilt * u * (1 - u)))
        assert np.abs(found - exact).max() < 1e-10


def test_every_sum_gets_its_own_count():
    rng = np.random.default_rng(1)
    counts = rng.integers(1, 3000, 20_000)
    sums = sums_of(stats.expon.ppf)(rng, counts, len(counts))[0]
    assert stats.kstest(stats.gamma.cdf(sums, counts), "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    "quantile",
    [stats.cauchy.ppf, lambda u: np.floor(6 * u) + 1e-3 * u, lambda u: u**-400.0, np.zeros_like],
    ids=["heavy", "nearly a lattice", "overflowing", "constant"],
)
def test_a_rough_or_heavy_law_is_added_draw_by_draw(quantile):
    assert sums_of(quantile).cost(10**4) == 4 * 10**4


def test_an_estimate_at_a_large_n():
    n = 20_000
    found = lda.estimate(lda.SampleMean('Density("x*exp(-x)", 0, inf)', "x >= 2.2"), n, rng=1)
    exact = float(mpmath.log(mpmath.gammainc(2 * n, 2.2 * n, mpmath.inf, regularized=True)))
    assert abs(found.log_probability - exact) < 4.5 * found.relative_error < 0.05
