import math

import numpy as np
import pytest
import sympy
from scipy import integrate, stats
from scipy.special import log_ndtr

import lda
from lda.problems.plans import Size
from lda.simulation.tally import Tally
from lda.workflow import kinds
from lda.workflow.kinds import study

BROWNIAN = "BrownianMotion()"


def estimated(problem, n, scheme=None, samples=12_000, **options):
    return lda.estimate(problem, n=n, scheme=scheme, samples=samples, rng=1, workers=1, **options)


def assert_near(found, log_probability, largest_error=0.04):
    assert found.relative_error < largest_error
    assert abs(found.log_probability - log_probability) < 4.5 * found.relative_error


def line_crossing(start, slope, n, horizon):
    """The formula of Bachelier and Lévy."""
    scale = math.sqrt(n / horizon)
    reflected = -2 * n * start * slope + log_ndtr(scale * (slope * horizon - start))
    return np.logaddexp(log_ndtr(-scale * (start + slope * horizon)), reflected)


@pytest.mark.parametrize("scheme", ["plain", "twist", "sequential", "linear(1)", "mixture"])
@pytest.mark.parametrize("steps", [1, None])
def test_brownian_estimates_have_no_grid_bias(scheme, steps):
    found = estimated(lda.Crossing(BROWNIAN, "1 + t", 2), 1, scheme, steps=steps)
    assert_near(found, line_crossing(1, 1, 1, 2))


@pytest.mark.parametrize("scheme", [None, "mixture"])
def test_brownian_ruin_far_in_the_tail(scheme):
    found = estimated(lda.Crossing(BROWNIAN, "2*t", "inf", level=10**6), None, scheme)
    assert_near(found, -4e6)
    assert found.details["log_truncation_bound"] < found.log_probability - 9


@pytest.mark.parametrize("scheme", ["twist", "mixture"])
def test_a_curved_boundary_of_daniels(scheme):
    # Images at 1 and 2, each of weight 1/2, cancel the density on this boundary.
    boundary = "1/2 - t*log(1/4 + sqrt(1/16 + exp(-1/t)/2))"
    edge = 0.5 - math.log(0.25 + math.sqrt(1 / 16 + math.exp(-1) / 2))
    below = stats.norm.cdf(edge) - (stats.norm.cdf(edge - 1) + stats.norm.cdf(edge - 2)) / 2
    assert_near(estimated(lda.Crossing(BROWNIAN, boundary), 1, scheme), math.log(1 - below), 0.02)


@pytest.mark.parametrize("scheme", ["twist", "mixture"])
def test_a_boundary_that_jumps_down(scheme):
    deviation = math.sqrt(0.5 / 6)

    def later(x):
        return stats.norm.pdf(x, scale=deviation) * 2 * stats.norm.sf(1 - x, scale=deviation)

    wanted = stats.norm.sf(1, scale=deviation) + integrate.quad(later, -4, 1)[0]
    found = estimated(lda.Crossing(BROWNIAN, "inf if t < 0.5 else 1"), 6, scheme)
    assert_near(found, math.log(wanted))


@pytest.mark.parametrize(("boundary", "certain"), [("-1", True), ("t", True), ("t**0.1", False)])
def test_boundaries_that_start_at_or_below_zero(boundary, certain):
    found = estimated(lda.Crossing(BROWNIAN, boundary), 9, samples=2000)
    assert found.log_probability == 0 if certain else -7 < found.log_probability < -5


def grid_probability(covariance, levels, times):
    law = stats.multivariate_normal(cov=covariance(times[:, None], times), seed=1)
    return 1 - law.cdf(levels)


@pytest.mark.parametrize("scheme", ["plain", "linear", "mixture", "shift(after=2)"])
def test_fractional_estimates_match_the_normal_integral(scheme):
    def covariance(s, t):
        return (s**1.4 + t**1.4 - abs(t - s) ** 1.4) / 2

    times = np.array([1, 2, 3, 4.0])
    fine, coarse = (grid_probability(covariance, 0.8 * (1 + t), t) for t in (times, times[1::2]))
    problem = lda.Crossing("FractionalBrownianMotion(0.7)", "1 + t", 4)
    found = estimated(problem, 0.64, scheme, steps=4)
    assert_near(found, math.log(fine))
    assert found.details["log_probability_halved"] == pytest.approx(math.log(coarse), abs=0.12)
    assert any("grid of 4 steps" in warning for warning in found.warnings)


@pytest.mark.parametrize("scheme", ["twist", "mixture", "best_twist"])
def test_a_stationary_process_may_cross_at_time_zero(scheme):
    wanted = grid_probability(lambda s, t: np.exp(-abs(s - t)), [1.5] * 3, np.array([0, 0.5, 1]))
    problem = lda.Crossing('GaussianProcess("exp(-abs(s - t))")', "1")
    assert_near(estimated(problem, 2.25, scheme, steps=2), math.log(wanted))


@pytest.mark.parametrize("scheme", ["twist", "mixture"])
def test_a_singular_covariance(scheme):
    found = estimated(lda.Crossing('GaussianProcess("s*t")', "1 + 4*t**2"), 50, scheme, steps=16)
    assert_near(found, log_ndtr(-4 * math.sqrt(50)), 0.06)


