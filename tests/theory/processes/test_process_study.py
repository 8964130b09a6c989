import functools
import math

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import to_float
from lda.problems.catalogue import as_scheme
from lda.theory.processes import fractional
from lda.workflow.kinds import study

BROWNIAN = "BrownianMotion()"
BRIDGE = 'GaussianProcess("min(s, t) - s*t")'
STATIONARY = 'GaussianProcess("exp(-abs(s - t))")'
TYPED = 'GaussianProcess("(s**1.2 + t**1.2 - abs(s - t)**1.2)/2")'


def fbm(hurst):
    return f"FractionalBrownianMotion({hurst})"


@functools.cache
def studied(process, boundary, horizon=1):
    return study(lda.Crossing(process, boundary, horizon))


def rated(process, boundary, scheme, horizon=1, moment=2):
    return studied(process, boundary, horizon).judgement(as_scheme(scheme), sympy.S(moment))


def on_a_grid(covariance, boundary, path, times, r=2):
    """The master function from nothing but matrices."""
    matrix, shift = covariance(times[:, None], times), path(times)
    energies = np.cumsum(np.linalg.solve(np.linalg.cholesky(matrix), shift) ** 2)
    squares = (boundary(times) + (r - 1) * shift) ** 2
    return squares / (2 * matrix.diagonal()) - r * (r - 1) * energies / 2


def kernel_of(hurst):
    return lambda s, t: (s ** (2 * hurst) + t ** (2 * hurst) - abs(t - s) ** (2 * hurst)) / 2


@settings(derandomize=True, max_examples=12, deadline=None)
@given(st.integers(1, 99), st.integers(1, 150), st.integers(1, 50))
def test_ruin_has_the_rate_of_equation_7_4(hundredths, excess, tenths):
    hurst, alpha, c = hundredths / 100, (hundredths + excess) / 100, tenths / 10
    found = studied(fbm(hurst), f"1 + {c}*t**{alpha}", "inf")
    rate = (alpha / (alpha - hurst)) ** 2 * (c * (alpha - hurst) / hurst) ** (2 * hurst / alpha) / 2
    assert to_float(found.rate) == pytest.approx(rate, rel=1e-11)
    assert to_float(found.time) == pytest.approx((hurst / c / (alpha - hurst)) ** (1 / alpha))
    assert lda.Real.of(found.rate, 5).exact is not None


@pytest.mark.parametrize(
    ("process", "boundary", "horizon", "rate", "times"),
    [
        (BROWNIAN, "1 + abs(t - 1/2)", 1, 1, [0.5]),
        (BROWNIAN, "1 if t <= 0.25 else 2", 1, 2, [0.25, 1]),
        (BROWNIAN, "1 if t == 0.5 else 2", 1, 1, [0.5]),
        (BROWNIAN, "max(1, 2*sqrt(t))", 1, 2, [0.25, 1]),
        (BROWNIAN, "inf if t < 0.5 else 1 + 3*t", 1, 6.25, [0.5]),
        (BROWNIAN, "t**0.3", 1, 0.5, [1]),
        (BROWNIAN, "1e-9 + 1e9*t", 1, 2, [1e-18]),
        (BROWNIAN, "2 - 1.5*exp(-1e12*(t - 0.3)**2)", 1, 5 / 12, [0.3]),
        (fbm(0.75), "1 + t", 2, 4.5 / 2**1.5, [2]),
        (BRIDGE, "1 + t", 1, 4, [1 / 3]),
        (STATIONARY, "1 + t", "inf", 0.5, [0]),
        ('GaussianProcess("s*t")', "1 + 3*t**2", 1, 6, [3**-0.5]),
    ],
)
def test_rates_and_times(process, boundary, horizon, rate, times):
    found = studied(process, boundary, horizon)
    assert to_float(found.rate) == pytest.approx(rate, rel=1e-11)
    assert [to_float(time) for (time,) in found.points] == pytest.approx(times, rel=1e-11)


