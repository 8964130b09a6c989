import math

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sympy import Rational, log, oo

import lda
from lda.calculus.arithmetic.constants import is_zero, to_float
from lda.errors import InputError
from lda.problems.catalogue import as_scheme
from lda.problems.mean import SampleMean
from lda.problems.schemes import Twist
from lda.workflow.evidence import Assessor
from lda.workflow.kinds import study

PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
EXPONENTIALS = "Independent(Exponential(rate=1), Exponential(rate=1))"
UNION, DISC = "x1 >= 3/2 or x2 >= 1", "(x1 + 0.05)**2 + x2**2 >= 0.25"


def judgement(region, scheme, law=PLANE, moment=2):
    return study(SampleMean(law, region)).judgement(as_scheme(scheme), sympy.S(moment))


def test_the_union_of_dieker_and_mandjes():
    best = judgement(UNION, "best_twist")
    assert (best.parameter, best.moment_rate) == (
        (Rational(1, 6), Rational(2, 3)),
        Rational(11, 12),
    )
    assert judgement(UNION, "twist").moment_rate == Rational(1, 8)
    assert judgement(UNION, "plain").moment_rate == Rational(1, 2)
    for scheme in ("mixture", "mixture([[0, 1], [1.5, 0]])", "mixture([[0, 1], [1, 0]])"):
        found = lda.check(SampleMean(PLANE, UNION), scheme)
        assert (found.verdict, found.evidence) == (
            "efficient",
            "proof",
        )
    assert judgement(UNION, "mixture([[0, 0.999], [1.5, 0]])").verdict == "inefficient"


def test_the_disc_of_dupuis_and_wang():
    disc = study(SampleMean(PLANE, DISC))
    twist, best, mixture = (
        disc.judgement(as_scheme(s)) for s in ("twist", "best_twist", "mixture")
    )
    assert (twist.moment_rate, twist.witness) == (Rational(-79, 400), (Rational(-11, 20), 0))
    assert (best.moment_rate, best.parameter) == (Rational(49, 400), (Rational(1, 20), 0))
    assert (mixture.verdict, disc.recommended.name) == ("inefficient", "adaptive")
    angles = np.linspace(0, math.tau, 400_001)
    circle = np.array([0.5 * np.cos(angles) - 0.05, 0.5 * np.sin(angles)])
    thetas = np.array(list(map(to_float, mixture.parameter))).reshape(-1, 2)
    planes = thetas @ circle - (thetas**2).sum(axis=1)[:, None] / 2
    least = ((circle**2).sum(axis=0) / 2 + planes.max(axis=0)).min()
    assert to_float(mixture.moment_rate) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(
    ("shift", "verdict"),
    [("0.25 + 1e-12", "efficient"), ("0.25", "efficient"), ("0.25 - 1e-12", "inefficient")],
)
def test_the_disc_on_either_side_of_its_threshold(shift, verdict):
    assert judgement(f"(x1 + {shift})**2 + x2**2 >= 0.25", "twist").verdict == verdict


def test_a_higher_moment_asks_for_more():
    region = "x1 >= 2 or x2 >= 1"
    assert judgement(region, "twist").verdict == "efficient"
    third = judgement(region, "twist", moment=3)
    assert (third.verdict, third.moment_rate) == ("inefficient", -1)
    assert judgement(region, "mixture", moment=3).moment_rate == Rational(3, 2)


def test_an_infinite_moment():
    region = "x1 >= 5 or x2 <= 0.25"
    assert judgement(region, "twist", EXPONENTIALS).moment_rate == -oo
    assert judgement(region, "mixture", EXPONENTIALS).verdict == "efficient"
    assert judgement("x1*x2 <= 0.01", "twist", EXPONENTIALS).moment_rate == -oo


def test_a_second_arm_of_the_region_along_which_the_exponent_has_no_floor():
    law = "Independent(Gamma(4, rate=1), Gamma(4, rate=1))"
    found = judgement("(x1 - 4)*(x2 - 4) <= -10", "twist", law)
    assert (found.verdict, found.moment_rate) == ("inefficient", -oo)


def test_an_infinite_twist_serves_only_its_own_face():
    law = "Independent(Bernoulli(0.6), Bernoulli(0.1))"
    assert judgement("x1 >= 1 and x2 >= 0.5", "twist", law).verdict == "efficient"
    assert judgement("x1 >= 1 or x2 >= 0.9", "twist", law).moment_rate == -oo
    assert judgement("x1 >= 1 or x2 >= 0.9", "mixture", law).verdict == "efficient"


def test_a_mixture_covers_a_curved_region_without_a_dominating_point():
    found = lda.check(SampleMean(PLANE, "x2 >= 2 - x1**4"), "mixture")
    assert (found.verdict, found.evidence) == ("efficient", "enclosure")


def test_proposals():
    half = "x1 + x2 >= 2"
    assert (
        judgement(half, "proposal(Independent(Normal(1, 1), Normal(1, 1)))").verdict == "efficient"
    )
    wide = judgement(half, "proposal(MultivariateNormal([1, 1], [[4, 0], [0, 4]]))")
    # For each coordinate p²/q has mass (4/√7)·exp(1/7), mean −1/7 and variance 4/7.
    assert is_zero(wide.moment_rate - (2 - log(Rational(16, 7))))
    narrow = "proposal(Independent(Normal(1, 0.5), Normal(1, 1)))"
    assert judgement(half, narrow).moment_rate == -oo
    twisted = "proposal(Independent(Exponential(scale=3), Exponential(scale=3)))"
    assert judgement("x1 + x2 >= 6", twisted, EXPONENTIALS).verdict == "efficient"
    with pytest.raises(InputError, match="misses"):
        judgement(
            "x1 + x2 >= 6", "proposal(Independent(Uniform(0, 9), Uniform(0, 9)))", EXPONENTIALS
        )