def test_the_truncation_bound_covers_the_later_tails():
    problem = lda.Crossing("FractionalBrownianMotion(0.8)", "1 + t", "inf")
    grid = study(problem).judgement(lda.TwistMixture()).plan(Size(sympy.Integer(4))).grid
    later = float(grid.end) * (1 + np.arange(1, 10**6) / grid.steps)
    tails = np.logaddexp.reduce(log_ndtr(-2 * (1 + later) / later**0.8))
    assert tails <= grid.left_out < min(tails + 1, log_ndtr(-2 * 5 / 4**0.8) - 9)


@pytest.mark.parametrize("process", [BROWNIAN, "FractionalBrownianMotion(0.3)"])
def test_the_probe_measures_the_second_moment(process):
    problem, size = lda.Crossing(process, "1 + t", 2), Size(sympy.Rational(1, 2), 8)
    judgement, rng = study(problem).judgement(lda.Linear(1)), np.random.default_rng(1)
    plan = judgement.plan(size)
    own = Tally.of(np.atleast_2d(kinds.job(problem, size, plan).experiment(rng, 40_000))[0]).squared
    probed = Tally.of(
        np.atleast_2d(
            kinds.job(problem, size, plan, judgement.probe(size)).experiment(rng, 20_000)
        )[0]
    )
    error = math.hypot(own.relative_error, probed.relative_error)
    assert abs(own.log_mean - probed.log_mean) < 4.5 * error < 0.1


def test_validation_finds_the_moment_that_a_twist_hides():
    found = lda.validate(lda.Crossing(BROWNIAN, "1 + abs(t - 1/2)"), "twist", rng=1, workers=1)
    assert found.status == "agrees"
    assert found.moment_rate.fitted == pytest.approx(1.125, abs=0.02)


def test_a_grid_that_misses_the_most_likely_time_is_reported():
    problem = lda.Crossing("FractionalBrownianMotion(0.6)", "1 + 9*abs(t - 0.3)")
    assert any("misses" in text for text in estimated(problem, 9, "mixture", 99, steps=4).warnings)


@pytest.mark.parametrize(
    ("boundary", "horizon", "options", "cause"),
    [
        ("1 + t", 1, {"steps": 5000, "scheme": "linear"}, "limit"),
        ("1 + t", 1, {"steps": 2**21, "scheme": "mixture"}, "limit"),
        ("1 + t**0.601", "inf", {}, "too late"),
    ],
)
def test_what_cannot_be_simulated_is_refused(boundary, horizon, options, cause):
    with pytest.raises(lda.Error, match=cause):
        estimated(lda.Crossing("FractionalBrownianMotion(0.6)", boundary, horizon), 1, **options)


@pytest.mark.parametrize("process", [BROWNIAN, "FractionalBrownianMotion(0.6)"])
@pytest.mark.parametrize("boundary", ["1", "1 - t", "5*sqrt(t) + 1"])
def test_certain_ruin_is_an_answer(process, boundary):
    found = estimated(lda.Crossing(process, boundary, "inf"), 10)
    assert found.log_probability == 0
    assert "certain" in found.warnings[0]


def test_truncation_keeps_the_time_that_dominates_the_moment():
    """The twist for 1 + t has its worst weights at t = 3, long after the likely crossings."""
    problem, size = lda.Crossing(BROWNIAN, "1 + t", "inf"), Size(sympy.Integer(100))
    judgement = study(problem).judgement(lda.Twist())
    trial = kinds.job(problem, size, judgement.plan(size), judgement.probe(size)).experiment
    moment = Tally.of(trial(np.random.default_rng(1), 4000))

    def density(t):
        """X₁ = x is weighted by exp(2n − 2n·x); the line is first met a time t later."""

        def given(x):
            exponent = (2 - x + t) ** 2 / (2 * t) + x**2 / 2 + 2 * x - 4
            return (2 - x) / t**1.5 * math.exp(-100 * exponent) * 100 / (2 * math.pi)

        return integrate.quad(given, -3, 1)[0]

    wanted = math.log(integrate.quad(density, 0.2, 12, points=[2])[0]) - 200
    assert moment.relative_error < 0.1
    assert abs(moment.log_mean - wanted) < 4.5 * moment.relative_error


@pytest.mark.parametrize(
    ("hurst", "boundary", "horizon"),
    [(0.6, "1 + floor(2*t)", 1), (0.6, "1 + 5*abs(t - 1/pi)", 1), (0.99, "1 + t", "inf")],
)
def test_the_default_grid_has_the_rate_of_continuous_time(hurst, boundary, horizon):
    problem = lda.Crossing(f"FractionalBrownianMotion({hurst})", boundary, horizon)
    found = estimated(problem, 10**6, "mixture", samples=50)
    assert -found.log_probability / 10**6 == pytest.approx(float(study(problem).rate), rel=2e-4)


def test_a_grid_of_your_own_takes_a_jump_literally():
    problem = lda.Crossing("FractionalBrownianMotion(0.6)", "1 + floor(2*t)")
    assert_near(
        estimated(problem, 100, "mixture", steps=2), np.logaddexp(*log_ndtr([-20 * 2**0.6, -30]))
    )
