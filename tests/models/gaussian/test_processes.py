import pickle

import numpy as np
import pytest
import sympy

import lda
from lda.models.gaussian.processes import S, T

COUNT = 20_000


def fractional(hurst):
    return lambda s, t: (s ** (2 * hurst) + t ** (2 * hurst) - abs(t - s) ** (2 * hurst)) / 2


@pytest.mark.parametrize(
    ("process", "covariance", "steps"),
    [
        (lda.FractionalBrownianMotion(0.02), fractional(0.02), 7),
        (lda.FractionalBrownianMotion(0.6), fractional(0.6), 13),
        (lda.FractionalBrownianMotion(0.95), fractional(0.95), 16),
        (lda.FractionalBrownianMotion(0.8), fractional(0.8), 1),
        (lda.GaussianProcess("min(s, t) - s*t/2"), lambda s, t: np.minimum(s, t) - s * t / 2, 8),
        (lda.GaussianProcess("exp(-(s - t)**2)"), lambda s, t: np.exp(-((s - t) ** 2)), 40),
        (lda.GaussianProcess("s*t"), lambda s, t: s * t, 8),
    ],
)
def test_paths_have_the_covariance(process, covariance, steps):
    law = process.paths(np.linspace(0, 2, steps + 1))
    wanted = covariance(law.times[:, None], law.times)
    paths = law.draw(np.random.default_rng(1), COUNT)
    errors = np.sqrt((np.outer(law.variances, law.variances) + wanted**2) / COUNT)
    assert np.abs((paths.T @ paths / COUNT - wanted) / errors).max() < 4.5
    assert law.rows(np.arange(len(law.times))) == pytest.approx(wanted)


@pytest.mark.parametrize("hurst", [0.001, 0.3, 0.5, 0.95, 0.9999])
@pytest.mark.parametrize("steps", [2, 17, 64])
def test_the_circulant_embedding_is_exact(hurst, steps):
    class Basis:
        """A path is linear in the normals, so unit vectors give the matrix of that map."""

        def standard_normal(self, shape):
            return np.eye(*shape)

    law = lda.FractionalBrownianMotion(hurst).paths(np.linspace(0, 3, steps + 1))
    factor = law.draw(Basis(), 3 * steps)
    wanted = fractional(hurst)(law.times[:, None], law.times)
    assert factor.T @ factor == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize(
    ("covariance", "horizon", "cause"),
    [
        ("max(s, t)", 1, "semi-definite"),
        ("min(s, t) - s*t", 2, "semi-definite"),
        ("min(s, t) - s*t", "inf", "semi-definite"),
        ("s**2*t", 1, "symmetric"),
        ("s**2.2 + t**2.2 - abs(s - t)**2.2", 1, "semi-definite"),
        ("1/(s - t)", 1, "undefined"),
        ("0", 1, "zero"),
        ("2 if s == t else 1", 1, "continuous"),
    ],
)
def test_what_is_no_covariance_is_refused(covariance, horizon, cause):
    with pytest.raises(lda.InputError, match=cause):
        lda.Crossing(lda.GaussianProcess(covariance), "1", horizon)


@pytest.mark.parametrize("hurst", [0, 1, -0.5, 1.5])
def test_the_hurst_exponent_is_checked(hurst):
    with pytest.raises(lda.InputError, match="between 0 and 1"):
        lda.FractionalBrownianMotion(hurst)


@pytest.mark.parametrize(
    "covariance", ["min(s, t) - s*t", "exp(-abs(s - t)) - exp(-s - t)", "min(s**2, t**2)", "s*t"]
)
def test_markov_covariances_factor(covariance):
    process = lda.GaussianProcess(covariance)
    early, late = process.factors
    at = {S: sympy.Rational(1, 3), T: sympy.Rational(1, 2)}
    product = early.subs(T, at[S]) * late.subs(T, at[T])
    assert float(product) == pytest.approx(float(process.covariance.subs(at)))


def test_parameters_may_stay_symbolic():
    problem = lda.Crossing('GaussianProcess("exp(-k*abs(s - t))")', "1 + t")
    assert {symbol.name for symbol in problem.symbols} == {"k"}
    assert pickle.loads(pickle.dumps(problem)) == problem
    with pytest.raises(lda.InputError, match="semi-definite"):
        problem.given({"k": -1})


def test_a_level_sets_n():
    problem = lda.Crossing("FractionalBrownianMotion(0.6)", "2*t**1.5", "inf", level=32)
    assert problem.n == 64
    assert problem.boundary == 1 + 2 * T ** sympy.Rational(3, 2)
    assert problem.from_keys(problem.to_dict()).n == 64
    assert lda.Crossing("Normal(-1, 1)", "1", "inf", level=7).n == 7


@pytest.mark.parametrize(
    ("process", "boundary", "keys", "cause"),
    [
        ("BrownianMotion()", "1 + t", {"n": 3}, "not both"),
        ("BrownianMotion()", "1 + t", {"horizon": 1}, "for ruin"),
        ("BrownianMotion()", "1 + t + t**2", {}, "must be"),
        ("BrownianMotion()", "1 + t**0.5", {}, "certain"),
        ('GaussianProcess("s*t")', "1 + t**2", {}, "self-similar"),
    ],
)
def test_a_level_needs_a_ruin_problem(process, boundary, keys, cause):
    with pytest.raises(lda.InputError, match=cause):
        lda.Crossing(process, boundary, level=10, **{"horizon": "inf"} | keys)