@pytest.mark.parametrize("scheme", ["twist(1)", "twist([2, 0])", "mixture([0.5, 0.5])"])
def test_a_twist_must_fit_the_law(scheme):
    with pytest.raises(InputError):
        judgement("x1 + x2 >= 6", scheme, EXPONENTIALS)


@pytest.mark.parametrize(
    ("law", "region"),
    [
        (PLANE, DISC),
        ("MultivariateNormal([1, 0], [[2, 1], [1, 1]])", "x1 + x2 >= 4 or x2 <= -2"),
        ("Exponential(rate=2)", "x <= 0.25 or x >= 1"),
    ],
)
def test_the_value_function_starts_at_the_rate_and_solves_bellmans_equation(law, region):
    problem = SampleMean(law, region)
    found = study(problem)
    value, *controls = (step.value for step in found.judgement(as_scheme("adaptive")).steps)
    (t,) = value.free_symbols - set(problem.variables)
    start = dict.fromkeys([t, *problem.variables], 0)
    assert to_float(value.subs(start)) == pytest.approx(to_float(found.rate))
    at = {t: Rational(1, 3)} | dict.fromkeys(problem.variables, Rational(1, 7))
    cheapest = min(value.args, key=lambda cost: cost.subs(at)) if len(controls) > 1 else value
    slopes = [-to_float(cheapest.diff(x).subs(at)) for x in problem.variables]
    twists = (sympy.flatten([control]) for control in controls)
    thetas = ([part.subs(at) for part in twist] for twist in twists)
    (theta,) = (own for own in thetas if list(map(to_float, own)) == pytest.approx(slopes))
    assert any(theta)
    assert to_float(cheapest.diff(t).subs(at)) == pytest.approx(
        to_float(problem.law.cgf_at(*theta))
    )


def test_the_value_function_is_short():
    assert str(judgement(UNION, "adaptive").steps[2].value) == "(0, Max(0, 1 - x2)/(1 - t))"
    assert sympy.count_ops(judgement(DISC, "adaptive").steps[0].value) < 20


@pytest.mark.parametrize(
    ("law", "region", "moment_rate"),
    [
        # Along x2 = 2·x1² the exponent is √2·x1 − log x1 plus a constant, and never below log 2.
        ("Normal(0, 1)", "x1/sqrt(x2 - x1**2) >= 1", log(2)),
        # The twist cancels x2/2 in Λ*, which leaves −log(x2)/2 on the side of large variances.
        ("Normal(0, 1)", "x2 - x1**2 >= 3 or x2 - x1**2 <= 0.5", -oo),
        # Λ* is linear along x2 = x1², where θ2·x2 falls like a square.
        ("Exponential(rate=1)", "x1/sqrt(x2) >= 0.9", -oo),
    ],
)
def test_a_twist_whose_opposite_is_at_the_edge_of_the_domain(law, region, moment_rate):
    found = study(SampleMean(law, region, statistic=["x", "x**2"])).judgement(Twist())
    assert to_float(found.moment_rate) == pytest.approx(to_float(moment_rate))
    assert (found.verdict == "inefficient") == (moment_rate == -oo)


WHOLE = st.integers(-12, 12)
SHAPES = st.tuples(st.sampled_from(["half", "disc", "outside"]), WHOLE, WHOLE, st.integers(1, 12))


def written(kind, a, b, c):
    if kind == "half":
        return f"{a}*x1 + {b}*x2 >= {3 * c}"
    disc = f"(x1 - {a}/4)**2 + (x2 - {b}/4)**2"
    return f"{disc} <= {c}**2/64" if kind == "disc" else f"{disc} >= (2 + {c}/3)**2"


def nearest(point, kind, a, b, c):
    """The distance to a shape, and its nearest point."""
    if kind == "half":
        normal = np.array([a, b]) / math.hypot(a, b)
        distance = max(3 * c / math.hypot(a, b) - normal @ point, 0)
        return distance, point + distance * normal
    centre, radius = np.array([a, b]) / 4, c / 8 if kind == "disc" else 2 + c / 3
    apart = np.linalg.norm(point - centre)
    distance = max(apart - radius if kind == "disc" else radius - apart, 0)
    return distance, centre + radius * (point - centre) / (apart or 1)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(SHAPES, min_size=1, max_size=4))
def test_random_unions_of_half_planes_and_discs(shapes):
    assume(all(a or b for _, a, b, _ in shapes))
    distance = min(nearest(np.zeros(2), *shape)[0] for shape in shapes)
    assume(distance > 0)
    found = study(SampleMean(PLANE, " or ".join(written(*shape) for shape in shapes)))
    assert to_float(found.rate) == pytest.approx(distance**2 / 2, rel=1e-12)
    theta = np.array(list(map(to_float, found.twist)))
    assert any(np.allclose(nearest(np.zeros(2), *shape)[1], theta) for shape in shapes)
    moment = min(nearest(-theta, *shape)[0] for shape in shapes) ** 2 / 2 - theta @ theta
    twist = found.judgement(Twist())
    assert to_float(twist.moment_rate) == pytest.approx(moment, rel=1e-10, abs=1e-12)
    assert twist.verdict == ("inefficient" if moment < distance**2 - 1e-11 else "efficient")
    assert Assessor(found).verdict(Twist())["evidence"] != "numerical"
