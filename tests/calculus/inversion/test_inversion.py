"""Fourier sums, filters, meshes and tables, against direct sums and closed forms."""

import math

import numpy as np
import pytest
import sympy
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st

from lda.calculus.arithmetic.decimals import interval_of, real_of
from lda.calculus.integration.piece import Piece, X
from lda.calculus.inversion.mesh import Mesh
from lda.calculus.inversion.nodes import fourier_sums
from lda.calculus.inversion.tables import Allowance, Table, TooManyPointsError
from lda.calculus.inversion.trapezoid import Kinks, filtered


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 70), st.booleans())
def test_fourier_sums_match_the_direct_ones(seed, count, on_grid):
    rng = np.random.default_rng(seed)
    weights, turns = rng.random(20), rng.integers(-9, 9, 20) / 2 if on_grid else rng.normal(size=20)
    direct = np.exp(2j * np.pi * np.outer(np.arange(count), turns)) @ weights
    assert np.abs(fourier_sums(weights, turns, count) - direct).max() < 1e-11


@pytest.mark.parametrize("angle", [0.0, 1e-6, 1e-3])
def test_a_series_is_summed_at_a_kink_and_next_to_it(angle):
    k = np.arange(1, 1 << 13)
    terms, truth = (
        np.append(0, np.exp(-1j * k * angle) / k**2),
        (3 * (math.pi - angle) ** 2 - math.pi**2) / 12,
    )
    value, error = filtered(terms, 54, Kinks(rooms=(0.9,)) if angle else Kinks(separating=8))
    assert abs(float(value) - truth) < float(error) + 1e-14 < 1e-9
    value, error = filtered(terms, 54, Kinks())
    assert 1e-8 < abs(float(value) - truth) < float(error)


@pytest.mark.parametrize(
    ("piece", "theta", "truth"),
    [
        (Piece(-X - 7 * sympy.log(X) / 10, sympy.S.Zero, sympy.oo), 0.5, math.gamma(0.3) * 2**0.3),
        (Piece(-((X - 1000) ** 2) * 50, sympy.S.Zero, sympy.oo), 0, math.sqrt(math.pi / 50)),
        (Piece(-sympy.log(1 - X) / 2, sympy.S.Zero, sympy.S.One), 0, 2),
        (
            Piece(-sympy.loggamma(X + 1), sympy.S.Zero, sympy.oo, sympy.S.One),
            6,
            math.exp(math.exp(6)),
        ),
    ],
)
def test_a_mesh_finds_poles_narrow_peaks_and_far_terms(piece, theta, truth):
    log_weights, values = Mesh(piece, X).points(theta)
    assert np.exp(log_weights + theta * values).sum() == pytest.approx(truth, rel=1e-10)


def test_a_table_merges_sums_that_only_rounding_parts_and_keeps_to_its_allowance():
    one = Table.of(0.3, sympy.S.Zero, np.array([0.1, 0.2, 0.3]), np.log(np.full(3, 1 / 3)))
    found = one.power(10, Allowance(1e6))
    masses = found.weights * np.exp(found.log_scale - 0.3 * found.points)
    assert masses == pytest.approx((np.polynomial.Polynomial([1 / 3] * 3) ** 10).coef, rel=1e-13)
    with pytest.raises(TooManyPointsError):
        one.power(10, Allowance(100))


@pytest.mark.parametrize(
    ("middle", "radius", "text"),
    [(79023.0, 4, "7.902e+4"), (0.123456, 4e-4, "0.123"), (0.123456, 6e-4, "0.12"), (3, 2, None)],
)
def test_a_ball_shows_only_the_digits_that_it_fixes(middle, radius, text):
    assert real_of(arb(middle, radius), 30).value == text
    low, high = map(float, interval_of(arb(middle, radius), 30))
    assert middle - 3 * radius < low <= middle - radius and middle + radius <= high