@pytest.mark.parametrize(
    ("process", "boundary", "horizon"),
    [
        (BROWNIAN, "1 - 2*t", 1),
        (BROWNIAN, "5*sqrt(t)", 1),
        (fbm(0.7), "1 + 9*t**0.7", "inf"),
        (STATIONARY, "3", "inf"),
        (BRIDGE, "1 - t", 1),
    ],
)
def test_events_that_are_not_rare(process, boundary, horizon):
    found = studied(process, boundary, horizon)
    assert (found.rate, found.recommended) == (0, lda.Plain())


@pytest.mark.parametrize("hurst", ["1/20", "3/10", "3/5", "19/20"])
def test_the_prediction_variance_is_the_integral_of_the_kernel(hurst):
    exact = sympy.Rational(hurst)
    closed = fractional.prediction_variance(exact, sympy.Integer(2), sympy.Rational(3, 5))
    with mpmath.workdps(25):
        h = mpmath.mpf(exact.p) / exact.q
        clock = mpmath.gamma(1.5 - h) / (2 * h * mpmath.gamma(h + 0.5) * mpmath.gamma(2 - 2 * h))

        def integrand(u):  # The lag is u^(1/2H), which takes the singularity away.
            s = 2 - (lag := u ** (1 / (2 * h)))
            series = mpmath.hyp2f1(0.5 - h, h - 0.5, h + 0.5, -lag / s)
            return 2 * h * series**2 * clock

        wanted = mpmath.quad(integrand, [0, (mpmath.mpf(7) / 5) ** (2 * h)])
    assert to_float(closed) == pytest.approx(float(wanted), rel=1e-13)


@pytest.mark.parametrize(
    ("process", "boundary", "scheme", "verdict", "moment_rate"),
    [
        (BROWNIAN, "1 + 3*t**0.83", "sequential", "efficient", None),
        (BROWNIAN, "1 + 3*t**0.8107368681", "sequential", "efficient", None),
        (BROWNIAN, "1 + 3*t**0.8107368680", "sequential", "inefficient", None),
        (BROWNIAN, "1 + 3*t**0.8", "sequential", "inefficient", 14.78350809705622),
        (BROWNIAN, "1 + 3*t**0.8", "best_twist", "efficient", None),
        (BROWNIAN, "1 + 3*t**0.74", "best_twist", "inefficient", None),
        (BROWNIAN, "1 + abs(t - 1/2)", "twist", "inefficient", 1.125),
        (BROWNIAN, "1 if t <= 0.25 else 2", "linear", "inefficient", 34 / 9),
        (BROWNIAN, "1 + 3*t", "shift(6*t)", "efficient", 12),
        (BROWNIAN, "1 + 3*t", "shift(after=6)", "efficient", 12),
        (BROWNIAN, "1 + 3*t", "sequential(6.000000001)", "inefficient", None),
        (BROWNIAN, "1 + 3*t", "plain", "inefficient", 6),
        (fbm(0.6), "1 + 3*t", "twist", "inefficient", 9.25171633367271),
        (fbm(0.6), "1 + 3*t", "linear", "inefficient", 14.2873148227547),
        (fbm(0.3), "1 + 3*t", "twist", "inefficient", 2.42179302867955),
        (fbm(0.7), "1 + t", "twist", "efficient", 4),
        (fbm(0.45), "1 + t/2", "twist", "inefficient", 2.25),
        (BRIDGE, "1", "twist", "inefficient", 2),
        (BRIDGE, "1", "linear", "efficient", 4),
        (STATIONARY, "1", "twist", "inefficient", (1 + math.exp(-1)) ** 2 / 2 - 1),
        ('GaussianProcess("s*t")', "1 + 3*t**2", "twist", "efficient", 12),
        (TYPED, "1 + 3*t", "twist", "inefficient", 9.25171633367271),
    ],
)
def test_verdicts(process, boundary, scheme, verdict, moment_rate):
    judgement = rated(process, boundary, scheme)
    assert judgement.verdict == verdict
    if verdict == "efficient":
        assert judgement.moment_rate == 2 * studied(process, boundary).rate
    if moment_rate is not None:
        assert to_float(judgement.moment_rate) == pytest.approx(moment_rate, rel=1e-12)


