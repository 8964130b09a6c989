"""Schemes with free names, against the definitions of their exponents, minimised by SciPy."""

import math
from functools import cache

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import lda
from lda import Crossing, SampleMean
from lda.theory.symbolic import study

PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=8)
TIMES = np.linspace(1e-4, 1, 20000)


@cache
def checked(problem, scheme, moment=2):
    return lda.check(problem, scheme, moment=moment)


def value(real, **at):
    return float(real.exact.subs(at))


def best(found):
    return found.derivation["best_value"].value


def test_a_free_twist_has_its_condition_and_best_value():
    found = checked(SampleMean("Exponential(rate=1)", "x >= b", assume="b > 1"), "twist(theta)")
    assert (found.verdict, str(found.condition)) == ("conditional", "Eq(theta, (b - 1)/b)")
    wanted = 2 - math.log(3) + 3 / 4 + math.log(3 / 4)
    assert value(found.moment_rate, b=3, theta=0.25) == pytest.approx(wanted)
    assert value(found.moment_rate, b=3, theta=-2) == -math.inf
    assert value(best(found), b=4) == 0.75
    assert "The scheme is taken to mean that theta < 1." in found.notes


TWO_SIDES = SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")


@SEEDED
@given(st.integers(-50, 50))
def test_the_third_moment_of_a_problem_with_only_numbers(hundredths):
    u, x = hundredths / 100, np.r_[np.linspace(-2, 0.75, 27501), np.linspace(1.2, 4, 28001)]
    wanted = ((x - 1) ** 2 / 2 + 2 * (u * x - u - u**2 / 2)).min()
    assert value(checked(TWO_SIDES, "twist(u)", 3).moment_rate, u=u) == pytest.approx(wanted)


def test_the_best_twist_balances_two_sides():
    """1/32 − u/2 = 1/50 + 2u/5."""
    found = checked(TWO_SIDES, "twist(u)", 3)
    assert (found.verdict, best(found).exact) == ("inefficient", sympy.Rational(1, 80))


def test_a_wrong_best_value_is_withheld(monkeypatch):
    """The moment rate at u = 1/2 is stated rightly, but u = 1 does better."""
    monkeypatch.setattr(study, "by_theorem", lambda *_, **__: ((sympy.S.Half,), sympy.S(7) / 8))
    monkeypatch.setattr(study, "by_calculus", lambda *_: [])
    problem = SampleMean("Normal(m, 1)", "x >= m + 1", assume="u > 0")
    assert "best_value" not in lda.check(problem, "twist(u)").derivation


def test_an_impossible_event_has_no_best_twist():
    found = checked(SampleMean("Bernoulli(1/2)", "x >= 2"), "twist(u)")
    assert (found.verdict, dict(found.derivation)) == ("efficient", {})


def test_a_vector_twist():
    found = checked(SampleMean(PLANE, "x1 + x2 >= 2", assume="u + v > 0"), "twist([u, v])")
    assert str(found.condition) == "Eq(u, 1) & Eq(v, 1)"
    assert value(found.moment_rate, u=1, v=0) == 5 / 4  # At x = (1/2, 3/2).
    assert [x.exact for x in best(found)] == [1, 1]


@pytest.mark.parametrize("u", [-0.7, 0.3, 1.2, 2.5])
def test_a_sequential_twist(u):
    found, level = checked(Crossing("Poisson(1)", "1 + 2*t"), "sequential(u)"), 1 + 2 * TIMES
    exponent = level * np.log(level / TIMES) - level + TIMES + u * level - TIMES * math.expm1(u)
    assert value(found.moment_rate, u=u) == pytest.approx(exponent.min())
    lundberg = optimize.brentq(lambda g: math.expm1(g) - 2 * g, 1, 2)
    assert float(best(found)) == pytest.approx(lundberg) == float(found.condition.rhs)


@pytest.mark.parametrize("u", [0.4, 1.5, 2.5])
def test_a_walk_s_twist_that_ends_at_the_kink(u):
    """Equation (4.5) of Dieker and Mandjes (2005), with the late line maximised over μ."""
    problem = Crossing("Poisson(1)", "3/2 + 3*abs(t - 1/2)", assume="0 < u < 3")
    t, level = TIMES, 1.5 + 3 * abs(TIMES - 0.5)
    early = level * np.log(level / t) - level + t + u * level - (0.5 - t) * math.expm1(-u)
    late = level * np.log(level / (math.exp(-u) / 2 + abs(t - 0.5))) - level + t
    wanted = np.where(t <= 0.5, early, late).min() - math.expm1(u) / 2
    assert value(checked(problem, "twist(u)").moment_rate, u=u) == pytest.approx(wanted, abs=1e-4)


