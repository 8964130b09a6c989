"""Rates and verdicts for crossings, against closed forms and a search on a grid."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, oo

import lda
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.real import decimal
from lda.problems.catalogue import as_scheme
from lda.workflow.evidence import Assessor
from lda.workflow.kinds import study

NORMAL = "Normal(0, 1)"
LAWS = {
    NORMAL: (lambda z: z**2 / 2, -30, 30),
    "Poisson(1) - 1": (lambda z: np.expm1(z) - z, -30, 12),
    "Gamma(2, rate=2) - 1": (lambda z: -2 * np.log1p(-z / 2) - z, -30, 2 - 1e-9),
    "Laplace(0, 1/4)": (lambda z: -np.log1p(-(z**2) / 16), -4 + 1e-9, 4 - 1e-9),
    "Uniform(-3, 3)": (lambda z: np.log(np.sinh(3 * z + 1e-30) / (3 * z + 1e-30)), -60, 60),
}


def analysed(law, boundary, horizon=1):
    return study(lda.Crossing(law, boundary, horizon))


def rated(found, scheme, moment=2):
    return found.judgement(as_scheme(scheme), sympy.S(moment))


def by_grid(law, boundary, times, theta=0.0, until=None, q=1):
    """The moment rate of a twist that ends at a time or at the crossing, by ternary search in μ."""
    cgf, low, high = LAWS[law]
    if until is not None and -q * theta < low:
        return -math.inf
    pushed = times if until is None else np.minimum(times, until)
    tilted = times if until is None else until
    fall = 0 if until is None else (until - pushed) * cgf(np.float64(-q * theta))
    left = np.full_like(times, max(0, low + q * theta))
    right = np.where(times > pushed, high, high + q * theta)

    def objective(mu):
        rest = (times - pushed) * cgf(np.minimum(mu, high))
        return mu * boundary(times) - pushed * cgf(mu - q * theta) - rest

    for _ in range(60):
        a, b = (2 * left + right) / 3, (left + 2 * right) / 3
        rising = objective(a) < objective(b)
        left, right = np.where(rising, a, left), np.where(rising, right, b)
    return (objective(left) - fall - q * tilted * cgf(np.float64(theta))).min()


@st.composite
def crossings(draw):
    a, b, c = (draw(st.integers(1, 9)) / 10 for _ in range(3))
    shapes = [
        (f"{a} + 4*{b}*abs(t - {c})", lambda t: a + 4 * b * abs(t - c)),
        (f"{a} + 3*{b}*t**2", lambda t: a + 3 * b * t**2),
        (f"{a} + {b}*sqrt(t)", lambda t: a + b * np.sqrt(t)),
        (f"0.5 + {a} + {b}*sin(12*t)/2", lambda t: 0.5 + a + b * np.sin(12 * t) / 2),
        (f"{a} if t <= {c} else {a} + {b}", lambda t: np.where(t <= c, a, a + b)),
    ]
    return draw(st.sampled_from(list(LAWS))), *draw(st.sampled_from(shapes))


TIMES = np.r_[np.geomspace(1e-14, 1e-2, 400), np.arange(20, 2001) / 2000]


@settings(max_examples=4, deadline=None, derandomize=True)
@given(crossings(), st.sampled_from([2, 3]))
def test_rates_agree_with_a_search_on_a_grid(case, moment):
    law, text, boundary = case
    found = analysed(law, text)
    assert to_float(found.rate) == pytest.approx(by_grid(law, boundary, TIMES), rel=1e-4)
    if found.rate == oo or found.time == 0:
        return
    time, q = to_float(found.time), moment - 1
    times = np.r_[TIMES, time, min(time + 1e-12, 1)]
    for scheme, until in (("sequential", None), ("twist", time), ("best_twist", time)):
        judgement = rated(found, scheme, moment)
        theta, value = to_float(judgement.parameter[0]), to_float(judgement.moment_rate)
        expected = by_grid(law, boundary, times, theta, until, q)
        assert value == pytest.approx(expected, rel=2e-4, abs=2e-4 * to_float(found.rate))
        assert (judgement.verdict == "efficient") == (judgement.moment_rate == moment * found.rate)
    for nearby in (0.97 * theta, 1.03 * theta):
        assert by_grid(law, boundary, times, nearby, time, q) < value * (1 + 1e-4)


def test_the_papers_examples():
    steep, shallow = analysed(NORMAL, "1 + abs(2*t - 1)"), analysed(NORMAL, "1 + abs(t - 1/2)")
    for found in (steep, shallow):
        assert (found.rate, found.time, found.twist) == (1, Rational(1, 2), (2,))
    assert (rated(steep, "twist").verdict, str(steep.recommended)) == ("efficient", "twist")
    twist, best = rated(shallow, "twist"), rated(shallow, "best_twist")
    assert (twist.verdict, twist.moment_rate, twist.witness) == (
        "inefficient",
        9 / sympy.S(8),
        (1,),
    )
    assert (best.parameter, best.moment_rate) == ((1,), Rational(3, 2))
    assert str(shallow.recommended) == "sequential"


def test_sequential_sampling_can_be_efficient_without_sadowskys_condition():
    judgement = rated(analysed(NORMAL, "1 + sqrt(t)", 4), "sequential")
    assert (judgement.verdict, judgement.steps[0].value) == ("efficient", "fails")


def test_only_a_mixture_serves_two_times():
    found = analysed(NORMAL, "min(1 + 8*abs(t - 1/4), 2 + 8*abs(t - 1))")
    assert found.points == [(Rational(1, 4),), (1,)]
    for scheme in ("twist", "sequential", "mixture([4, 1.9])", "mixture(times=[1/4])"):
        assert rated(found, scheme).verdict == "inefficient"
    for scheme in ("mixture", "mixture([2, 4])", "mixture(times=[1/4, 1])"):
        assert rated(found, scheme).verdict == "efficient"


def test_a_continuum_of_times():
    found = analysed(NORMAL, "max(1, 2*sqrt(t))")
    assert found.rate == 2
    assert [(a.at, b.at) for a, b in found.over_time.minimum.continua] == [(Rational(1, 4), 1)]
    assert str(found.recommended) == "mixture"


def test_a_narrow_dip_is_not_missed():
    found = analysed("Poisson(1) - 1", "1 - exp(-1e10*(t - 0.37)**2)*0.9")
    assert to_float(found.time) == pytest.approx(0.37, abs=1e-6)
    assert to_float(found.rate) == pytest.approx(0.47 * math.log(0.47 / 0.37) - 0.1, rel=1e-6)
    assert Assessor(found).evidence == "enclosure"


def test_a_curved_boundary_to_forty_digits():
    found = analysed("Exponential(rate=1)", "1 + t + t**2", "inf")
    with mpmath.workdps(60):

        def cost(t):
            return 1 + t**2 - t * mpmath.log((1 + t + t**2) / t)

        time = mpmath.findroot(lambda t: mpmath.diff(cost, t), 0.4)
        assert abs(mpmath.mpf(decimal(found.time, 42)) - time) < 1e-40
        assert abs(mpmath.mpf(decimal(found.rate, 42)) - cost(time)) < 1e-40


def test_cramer_lundberg_in_closed_form():
    found = study(lda.Ruin("Exponential(rate=2)", premium=2, arrivals=3))
    steps = {step.name: step.value for step in found.steps()}
    assert found.rate == steps["adjustment_coefficient"] == 2 - Rational(3, 2)
    # Under the twist, claims of mean 2/3 arrive at rate 4, against the premium 2.
    assert steps["time_of_ruin"] == 1 / (4 * Rational(2, 3) - 2)
    assert Assessor(found).verdict(lda.Sequential())["evidence"] == "proof"
    assert rated(found, "sequential(0.7)").moment_rate == -oo
    assert rated(found, "sequential(0.4)").verdict == "inefficient"


def test_an_adjustment_coefficient_with_no_closed_form():
    found = analysed("Uniform(0, 2) - 1.25*Exponential(rate=1)", 1, "inf")
    gamma = to_float(found.rate)
    assert gamma > 0.1
    assert math.expm1(2 * gamma) / (2 * gamma) == pytest.approx(1 + 1.25 * gamma, rel=1e-13)
    assert rated(found, "sequential", 5).verdict == "efficient"


@pytest.mark.parametrize(
    ("law", "boundary", "horizon", "rate", "time", "words"),
    [
        ("Normal(0.1, 1)", "1", "inf", 0, 10, "certain"),
        (NORMAL, "1 + sqrt(t)", "inf", 0, oo, "certain"),
        ("Pareto(shape=3, scale=1) - 1", "1", "inf", 0, 2, "certain"),
        ("Normal(2, 1)", "1 + t", 3, 0, 1, "not rare"),
        (NORMAL, "t - 1", 1, 0, 0, "starts at or below"),
        ("Exponential(rate=1) - 1", "sqrt(t)", 1, 0, 0, "one big step"),
        ("Uniform(0, 1)", "1", 1, oo, None, "unreachable"),
        ("Bernoulli(0.5)", "1 if t < 1 else inf", 1, oo, None, "unreachable"),
        ("Bernoulli(0.5)", "1", 1, sympy.log(2), 1, "largest"),
        (NORMAL, "1 if t >= 1 else inf", 1, Rational(1, 2), 1, "only at"),
        ("InverseGaussian(1, 1) - 3", "1", "inf", Rational(1, 2), 0, "no adjustment"),
        ("InverseGaussian(1, 1) - 1.2", "1", "inf", Rational(5, 18), Rational(10, 3), "finite"),
    ],
)
def test_edges_are_answers(law, boundary, horizon, rate, time, words):
    found = analysed(law, boundary, horizon)
    assert (found.rate, found.time) == (rate, time)
    assert any(words in note for note in found.notes)
    assert found.judgement(found.recommended).verdict == "efficient"


def test_a_boundary_counts_only_where_it_is_defined():
    assert analysed(NORMAL, "1 + sqrt(1/2 - t)").time == Rational(1, 2)


def test_a_heavy_left_tail_makes_the_fixed_twist_useless():
    found = analysed("Exponential(rate=1) - Pareto(shape=3, scale=1)", 1, "inf")
    assert rated(found, "twist").moment_rate == -oo
    assert rated(found, "best_twist").parameter == (0,)


def test_heavy_claims_are_refused():
    with pytest.raises(lda.HeavyTailError, match="heavy"):
        study(lda.Ruin("LogNormal(0, 1)", loading=0.2))


@pytest.mark.parametrize("scheme", ["twist(1)", "sequential([0.1, 0.2])", "mixture(times=[2])"])
def test_impossible_schemes_are_refused(scheme):
    with pytest.raises(lda.InputError):
        rated(analysed("Exponential(rate=1)", 2), scheme)


def test_exponents_as_functions_of_time():
    found, times = analysed(NORMAL, "1 + abs(t - 1/2)"), np.array([0.1, 0.5, 0.8, 1.0])
    levels = 1 + abs(times - 0.5)
    assert found.over_time.values(times) == pytest.approx(levels**2 / (2 * times))
    moments = found.moment_over_time(lda.Sequential()).values(times)
    assert moments == pytest.approx(levels**2 / (2 * times) + 2 * levels - 2 * times)


def test_the_ladder_puts_an_irrational_corner_on_a_step():
    found = analysed(NORMAL, "1 + abs(3*t - sqrt(2))")
    steps = [
        to_float(size.n * found.time) for size in found.sample_sizes(rated(found, "sequential"))
    ]
    assert steps == sorted(set(steps))
    assert all(step % 1 < 0.01 for step in steps)


def test_the_ladder_keeps_the_level_on_the_lattice():
    found = analysed("Discrete([-1, 1], [0.6, 0.4])", "0.3", "inf")
    assert all(
        (size.n * Rational(3, 10)).is_Integer for size in found.sample_sizes(rated(found, "plain"))
    )


def test_bounded_claims_have_an_adjustment_coefficient():
    found = lda.analyze(lda.Ruin("Uniform(0, 2)", loading=0.2), digits=20)
    with mpmath.workdps(30):
        root = mpmath.findroot(lambda r: mpmath.expm1(2 * r) / (2 * r) - 1 - 6 * r / 5, 0.3)
        assert abs(found.derivation["adjustment_coefficient"].value.mpf - root) < 1e-19
    assert "time_of_ruin" in found.derivation


def test_a_twist_that_is_undone_meets_a_removable_singularity():
    found = analysed("Uniform(-3, 3)", "1 + t/2", 4)
    theta, until = to_float(found.twist[0]), to_float(found.time)
    times = np.linspace(0.41, 4, 4000)
    wanted = by_grid("Uniform(-3, 3)", lambda t: 1 + t / 2, times, theta, until)
    assert to_float(rated(found, "twist").moment_rate) == pytest.approx(wanted, rel=1e-5)


def test_the_path_shows_numerical_constants_as_decimals():
    found = lda.analyze(lda.Ruin("Exponential(rate=1)", loading=0.5, arrivals="LogNormal(0, 1)"))
    path = found.derivation["path"].value.exact
    assert not path.has(sympy.Integral)
    assert float(path.subs("t", float(found.time))) == pytest.approx(1)


def test_the_best_twist_where_only_the_largest_steps_cross():
    """All heads up to t = 1/4 balances a late crossing whose tails all come early."""
    found = analysed("Discrete([-1, 1], [0.5, 0.5])", "min(0.25 + 8*abs(t - 1/4), 8.9 - 8*t)")
    judgement = rated(found, "best_twist")
    with mpmath.workdps(30):

        def cgf(x):
            return mpmath.log(mpmath.cosh(x))

        def equations(theta, mu):
            level = mpmath.mpf(9) / 10
            late = level * mu - cgf(mu - theta) / 4 - 3 * cgf(mu) / 4
            mean = mpmath.tanh(mu - theta) / 4 + 3 * mpmath.tanh(mu) / 4
            return late - (mpmath.log(2) + theta) / 4, mean - level

        theta, _ = mpmath.findroot(equations, (4, 4.7))
        assert abs(mpmath.mpf(decimal(judgement.parameter[0], 25)) - theta) < 1e-22


def test_a_best_twist_that_floats_cannot_place_is_not_reported():
    """It is half of α, near 34.66, but every twist above 10 has the same rate to 8 digits."""
    problem = lda.Crossing("Discrete([-1, 1], [0.5, 0.5])", "max(0.5 - t, 0.99*t + 0.0025)")
    found = lda.check(problem, "best_twist")
    assert (found.verdict, found.parameter, found.gap) == ("inefficient", (), None)
    assert float(found.moment_rate) == pytest.approx(math.log(2) / 2, abs=1e-3)


@pytest.mark.parametrize("power", ["0.715", "0.8107368", "0.83", "1.37"])
def test_a_normal_walk_has_the_sequential_rate_of_brownian_motion(power):
    walk, process = (
        rated(analysed(model, f"1 + 3*t**{power}"), "sequential")
        for model in (NORMAL, "BrownianMotion()")
    )
    assert walk.verdict == process.verdict
    assert decimal(walk.moment_rate, 25) == decimal(process.moment_rate, 25)


def test_the_curve_of_a_twist_holds_where_the_cgf_is_already_straight():
    """A path that crosses at t = 1 has a share c of crashes, all of them before the twist ends."""
    bursts = "Markov([[0.6, 0.4, 0], [0, 0, 1], [1, 0, 0]], [1, 10, -80], start=0)"
    found = study(lda.Crossing(bursts, "1/2 + t/4"))
    alpha, c = -4 / 3 * math.log(0.6), 0.25 / 72
    calm = 2 / 3 - 3 * c
    orders = c * math.log(c / (calm + c)) + calm * math.log(calm / (calm + c))
    cost = orders - (1 - 3 * c) * math.log(0.6) - c * math.log(0.4)
    expected = cost + alpha * (0.75 - 1 / 3 - 1 / 6)
    assert found.moment_over_time(lda.Twist()).values([1]) == pytest.approx(expected, abs=1e-3)
    assert float(lda.check(found.problem, "twist").moment_rate) == pytest.approx(expected, abs=1e-6)
