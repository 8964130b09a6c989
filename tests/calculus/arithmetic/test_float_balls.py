"""Float balls hold what Arb gives at high precision, and are nearly as narrow as floats allow."""

import numpy as np
import pytest
from flint import arb

from lda.calculus.arithmetic import float_balls
from lda.calculus.arithmetic.balls import OPERATIONS, precision

RANDOM = np.random.default_rng(0)
POINTS = np.concatenate([RANDOM.uniform(-1, 1, 1000), RANDOM.uniform(-690, 690, 1000)])


@pytest.mark.parametrize("width", [0, 1e-3])
@pytest.mark.parametrize(
    ("name", "extra", "points"),
    [
        ("exp", (), POINTS),
        ("log", (), np.exp(POINTS / 2)),
        ("sqrt", (), np.exp(POINTS / 2)),
        ("integer_power", (-3,), POINTS),
    ],
)
def test_a_ball_holds_the_values_at_both_its_ends(name, extra, points, width):
    radii = width * np.abs(points)
    middles, errors = float_balls.OPERATIONS[name](*extra, (points, radii))
    with precision(200):
        for x, r, middle, error in np.array([points, radii, middles, errors]).T.tolist():
            ends = (OPERATIONS[name](*extra, arb(x) + side * arb(r)) for side in (-1, 1))
            assert all(abs(end - middle) <= error for end in ends)
    assert width or (errors <= 2e-15 * (np.abs(middles) + (name == "log")) + 1e-300).all()


def test_what_is_undefined_or_too_large_is_not_finite():
    with np.errstate(all="ignore"):
        found = [
            float_balls.OPERATIONS["exp"]((np.array([710.0]), 0.0)),
            float_balls.OPERATIONS["log"]((np.array([1e-20]), 1e-19)),
            float_balls.OPERATIONS["integer_power"](-1, (np.array([1e-20]), 1e-19)),
        ]
    assert not any(np.isfinite(middle + radius).any() for middle, radius in found)


def test_a_sum_that_cancels_is_enclosed():
    with precision(200):
        found = float_balls.total((np.array([1e16, 1.0, -1e16]), np.zeros(3)), np.array([1, 3, 1]))
    assert found.contains(3)
    assert found.rad() < 10
