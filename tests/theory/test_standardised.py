import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.calculus.arithmetic.constants import to_float
from lda.errors import HeavyTailError
from lda.theory.standardised import Standardised
from lda.theory.twist_rays import even_rays, trace_rays, twist_and_mean

LAWS = [lda.Normal(10**9, "1/10**6"), lda.Gamma(3, scale=1000), lda.Binomial(40, 0.3)]


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_rate_function_survives_the_change_of_coordinates(law, rational):
    standard = Standardised(law, rational)

    @settings(max_examples=10, derandomize=True, deadline=None)
    @given(st.integers(-8, 8).filter(bool))
    def check(tenths):
        twist = sympy.Rational(tenths, 10)
        (theta,) = standard.original_twist([twist])
        x = law.mean_at(theta)
        (cgf,), ((y,),), _ = standard.jets(np.array([[float(twist)]]))
        assert standard.float_twist([theta]) == [float(twist)]
        assert y == pytest.approx(standard.float_point([x])[0], rel=1e-9)
        assert float(twist) * y - cgf == pytest.approx(to_float(law.rate_at(x)), rel=1e-9)
        assert standard.floats(standard.variables[0] - x)([y])[0] == pytest.approx(
            0, abs=1e-9 * float(standard.units[0])
        )
        shifts, scales = standard.to_samplers
        assert shifts + scales * y == pytest.approx([to_float(law.frames[0](x))], rel=1e-9)

    check()


def test_the_spline_follows_the_standardised_cgf():
    spline, twists = Standardised(lda.Exponential(rate=5)).spline(), np.array([-2, 0.3, 0.9])
    while spline.sharpen(twists):
        pass
    unit = float(lda.Exponential(rate=5).spread * 5)
    assert spline(twists) == pytest.approx(-np.log1p(-twists / unit) - twists / unit, rel=1e-6)


def test_a_law_with_no_mean_is_refused_only_on_request():
    standard = Standardised(lda.CGF("-sqrt(-2*theta)", "-inf", 0))
    assert standard.domain == (-np.inf, 0)
    with pytest.raises(HeavyTailError, match="no finite mean"):
        standard.require_mean(0)


def test_rays_reach_the_level_surface_of_the_rate_function():
    laws = lda.Exponential(rate=2), lda.Normal(5, 3)
    standard = Standardised(lda.Independent(*laws))
    rays = trace_rays(standard, even_rays(standard, 8), 0.1, 1.5)
    for mean in rays.means[:, -1].T:
        point = standard.original_point(list(map(sympy.Rational, mean)))
        rate = sum(to_float(law.rate_at(x)) for law, x in zip(laws, point, strict=True))
        assert rate == pytest.approx(1.5**2 / 2, rel=3e-3)


def test_an_infinite_twist_becomes_one_that_seldom_leaves_the_edge():
    standard = Standardised(lda.Bernoulli(0.3))
    twist, _ = twist_and_mean(standard, (sympy.oo,), (sympy.S.One,), steps=50)
    (theta,) = standard.rounded_twist(twist)
    assert 0 < 50 * to_float(1 - standard.law.mean_at(theta)) < 0.1