def test_grids_do_not_call_a_hidden_dip_efficient():
    rough = 'GaussianProcess("(s**0.9 + t**0.9 - abs(s - t)**0.9)/2")'
    assert rated(rough, "1 + t/2", "twist").verdict == "undecided"


def test_a_concave_boundary_with_no_horizon_allows_no_drift():
    assert rated(BROWNIAN, "1 + t**0.8", "sequential", "inf").moment_rate == -sympy.oo
    assert rated(BROWNIAN, "1 + t**0.8", "linear", "inf").parameter == (0,)


def test_at_three_quarters_only_a_fading_drift_is_efficient():
    assert rated(BROWNIAN, "1 + 2*t**0.75", "sequential", 2).verdict == "inefficient"
    assert rated(BROWNIAN, "1 + 2*t**0.75", "best_twist", 2).verdict == "efficient"
    t = np.linspace(1.001, 2, 1000)  # Here t* = 1, the bound is 9, and the drift is 3·t^(−3/8).
    path, energy = 3 + 4.8 * (t**0.625 - 1), 9 + 36 * (t**0.25 - 1)
    assert ((1 + 2 * t**0.75 + path) ** 2 / (2 * t) - energy > 9).all()


def test_remark_8_1():
    judgement = rated(fbm(0.6), "1 + 3*t", "shift(after=4.7*(t - t_star)**0.01*t**0.2)")
    assert round(to_float(judgement.moment_rate), 5) == 14.35275
    assert round(to_float(judgement.witness[0]), 3) == 0.526


def test_the_best_shift_lies_between_remark_8_1_and_the_bound():
    judgement = rated(fbm(0.6), "1 + 3*t", "best_twist")
    assert judgement.verdict == "inefficient"
    assert 14.3567 < float(lda.Real.of(judgement.moment_rate, 30)) < 14.3587


def test_the_best_shift_balances_two_times():
    # With drifts a and b before and after t = 1/4, the two master functions must balance.
    a = np.linspace(2, 4, 10**6)
    b = (8 + a) / 5  # It maximises the later one.
    early = 2 * (1 + a / 4) ** 2 - a**2 / 4
    late = (2 + a / 4 + 3 * b / 4) ** 2 / 2 - a**2 / 4 - 3 * b**2 / 4
    judgement = rated(BROWNIAN, "1 if t <= 0.25 else 2", "best_twist")
    assert to_float(judgement.moment_rate) == pytest.approx(np.minimum(early, late).max(), abs=2e-6)


@pytest.mark.parametrize(
    ("process", "covariance", "scheme", "path", "moment"),
    [
        (fbm(0.7), kernel_of(0.7), "shift(4*t**1.2)", lambda t: 4 * t**1.2, 3),
        (fbm(0.4), kernel_of(0.4), "shift(5*sin(t))", lambda t: 5 * np.sin(t), 2),
        (
            BROWNIAN,
            np.minimum,
            "shift(integrand=6/sqrt(1 + t))",
            lambda t: 12 * (1 + t) ** 0.5 - 12,
            2,
        ),
        (STATIONARY, lambda s, t: np.exp(-abs(s - t)), "shift(1 - t)", lambda t: 1 - t, "3/2"),
    ],
)
def test_moment_rates_agree_with_matrices(process, covariance, scheme, path, moment):
    times, r = np.linspace(1e-9, 1, 801), float(sympy.S(moment))
    wanted = on_a_grid(covariance, lambda t: 1 + 3 * t, path, times, r).min()
    found = rated(process, "1 + 3*t", scheme, moment=moment).moment_rate
    assert to_float(found) == pytest.approx(wanted, rel=2e-3)


def test_the_best_slope_of_a_rough_process_beats_the_saddle_formula():
    best = rated(fbm(0.3), "1 + 3*t", "linear")
    clock = math.gamma(1.2) / (0.6 * math.gamma(0.8) * math.gamma(2.4))
    t, a = np.geomspace(0.01, 1, 4001), to_float(best.parameter[0])
    for slope, is_best in ((a, True), (0.999 * a, False), (1.001 * a, False)):
        lowest = ((1 + (3 + slope) * t) ** 2 / (2 * t**0.6) - slope**2 * clock * t**1.4).min()
        assert (lowest > to_float(best.moment_rate) - 1e-6) == is_best


