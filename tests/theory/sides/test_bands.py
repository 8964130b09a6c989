"""Two boundaries, against dynamic programming, the method of images and exponents by hand."""

import math

import pytest
import sympy
from scipy.stats import multivariate_normal

import lda
from lda.certificates.checker import Checker
from lda.certificates.records import Certificate, NotShownError, from_data
from lda.errors import HeavyTailError
from lda.problems.schemes import Twist
from lda.workflow.kinds import kind_of
from lda.workflow.plotting import picture
from validation.stress.oracles.bands import brownian_exit, lattice_exit

NORMAL, BROWNIAN = "Normal(0, 1)", "BrownianMotion()"


def agrees(result, truth):
    error = result.relative_error
    return error < 0.02 and abs(result.log_probability - math.log(truth)) <= 4.5 * error + 1e-9


@pytest.fixture(scope="module", params=[NORMAL, BROWNIAN])
def saved(request):
    return lda.analyze(lda.Crossing(request.param, 1, lower=-1.05), explain=True).to_dict()


def test_one_twist_fails_on_the_far_side_and_the_mixture_does_not(saved):
    row = saved["schemes"]["sequential"]
    assert float(row["moment_rate"]["value"]) == pytest.approx(1.05**2 / 2 - 1.05 - 1 / 2)
    assert (row["verdict"], row["moment_evidence"]) == ("inefficient", "proof")
    assert "lower boundary" in row["reason"]
    assert (saved["recommended"], saved["schemes"]["mixture"]["evidence"]) == ("mixture", "proof")
    assert "failed" not in {step["check"] for step in saved["explanation"]}


def test_the_certificates_are_for_both_boundaries(saved):
    assert lda.verify(saved).status == "verified"
    for lower in ("-0.9", "-4"):
        changed = saved | {"problem": saved["problem"] | {"lower": lower}}
        assert lda.verify(changed).status == "refuted"


def test_the_picture_has_both_boundaries(saved):
    (edges,) = (mark for mark in picture(saved).panels[0].marks if mark.role == "boundary")
    assert [row[5] for row in edges.y] == [1, -1.05]


@pytest.mark.parametrize("model", [NORMAL, BROWNIAN])
@pytest.mark.parametrize(
    ("upper", "verdict"), [(2.99, "inefficient"), (3, "efficient"), (3.01, "efficient")]
)
def test_one_twist_serves_from_three_times_the_distance(model, upper, verdict):
    checked = lda.check(lda.Crossing(model, upper, lower=-1), "sequential")
    assert (checked.verdict, checked.evidence, checked.parameter[0].exact) == (verdict, "proof", -1)


@pytest.mark.parametrize(("depth", "is_bound"), [(1.2, True), (9, False)])
def test_a_path_that_meets_the_other_boundary_first_gives_only_a_bound(depth, is_bound):
    """The path −γ falls to −4, and then meets the upper boundary at t = 1 with the energy 82."""
    checked = lda.check(lda.Crossing(BROWNIAN, 1, lower=-depth), "shift(min(8*t, 9 - 10*t))")
    assert (checked.verdict, checked.moment_evidence) == ("inefficient", "proof")
    assert (checked.moment_rate.exact, checked.lower_bound) == (-82, is_bound)
    if is_bound:
        assert lda.verify(checked.to_dict() | {"lower_bound": False}).status == "refuted"


def test_a_symmetric_band_has_an_exact_moment_rate():
    checked = lda.check(lda.Crossing(NORMAL, 1, lower=-1), "sequential")
    assert (checked.moment_rate.exact, checked.lower_bound) == (-1, False)
    assert (checked.verdict, checked.moment_evidence) == ("inefficient", "proof")


def test_a_given_mixture_is_judged_on_both_sides():
    problem = lda.Crossing(NORMAL, 1, lower=-1.05)
    assert lda.check(problem, "mixture([1, -1.05])").verdict == "efficient"
    weak = lda.check(problem, "mixture([1, -0.1])")
    assert float(weak.moment_rate) == pytest.approx(1.05**2 / 2 + 0.105 - 0.005)


def test_the_opposite_path_must_be_cheap_enough():
    def shown(lower):
        problem = lda.Crossing("FractionalBrownianMotion(0.7)", 1, lower=lower)
        rate = from_data(lda.check(problem, "plain").certificate).rate
        checker = Checker(kind_of(problem).statement(problem), rate)
        cited = Certificate(times=("1",), theorem="opposite path")
        return checker.verdict(Twist(), sympy.Integer(2), cited).is_efficient

    assert shown(-2.9) is False
    with pytest.raises(NotShownError, match="not below"):
        shown(-3.1)


def test_lattice_ties_count_on_both_sides():
    moves = {0: [(0, -2, 0.3), (0, 1, 0.6), (0, 0, 0.1)]}
    problem = lda.Crossing("Discrete([-2, 0, 1], [0.3, 0.1, 0.6])", 0.6, lower="-0.5 - t/4")
    truth = lattice_exit(moves, 40, lambda k, s: s >= 24 or 4 * s <= -80 - k)
    assert agrees(lda.estimate(problem, 40, rng=1), truth)


@pytest.mark.parametrize(("n", "steps"), [(25, None), (1, 1)])
def test_brownian_motion_has_no_grid_bias(n, steps):
    problem, root = lda.Crossing(BROWNIAN, 1, lower=-0.9), math.sqrt(n)
    result = lda.estimate(problem, n, steps=steps, rng=1, relative_error=0.01 if n > 1 else 0.003)
    assert agrees(result, brownian_exit(root, -0.9 * root))


def test_a_process_on_two_points():
    shared = 0.5
    law = multivariate_normal(cov=[[0.5**1.4, shared], [shared, 1]])
    truth = 1 - law.cdf([2, 2], lower_limit=[-1.8, -1.8])
    problem = lda.Crossing("FractionalBrownianMotion(0.7)", 1, lower=-0.9)
    assert agrees(lda.estimate(problem, 4, steps=2, rng=1), truth)


@pytest.mark.parametrize("model", [NORMAL, BROWNIAN])
def test_a_band_that_closes_is_certain_to_be_left(model):
    result = lda.estimate(lda.Crossing(model, "1 - 2*t", lower="2*t - 1"), 20, rng=1)
    assert float(result.probability) == 1


def test_an_impossible_side_leaves_the_other_as_it_is():
    problem = lda.Crossing("Exponential(rate=1)", 2, lower=-1)
    checked = lda.check(problem, "sequential")
    assert (checked.rate.exact, checked.verdict) == (1 - sympy.log(2), "efficient")


def test_a_heavy_side_matters_only_if_the_other_is_rare():
    law = "Pareto(shape=3, scale=1) - 2"
    with pytest.raises(HeavyTailError, match="right tail"):
        lda.analyze(lda.Crossing(law, 1, lower=-0.8))
    assert float(lda.estimate(lda.Crossing(law, 1, lower=-0.1), 100, rng=1).probability) > 0.99


def test_an_infinite_twist_misses_the_other_side():
    coin = "Discrete([-1, 1])"
    assert lda.check(lda.Crossing(coin, 1, lower=-1), "sequential").verdict == "inefficient"
    assert lda.check(lda.Crossing(coin, 1, lower=-2), "sequential").verdict == "efficient"


def test_free_parameters_give_the_lesser_rate():
    problem = lda.Crossing(BROWNIAN, "2*a", lower="-a", assume="a > 0")
    assert lda.check(problem, "mixture").rate.exact == sympy.Symbol("a") ** 2 / 2
