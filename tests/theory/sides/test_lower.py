"""A lower boundary alone, against exact answers and in the problem's own signs."""

import math

import pytest
import sympy
from scipy.stats import norm

import lda
from lda.errors import HeavyTailError, InputError
from lda.problems.files import from_keys

STEPS = "Discrete([-1, 1], [0.4, 0.6])"


def agrees(result, truth):
    error = result.relative_error
    return error < 0.02 and abs(result.log_probability - math.log(truth)) <= 4.5 * error + 1e-9


@pytest.fixture(scope="module")
def checked():
    return lda.check(lda.Crossing(STEPS, lower=-1, horizon="inf"), "sequential", explain=True)


def test_the_twist_is_negative_and_is_proved_so(checked):
    assert float(checked.parameter[0]) == pytest.approx(math.log(0.4 / 0.6))
    assert (checked.verdict, checked.evidence) == ("efficient", "proof")
    saved = checked.to_dict()
    assert lda.verify(saved).status == "verified"
    flipped = [{"value": saved["parameter"][0]["value"].lstrip("-")}]
    assert lda.verify(saved | {"parameter": flipped}).status == "refuted"
    assert "failed" not in {step["check"] for step in saved["explanation"]}


def test_it_is_saved_without_an_upper_boundary(checked):
    keys = checked.to_dict()["problem"]
    assert "boundary" not in keys
    assert from_keys(keys).event == "Sₖ/n ≤ -1 at some t = k/n"


def test_the_gamblers_ruin_counts_a_tie():
    problem = lda.Crossing(STEPS, lower=-1, horizon="inf")
    assert agrees(lda.estimate(problem, 30, rng=1), (0.4 / 0.6) ** 30)


def test_a_users_slope_is_in_the_problems_signs():
    problem = lda.Crossing("BrownianMotion()", lower=-1)
    assert lda.check(problem, "linear(-1)").verdict == "efficient"
    assert lda.check(problem, "linear(1)").verdict == "inefficient"
    assert agrees(lda.estimate(problem, 25, "linear(-1)", rng=1), 2 * norm.sf(5))


def test_a_twist_outside_the_domain_is_named_as_it_was_given():
    with pytest.raises(InputError, match=r"(θ|theta) < 1"):
        lda.check(lda.Crossing("Exponential(rate=1) - 0.5", lower=-0.2), "sequential(3)")


def test_an_autoregression_is_negated_with_its_constant():
    model = 'Autoregression("x/2 + 1/4", noise=Normal(0, 1))'
    checked = lda.check(lda.Crossing(model, lower=-1), "plain")
    assert float(checked.rate) == pytest.approx(1.5**2 / 8)


def test_free_parameters():
    problem = lda.Crossing("Normal(m, 1)", lower="-b", horizon="inf", assume="b > 0 and m > 0")
    checked, (b, m) = lda.check(problem, "sequential"), sympy.symbols("b m")
    assert (checked.rate.exact, checked.parameter[0].exact) == (2 * b * m, -2 * m)


def test_only_a_heavy_left_tail_is_refused():
    with pytest.raises(HeavyTailError, match="left tail"):
        lda.analyze(lda.Crossing("2 - Pareto(shape=3, scale=1)", lower=-1))


@pytest.mark.parametrize("keys", [{"boundary": -1}, {"lower": 1}])
def test_a_start_on_the_wrong_side_is_pointed_out(keys):
    problem = lda.Crossing("Normal(0, 1)", **keys)
    result = lda.estimate(problem, 20, rng=1)
    assert float(result.probability) > 0.99
    assert any("lower" in warning for warning in result.warnings)
    assert set(problem.cautions) <= set(lda.check(problem, "plain").notes)
    assert not lda.Crossing("Normal(0, 1)", "t", lower="-t").cautions


def test_a_proposal_that_misses_the_support_is_named_as_it_was_given():
    problem = lda.Crossing("Normal(0, 1)", lower=-1)
    with pytest.raises(lda.InputError, match=r"proposal Exponential\(rate=2\) misses"):
        lda.check(problem, "resampling(proposal=Exponential(rate=2))")