def test_a_free_slope():
    found = checked(Crossing("BrownianMotion()", "1 + 3*t", assume="3 < a < 5"), "linear(a)")
    wanted = ((1 + 7 * TIMES) ** 2 / (2 * TIMES) - 16 * TIMES).min()
    assert value(found.moment_rate, a=4) == pytest.approx(wanted)
    assert (found.verdict, found.lower_bound, best(found).exact) == ("inefficient", False, 6)


def test_a_formula_says_where_it_stops():
    found = checked(Crossing("BrownianMotion()", "1 + t**2", assume="-1 < a < 1"), "linear(a)")
    assert "has a formula only where a >= 0." in found.reason
    assert found.moment_rate.exact.subs("a", -0.5) is sympy.nan


def test_the_best_line_of_fractional_brownian_motion():
    """Baldi and Pacchiarotti (2006, Figure 6) give the slope 4.95, and 14.287 for the infimum."""
    assume = "1/2 < H < 1 and k*(1 - H) > H"
    found = checked(Crossing("FractionalBrownianMotion(H)", "1 + k*t", assume=assume), "linear")
    assert (found.verdict, found.lower_bound) == ("inefficient", True)
    assert value(found.parameter[0], H=0.6, k=3) == pytest.approx(4.95, abs=5e-3)
    assert value(found.moment_rate, H=0.6, k=3) == pytest.approx(14.287, abs=5e-4)


def test_only_the_twisted_law_is_an_efficient_proposal():
    found = checked(SampleMean("Normal(0, 1)", "x >= 2", assume="m > 0"), "proposal(Normal(m, s))")
    assert str(found.condition) == "Eq(m, 2) & Eq(s, 1)"

    def cgf(alpha):
        def weight(x):
            return np.exp(alpha * x + 2 * stats.norm.logpdf(x) - stats.norm.logpdf(x, 1, 2))

        return math.log(integrate.fixed_quad(weight, -8, 12, n=60)[0])

    wanted = -optimize.minimize_scalar(lambda a: cgf(a) - 2 * a, bounds=(0, 6)).fun
    steps = found.derivation
    assert value(steps["proposal_cgf"].value, m=1, s=2, theta=1) == pytest.approx(cgf(1))
    assert value(steps["proposal_rate_function"].value, m=1, s=2, x=2) == pytest.approx(wanted)
    assert value(found.moment_rate, m=1, s=2) == pytest.approx(wanted)
    assert value(found.moment_rate, m=1, s=0.7) == -math.inf


def test_a_proposal_with_atoms():
    found = checked(
        SampleMean("Bernoulli(1/4)", "x >= 3/5", assume="q > 1/2"), "proposal(Bernoulli(q))"
    )
    assert str(found.condition) == "Eq(q, 3/5)"


def test_a_normal_proposal_for_a_vector():
    """With the law's own covariance, it is the twist."""
    problem = SampleMean(PLANE, "x1 + x2 >= 2", assume="u > 0")
    found = checked(problem, "proposal(MultivariateNormal([u, 0], [[1, 0], [0, 1]]))")
    assert (found.verdict, value(found.moment_rate, u=1)) == ("inefficient", 5 / 4)
    assert best(found).exact == sympy.Rational(2, 3)  # (1 + u/2)² − u² is largest there.


@pytest.mark.parametrize(
    ("problem", "scheme", "words"),
    [
        (SampleMean(PLANE, "x1 >= 1"), "twist(u)", "a list of 2"),
        (SampleMean(PLANE, "x1 >= 1"), "twist([x1, 0])", "x1 is a variable"),
        (SampleMean("Exponential(rate=1)", "x >= 2", assume="u > 1"), "twist(u)", "contradict"),
        (SampleMean("Normal(0, 1)", "x >= 1"), "proposal(Exponential(rate=m))", "misses part"),
    ],
)
def test_refusals(problem, scheme, words):
    with pytest.raises(lda.InputError, match=words):
        lda.check(problem, scheme)
