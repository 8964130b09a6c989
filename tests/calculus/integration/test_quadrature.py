"""Integrals and sums against Bessel series, closed forms and mpmath with explicit break points."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from flint import acb, arb
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, S, cos, exp, log, oo, sqrt

import lda
from lda.calculus.arithmetic.balls import ball_at, precision
from lda.calculus.arithmetic.implicit import Measured, is_certified, is_costly
from lda.calculus.integration.analytic import AnalyticFunction
from lda.calculus.integration.asymptotics import Asymptotics, Y
from lda.calculus.integration.exponential_sums import Block, MeanExponential, integers
from lda.calculus.integration.modes import modes
from lda.calculus.integration.piece import Piece, X
from lda.calculus.integration.quadrature import Transform
from lda.calculus.integration.tanh_sinh import TanhSinhRule
from lda.models.laws import black_box

WELLS = Piece(-((X - 40) ** 2) * (X - 48) ** 2, S.Zero, oo)
FAR_BUMP = Piece(-X + 1000 * exp(-((X - 1000) ** 2)), S.Zero, oo)
POISSON = Piece(X * log(3) - sympy.loggamma(X + 1), S.Zero, oo, S.One)


@pytest.fixture(autouse=True)
def _precise():
    with precision(160), mpmath.workdps(28):
        yield


def enclosed(piece, statistic, theta, order=0, certified=True):
    kernel = Transform(piece, (statistic,))
    assert kernel.certified == certified
    found = kernel.enclose((order,), [arb(theta)], 64)
    assert found.rel_accuracy_bits() > 50
    return found


def near(value):
    return arb(str(value)) * arb(1, 1e-24)


def test_many_peaks_match_the_bessel_series():
    theta = arb(60)
    waves = sum(2 * theta.bessel_i(k) * arb(-8 * k * k).exp() for k in range(1, 6))
    exact = (theta.bessel_i(0) + waves) * (32 * arb.pi()).sqrt()
    assert enclosed(Piece(-(X**2) / 32, -oo, oo), cos(X), theta).overlaps(exact)


def test_both_of_two_narrow_wells_count():
    cuts = [39, 39.7, 40, 40.3, 41, 47, 47.7, 48, 48.3, 49]
    exact = mpmath.quad(lambda x: x * mpmath.exp(-(((x - 40) * (x - 48)) ** 2)), cuts)
    assert enclosed(WELLS, X, 0, order=1).overlaps(arb(str(exact)) * arb(1, 1e-20))


def test_a_bump_far_out_in_the_tail_counts():
    cuts = [-1, -0.2, -0.07, 0, 0.07, 0.2, 1]
    bump = mpmath.quad(lambda d: mpmath.exp(1000 * mpmath.expm1(-d * d) - d), cuts)
    assert enclosed(FAR_BUMP, X, 0).overlaps(near(1 + bump))


def test_every_mode_of_a_lattice_counts():
    def term(k):
        return (arb(3) ** k / arb.fac_ui(k)) * (400 * arb(k).cos()).exp()

    assert enclosed(POISSON, cos(X), 400).overlaps(sum(map(term, range(200))))


def test_poles_at_both_ends():
    piece = Piece(-log(1 - X**2) / 2, -S.One, S.One)
    assert enclosed(piece, X, 3).overlaps(arb.pi() * arb(3).bessel_i(0))


def test_zeros_of_a_density_are_no_singularities():
    exact = arb.pi().sqrt() * (1 + arb(-2.25).exp())
    assert enclosed(Piece(log(1 + cos(3 * X)) - X**2, -oo, oo), X, 0).overlaps(exact)


def test_a_twist_next_to_the_end_of_its_domain():
    theta = 1 - arb(2) ** -30
    exact = arb.pi() / (theta / 2).cos_pi()
    assert enclosed(Piece(-log(sympy.cosh(X)), -oo, oo), X, theta).overlaps(exact)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 12), st.integers(-50, 7), st.integers(0, 2))
def test_generalised_gamma_integrals(shape, power, tilt, order):
    a, k, theta = Rational(shape, 8), Rational(power, 4), arb(tilt) / 8
    index = arb(shape) / (2 * power) + order
    exact = index.gamma() / (1 - theta) ** index * 4 / power
    piece = Piece((a - 1) * log(X) - X**k, S.Zero, oo)
    assert enclosed(piece, X**k, theta, order).overlaps(exact)


@pytest.mark.parametrize("bits", [1, 64])
def test_a_ball_of_twists_holds_the_value_at_its_ends(bits):
    found = Transform(Piece(-X, S.Zero, oo), (X,)).enclose((0,), [arb(0.5, 2**-8)], bits)
    assert found.is_finite()
    assert all(found.contains(1 / (0.5 + arb(side) / 256)) for side in (-1, 1))


def test_divergence_is_refused_however_late_it_sets_in():
    with pytest.raises(lda.PrecisionError):
        Transform(Piece(-(log(X) ** 2), S.Zero, oo), (X,)).enclose((0,), [arb(2) ** -200], 64)


def test_without_a_bound_it_is_not_certified_but_right():
    tail = enclosed(Piece(-(X**sympy.pi), S.Zero, oo), X, 0, certified=False)
    assert tail.overlaps((1 + 1 / arb.pi()).gamma())
    loose = enclosed(Piece(log(sympy.erfc(X)), S.Zero, oo), X, 0, certified=False)
    assert loose.overlaps(1 / arb.pi().sqrt())
    assert not Transform(Piece(-Measured(1, 1e-9) * X, S.Zero, oo), (X,)).certified


def test_two_rules_must_agree_across_a_kink_that_was_not_cut():
    piece = Piece(-abs(X - Rational(1, 3)), S.Zero, S.One)
    exact = 2 - (-arb(1) / 3).exp() - (-arb(2) / 3).exp()
    assert enclosed(piece, X, 0, certified=False).overlaps(exact)


@pytest.mark.parametrize(
    "law",
    [
        lambda: lda.Weibull(shape=1.5, scale=1),
        lambda: lda.LogNormal(0, 1),
        lambda: lda.Normal(0, 1).map("cos(clip(x, -1, 2))"),
        lambda: lda.Empirical(list(range(50))),
    ],
)
def test_ordinary_laws_are_certified(law):
    cgf = law().cgf
    assert is_certified(cgf)
    assert is_costly(cgf)


@pytest.mark.parametrize("formula", [sqrt(X), log(X), X ** Rational(1, 3), sympy.asin(X - 1)])
def test_a_branch_cut_is_not_analytic(formula):
    function = AnalyticFunction([formula], X)
    assert function(acb(arb(-0.5, 0.1), arb(0, 0.1)), 64) is None
    assert function(acb(arb(0.5, 0.1), arb(0, 0.1)), 64) is not None


@pytest.mark.parametrize(
    "formula",
    [
        sqrt(Y**2 + 3 * Y) - Y,
        log(1 + exp(Y / 3)),
        log(1 - cos(1 / Y)),
        log(log(Y)) + Y * sympy.sin(Y),
        sympy.loggamma(Y / 2 + 1),
        Y**3 * exp(-sqrt(Y)) + sympy.atan(2 - Y),
        sympy.erfc(Y / 9) + (Y + 1) ** Rational(-7, 3),
    ],
)
def test_an_expansion_holds_from_its_start_on(formula):
    expansion = Asymptotics(arb(3)).of(formula)
    for y in (21, 22, 50, 1000, 10**6):
        at = arb(y)
        terms = (
            c * (at * m.rate + at.log() * m.power + at.log().log() * m.logs).exp()
            for m, c in expansion.items()
        )
        assert sum(terms).overlaps(ball_at(formula, {Y: S(y)}, 160))


def test_a_tail_bound_lies_above_the_tail():
    far = Asymptotics(arb(2))
    assert far.integral(far.of(log(Y) - Y)) > (-arb(2).exp()).exp()
    assert float(far.integral(far.of(7 - log(Y) / 2))) == pytest.approx(2 * math.exp(6))


def test_the_modes_of_a_sampler_hold_each_well():
    heavy = [mode for mode in modes(WELLS, 64, False) if mode.mass > 1e-9]
    assert [math.exp(mode.centre) for mode in heavy] == pytest.approx([40, 48], abs=0.05)
    assert float(heavy[0].mass / heavy[1].mass) == pytest.approx(1, rel=1e-12)


def test_the_float_rule_declines_where_a_peak_may_hide():
    origin = np.zeros((1, 1))
    needle = Piece(-X + 20 * exp(-(10**8) * (X - 3) ** 2), S.Zero, oo)
    late = Piece(-X + 3000 * exp(-((X - 3000) ** 2)), S.Zero, oo, S.One)
    with np.errstate(all="ignore"):
        for piece in (needle, late):
            assert np.isnan(TanhSinhRule(Transform(piece, (X,)))((0,), origin)).all()
        plain = TanhSinhRule(Transform(Piece(-X, S.Zero, oo), (X,)))((0,), origin + 0.5)
        counts = TanhSinhRule(Transform(POISSON, (X,)))((0,), origin)
    assert [*plain, *counts] == pytest.approx([2, math.exp(3)], rel=1e-9)


@pytest.mark.parametrize(("size", "bits"), [(40, 100), (28 * 700, 28 * 400)])
def test_a_finite_sum_is_enclosed_however_long_its_numbers(size, bits):
    points = [0, 1, 2**size - 2, 2**size - 1, 2 ** (size + 1) - 2]
    kernel = MeanExponential(Block(integers(points), integers([1] * 5)), 2**size)
    with precision(bits + 64):
        theta, values = arb(2) ** -(bits // 8), [arb(point) / 2**size for point in points]
        exact = sum(x * x * (theta * x).exp() for x in values) / 5
        found = kernel.enclose((2,), [theta], bits)
        assert found.overlaps(exact)
        assert found.rel_accuracy_bits() > bits - 8


def test_a_density_of_numbers_keeps_only_what_both_rules_see():
    def density(x):  # The step lies before the first node of the first rule.
        return 2.0 if x < 1e-3 else 1.0

    found = black_box._Transform("step", lambda x: 1.0, S.Zero, S.One).enclose((0,), [arb(0)], 53)
    assert found.contains(1)
    with pytest.raises(lda.PrecisionError):
        black_box._Transform("step", density, S.Zero, S.One).enclose((0,), [arb(0)], 53)