@pytest.mark.parametrize(
    ("process", "scheme", "exact"),
    [
        (TYPED, "twist", "twist"),
        (TYPED, "linear(5)", "linear(5)"),
        (fbm(0.6), "shift(integrand=5 if t < 0.9 else 3)", "linear(5)"),
    ],
)
def test_numerical_routes_cover_the_closed_forms(process, scheme, exact):
    time = sympy.Rational(2, 5)
    found = ball(rated(process, "1 + 3*t", scheme).exponent.at(time), 64)
    assert found.contains(ball(rated(fbm(0.6), "1 + 3*t", exact).exponent.at(time), 128))
    assert found.rad() < 1e-3


def test_the_public_master_function_evaluates_by_sympy():
    problem = lda.Crossing(fbm(0.6), "1 + 3*t")
    value = lda.master_function(problem, "twist").subs("t", sympy.Rational(2, 5)).evalf(40)
    assert (
        abs(value - sympy.Float(str(lda.master_function(problem, at=0.4, digits=40)), 40)) < 1e-36
    )
    with pytest.raises(lda.UnsupportedError, match="no master function"):
        lda.master_function(problem, "mixture")


def test_efficiency_needs_a_power_above_three_quarters():
    problem = lda.Crossing(BROWNIAN, "1 + k*t**alpha", "inf", assume="k > 0 and 1/2 < alpha < 1")
    master, (t, k, alpha) = lda.master_function(problem, "sequential"), sympy.symbols("t k alpha")
    # Rescaling time changes only k, so take the k that makes t* = 1.
    (steepness,) = sympy.solve(((1 + k * t**alpha) / sympy.sqrt(t)).diff(t).subs(t, 1), k)
    bend = sympy.factor(master.diff(t, 2).subs(t, 1).subs(k, steepness))
    allowed = sympy.solveset(bend > 0, alpha, sympy.Interval.open(sympy.S.Half, sympy.oo))
    assert allowed == sympy.Interval.open(sympy.Rational(3, 4), sympy.oo)


@pytest.mark.parametrize(
    ("process", "scheme", "cause"),
    [
        (BROWNIAN, "shift(sqrt(t))", "infinite energy"),
        (BROWNIAN, "shift(1 + t)", "jumps"),
        (BROWNIAN, "shift(1, after=2)", "one formula"),
        (BROWNIAN, "twist([1, 2])", "must be 1 finite number"),
        (BROWNIAN, "mixture([1, 2])", "no list"),
        (fbm(0.6), "shift(t**0.6)", "too steeply"),
        (fbm(0.6), "sequential", "independent increments"),
        (BRIDGE, "shift(integrand=1)", "fundamental martingale"),
        ('GaussianProcess("s*t")', "shift(t**2)", "multiples of one curve"),
    ],
)
def test_shifts_that_cannot_be_made_are_refused(process, scheme, cause):
    with pytest.raises(lda.Error, match=cause):
        rated(process, "1 + 3*t", scheme)


def test_a_gap_that_the_grids_cannot_resolve_is_not_shown_as_zero():
    found = lda.check(lda.Crossing(fbm(0.4), "1"), "best_twist")
    assert (found.verdict, found.gap) == ("inefficient", None)
    assert "cannot resolve the gap" in found.reason


def test_brownian_motion_on_another_clock_has_an_efficient_shift():
    assert (
        rated('GaussianProcess("min(s, t)**2")', "1 + t**2", "best_twist", 2).verdict == "efficient"
    )


def test_no_slope_helps_where_its_energy_outgrows_the_boundary():
    judgement = rated(STATIONARY, "1 + abs(t - 1)", "linear", "inf")
    assert (judgement.parameter, judgement.moment_rate) == ((0,), sympy.S.Half)


def test_printed_constants_are_rounded_once():
    """a* = e(t*)/t*, with t* = 1.98^(−1/0.83), is 5.727856…"""
    found = lda.analyze(lda.Crossing(BROWNIAN, "1 + 3*t**0.83"))
    assert str(found.derivation["path"].value) == "5.72786*Min(0.439109, t)"
