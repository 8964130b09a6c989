"""Ruin by a date, against the formulas for exponential claims and exact probabilities."""

import math
from fractions import Fraction

import pytest
import sympy
from matplotlib.figure import Figure
from scipy import optimize

import lda
from validation.stress.oracles.queues import exponential_ruin, lattice_ruin

CLAIMS = "Exponential(rate=1)"


def assert_holds(result, truth):
    assert abs(result.log_probability - math.log(truth)) < 4.5 * result.relative_error < 0.05


@pytest.mark.parametrize(
    ("premium", "within", "n"), [(1.25, 20, 40), (1.25, 200, 40), (0.8, 50, 40), (1.25, 1e-6, 1)]
)
def test_exponential_claims(premium, within, n):
    problem = lda.Ruin(CLAIMS, premium=premium, within=within, n=n)
    found, ratio = lda.analyze(problem), within / n
    ratio = min(ratio, 1 / (premium * (premium - 1))) if premium > 1 else ratio
    assert float(found.rate) == pytest.approx(ratio * (math.sqrt(premium + 1 / ratio) - 1) ** 2)
    assert lda.verify(found.to_dict()).status == "verified"
    truth = exponential_ruin(1 / premium, n, within * premium)
    assert_holds(lda.estimate(problem, rng=1), truth)
    assert math.log(truth) < found.approximation.log_chernoff_bound


def test_the_switch_is_a_formula_in_a_free_date():
    found = lda.analyze(lda.Ruin(CLAIMS, premium=2, within="w", n=1))
    assert found.derivation["critical_ratio"].value.exact == sympy.Rational(1, 2)
    twists = [found.twist[0].exact.subs("w", time) for time in (1, sympy.Rational(1, 7))]
    assert twists == [sympy.Rational(1, 2), sympy.Rational(2, 3)]


@pytest.mark.parametrize(("within", "verdict"), [(128, "efficient"), ("128 - 1e-9", "inefficient")])
def test_lundbergs_twist_serves_from_the_critical_ratio_on(within, verdict):
    found = lda.check(lda.Ruin(CLAIMS, premium=1.25, within=within, n=40), "sequential(1/5)")
    assert (found.verdict, found.evidence) == (verdict, "proof")


@pytest.mark.parametrize(
    ("arrivals", "transform"),
    [
        ("Gamma(2, rate=2)", lambda s: (2 / (2 + s)) ** 2),
        ("Uniform(0, 2)", lambda s: -math.expm1(-2 * s) / (2 * s)),
        ("Discrete([0, 2])", lambda s: (1 + math.exp(-2 * s)) / 2),
        ("Discrete([1])", lambda s: math.exp(-s)),
    ],
)
def test_the_rate_with_renewals(arrivals, transform):
    """The greatest θ·(1 + c·T) − s·T over the twists with E exp(θ·claim − s·wait) = 1."""
    found = lda.analyze(lda.Ruin(CLAIMS, premium=1.5, arrivals=arrivals, within=2, n=8))
    best = optimize.minimize_scalar(
        lambda s: s / 4 - (1 - transform(s)) * (1 + 1.5 / 4), bounds=(0.01, 20), method="bounded"
    )
    assert (float(found.rate), found.evidence) == (pytest.approx(-best.fun), "proof")


@pytest.mark.parametrize(("n", "within"), [(7, 9), (20, 10), (21, 10.9)])
def test_lattice_ties_in_money_and_in_time(n, within):
    claims, waits = "Discrete([0, 0.21], [0.8, 0.2])", "Discrete([0.1, 0.2])"
    problem = lda.Ruin(claims, premium=0.7, arrivals=waits, within=f"{within}/10", n=f"0.07*{n}")
    half, fifth = Fraction(1, 2), Fraction(1, 5)
    truth = lattice_ruin({0: 1 - fifth, 3: fifth}, {1: half, 2: half}, n, int(within))
    result = lda.estimate(problem, rng=1)
    if truth:
        assert_holds(result, truth)
    else:
        assert (result.probability, result.samples) == ("0", 0)


def test_a_far_date_costs_no_more_than_ruin_itself():
    assert_holds(
        lda.estimate(lda.Ruin(CLAIMS, premium=2, within=1e12), 20, rng=1), math.exp(-10) / 2
    )


def test_validate_and_the_picture():
    problem = lda.Ruin(CLAIMS, premium=2, within=5, n=20)
    assert lda.validate(problem, rng=1).status == "agrees"
    assert lda.analyze(problem).plot(Figure().add_subplot()).get_ylabel() == "capital$/n$"


@pytest.mark.parametrize(
    ("claims", "arrivals", "words"),
    [
        (CLAIMS, "Discrete([0])", "no time passes"),
        ("Normal(-1, 1)", "Uniform(0, 1)", "positive mean"),
    ],
)
def test_bad_input_names_its_cause(claims, arrivals, words):
    with pytest.raises(lda.Error, match=words):
        lda.Ruin(claims, premium=1, arrivals=arrivals, within=1, n=1)
