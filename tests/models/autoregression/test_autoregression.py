import math
import pickle

import numpy as np
import pytest
import sympy
from scipy import stats
from sympy import Rational, S, oo

from lda.calculus.arithmetic.constants import tight_ball, to_float
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.building import symbol
from lda.errors import HeavyTailError, InputError, UnsupportedError
from lda.models.autoregression.additive import Autoregression
from lda.models.autoregression.states import NonlinearStates
from lda.models.catalogue import as_model
from lda.models.core.cumulant import THETA

CHAN_LAI = "(x + clip(x, -1, 1))/2"
MAPS = {
    CHAN_LAI: lambda x: (x + np.clip(x, -1, 1)) / 2,
    "x/2 + 1 if x < 0 else -0.3*x": lambda x: np.where(x < 0, x / 2 + 1, -0.3 * x),
    "2*tanh(x)": lambda x: 2 * np.tanh(x),
    "sin(x)/2": lambda x: np.sin(x) / 2,
    "-x/2 + 3": lambda x: 3 - x / 2,
}


def kernel_matrix(m, density, theta, reach=24):
    """Nyström's method, with panels that end at the kinks: no part of it is shared with lda."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    y = (np.arange(-reach, reach)[:, None] + (1 + nodes) / 2).ravel()
    tilted = np.tile(weights / 2, 2 * reach) * np.exp(theta * y)
    return y, lambda x: density(y - m(x)[:, None]) * tilted


def weighted(model, thetas, n, size, by_path=False):
    """Sums under an even mixture of twists, and their likelihood ratios."""
    rng, (frame,) = np.random.default_rng(5), model.frames
    steppers, parts = [model.stepper([theta], model.frames) for theta in thetas], []
    for stepper in steppers:
        first = stepper.start(rng, size)
        if by_path:
            states, increments = stepper.path(rng, first, n)
            parts.append((first, states[-1], increments[0].sum(axis=0)))
        else:
            last, sums = stepper.advance(rng, first, n)
            parts.append((first, last, sums[0]))
    first, last, sums = map(np.concatenate, zip(*parts, strict=True))
    sums = n * to_float(frame.origin) + to_float(frame.unit) * sums
    logs = [
        float(t) * sums - n * to_float(model.cgf_at(t)) + m.potential(last) - m.potential(first)
        for t, m in zip(thetas, steppers, strict=True)
    ]
    return sums, 1 / np.exp(logs).mean(axis=0)


def assert_estimates(values, truth, largest, slack=0.0):
    error = values.std() / math.sqrt(len(values))
    assert abs(values.mean() - truth) <= 4.5 * math.hypot(error, slack * truth)
    assert error < largest * truth


def test_chan_and_lai_example_5():
    model = Autoregression(CHAN_LAI, "Normal(0, 1)", "Normal(0, 1)")
    x = Rational(5, 2)
    assert Real.of(model.rate_at(x), 10).value == "0.2537496567"
    assert Real.of(model.twist_at(x), 10).value == "0.2735665096"
    assert len(Real.of(model.rate_at(x), 30).value) < 17
    sums, weights = weighted(model, [Rational(27, 100)], 25, 40_000)
    assert_estimates(weights * (sums >= 62.5), 6.560e-5, 0.02, slack=0.002)


@pytest.mark.parametrize("m", list(MAPS)[:3])
@pytest.mark.parametrize(("noise", "density"), [("Normal(0.5, 1)", stats.norm(0.5).pdf)])
@pytest.mark.parametrize("theta", [-0.5, 0.25])
def test_cgf_and_prefactor_match_an_independent_discretisation(m, noise, density, theta):
    model = Autoregression(m, noise, start=1)
    y, rows = kernel_matrix(MAPS[m], density, theta)
    matrix, vector = rows(y), np.ones(len(y))
    found = tight_ball(model.cgf_at(Rational(theta)), 53)
    for _ in range(400):
        vector = matrix @ vector / math.exp(float(found))
    growth = math.log((matrix @ vector)[240] / vector[240])
    assert abs(growth - float(found)) <= float(found.rad()) + 1e-14 < 1e-10
    prefactor = math.log((rows(np.ones(1)) @ vector)[0]) - float(found)
    assert model.log_prefactor([Rational(theta)]) == pytest.approx(prefactor, abs=1e-4)


@pytest.mark.parametrize(
    ("m", "noise", "theta"),
    [
        ("0.9*x + 1", "Normal(1, 3)", "1/50"),
        ("-x/2", "Laplace(0, 1)", "9/10"),
        ("x/2", "Gamma(shape=0.5, rate=1)", "2/5"),
        ("x/3", "Uniform(-1, 2)", "-20"),
        ("x/2", "Poisson(2)", "1/3"),
        ("x/2", "Logistic(0, 0.001)", "300"),
    ],
)
def test_the_grid_holds_the_closed_form_of_a_linear_map(m, noise, theta):
    model = Autoregression(m, noise)
    grid = NonlinearStates(model.mean_function, model.noise, model.start)
    for order in range(3):
        exact, found = (
            f.diff(THETA, order).subs(THETA, Rational(theta)) for f in (model.cgf, grid.cgf)
        )
        ball, value = tight_ball(found, 53), to_float(exact)
        assert abs(float(ball) - value) <= float(ball.rad()) < 1e-7 * abs(value)


@pytest.mark.parametrize("by_path", [False, True])
def test_a_linear_chain_is_sampled_exactly(by_path):
    model, n = Autoregression("-x/2 + 3", "Normal(1, 2)", "Normal(5, 1)", start=4), 30
    gains = (1 - (-0.5) ** np.arange(1, n + 1)) / 1.5
    mean, variance = 4 * gains.sum() - 2 * gains[-1] + 5 * n, 4 * gains @ gains + n
    sums, weights = weighted(model, [S.Half], n, 40_000, by_path)
    assert_estimates(weights * (sums >= 9 * n), stats.norm.sf(9 * n, mean, variance**0.5), 0.02)
    growth = mean / 2 + variance / 8 - n * to_float(model.cgf_at(S.Half))
    assert model.log_prefactor([S.Half]) == pytest.approx(growth, abs=1e-4)


@pytest.mark.parametrize(
    ("m", "noise", "by_path"),
    [
        ("x/2 + 1 if x < 0 else -0.3*x", "Normal(0, 1)", False),
        ("sin(x)/2", "Laplace(0, 1)", False),
        (CHAN_LAI, "Uniform(-1, 1)", True),
        ("sin(x)/2", "Mixture([0, Exponential(rate=2)])", False),
        ("sin(x)/2", "Poisson(1)", False),
    ],
)
def test_a_mixture_of_tabulated_twists_agrees_with_plain_sampling(m, noise, by_path):
    model, n, size = Autoregression(m, noise), 8, 200_000
    state, plain = np.zeros(size), np.zeros(size)
    for step in range(n):
        state = MAPS[m](state) + model.noise.sample(size, rng=step)
        plain += state
    low, high = np.quantile(plain, [0.05, 0.95]) + 1e-7
    sums, weights = weighted(model, [Rational(-1, 5), S.Zero, Rational(1, 5)], n, 15_000, by_path)
    truth = np.mean((plain < low) | (plain > high))
    assert_estimates(weights * ((sums < low) | (sums > high)), truth, 0.03, slack=0.007)


@pytest.mark.parametrize(("slope", "n"), [(0.5, 300), (0.97, 120), (-0.9, 41), (0.99, 3)])
def test_a_whole_linear_sum_is_tilted_with_a_small_exact_weight(slope, n):
    model = Autoregression(f"{slope}*x + 1", "Normal(1, 2)", "Normal(5, 1)", start=4)
    gains = (1 - slope ** np.arange(1, n + 1)) / (1 - slope)
    mean, variance = 2 * gains.sum() + 4 * slope * gains[-1] + 5 * n, 4 * gains @ gains + n
    theta = Rational(str(round((1 - slope) / 2, 6)))
    (twist,), stepper = model.sum_stepper([theta], n)
    rng, (frame,), level = np.random.default_rng(3), model.frames, n * float(model.mean_at(theta))
    first = stepper.start(rng, 100_000)
    last, (sums,) = stepper.advance(rng, first, n)
    sums = n * to_float(frame.origin) + to_float(frame.unit) * sums
    logs = float(twist) * sums - n * to_float(model.cgf_at(twist)) + stepper.potential(last)
    logs = stepper.potential(first) - logs - stats.norm.logsf(level, mean, variance**0.5)
    assert_estimates(np.exp(np.where(sums >= level, logs, -np.inf)), 1, 0.06)


def test_the_table_is_nearly_the_ideal_twist():
    model, rng = Autoregression(CHAN_LAI, "Normal(0, 1)"), np.random.default_rng(2)
    stepper = model.stepper([Rational(1, 4)], model.frames)
    last, _ = stepper.advance(rng, stepper.start(rng, 2000), 200)
    assert 0 < last["correction"].var() / 200 < 1e-5


def test_a_late_innovation_can_set_the_domain_and_spoil_the_theorem():
    assert Autoregression("x/2", "Laplace(0, 1)").domain.high == S.Half
    swinging = Autoregression("-x/2", "Laplace(0, 1)")
    assert swinging.domain.high == 1
    assert swinging.twist_at(S(100)) == 1
    assert swinging.end_state_caveat([S.Half], [S.Half], S(2)) is None
    assert "late innovation" in swinging.end_state_caveat([Rational(4, 5)], [Rational(4, 5)], S(2))
    folded = Autoregression("abs(x)/2", "Laplace(0, 1)").domain
    assert (folded.low, folded.high) == (-1, S.Half)
    assert Autoregression("-abs(x)/2", "Laplace(0, 1)").twist_at(S(2)) == 1


def test_bounded_noise_bounds_the_mean():
    model = Autoregression(CHAN_LAI, "Uniform(-1, 1)", start=11)
    assert 3 < model.support.high < 3.000001
    assert float(model.overshoot(1)) == pytest.approx(8, abs=1e-5)
    assert model.rate_at(Rational(31, 10)) == oo
    assert not model.has_regular_end(1)


def test_free_parameters_and_notation():
    model = as_model('Autoregression("a*x", noise=Normal(0, s))')
    a, s = map(symbol, "as")
    assert sympy.simplify(model.cgf - (s * THETA / (1 - a)) ** 2 / 2) == 0
    assert (a < 1) in model.constraints
    kinked = Autoregression(CHAN_LAI, "Normal(0, 1)", "Normal(0, 2)", start=1)
    assert as_model(repr(kinked)) == kinked == pickle.loads(pickle.dumps(kinked))


@pytest.mark.parametrize(
    ("m", "noise", "error", "words"),
    [
        ("x", "Normal(0, 1)", InputError, "ergodic"),
        ("-1.5*x", "Normal(0, 1)", InputError, "ergodic"),
        ("max(x, 0)", "Normal(0, 1)", InputError, "ergodic"),
        ("x**2/10", "Normal(0, 1)", InputError, "ergodic"),
        ("sqrt(x)", "Normal(0, 1)", InputError, "undefined"),
        ("1/x", "Normal(0, 1)", InputError, "unbounded"),
        ("floor(x)/2", "Normal(0, 1)", UnsupportedError, "limit"),
        ("3*tanh(x)", "Uniform(-1, 1)", UnsupportedError, "ergodic"),
        ("tanh(x)", "StudentT(3)", HeavyTailError, "heavy"),
        ("x/2", None, InputError, "noise"),
    ],
)
def test_bad_autoregressions_are_refused_with_the_cause(m, noise, error, words):
    with pytest.raises(error, match=words):
        _ = Autoregression(m, noise).mean
