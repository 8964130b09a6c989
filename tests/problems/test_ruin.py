import math
import pickle

import pytest
from sympy import Rational

import lda
from lda.problems.files import from_keys


def test_a_loading_sets_the_premium():
    problem = lda.Ruin("Gamma(2, rate=4)", loading=0.2, arrivals=3)
    assert problem.premium == Rational(6, 5) * 3 / 2
    assert problem.model.mean == -Rational(1, 10)


def test_waiting_times_may_have_any_law():
    problem = lda.Ruin("Exponential(rate=1)", premium=3, arrivals="Uniform(0, 1)")
    assert (problem.model.mean, problem.model.variance) == (-Rational(1, 2), Rational(7, 4))


def test_it_survives_a_file_and_a_pickle():
    problem = lda.Ruin("Exponential(rate=r)", loading="x0", parameters={"r": 2, "x0": 0.5}, n=3)
    assert set(problem.to_dict()) == {"claims", "arrivals", "loading", "n", "parameters"}
    assert lda.Ruin.from_keys(problem.to_dict()) == pickle.loads(pickle.dumps(problem)) == problem
    assert problem.given({"x0": 1}).premium == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "either a premium or a loading"),
        ({"premium": 1, "loading": 1}, "not both"),
        ({"premium": 0}, "positive"),
        ({"loading": -1}, "above -1"),
        ({"premium": 1, "arrivals": 0}, "rate of arrivals"),
        ({"premium": 1, "arrivals": "Normal(1, 1)"}, "negative"),
        ({"premium": 1, "horizon": 5}, "calendar time"),
        ({"loading": 1, "claims": "Pareto(shape=1, scale=1)"}, "finite mean"),
    ],
)
def test_mistakes_are_named(keys, words):
    with pytest.raises(lda.InputError, match=words):
        lda.Ruin.from_keys({"claims": "Exponential(rate=1)"} | keys)


def test_a_statistic_applies_to_each_claim_and_is_saved():
    capped = lda.Ruin(
        "Exponential(rate=1)", loading=0.2, statistic="min(x, m)", parameters={"m": 2}
    )
    assert float(capped.premium) == pytest.approx(1.2 * (1 - math.exp(-2)))
    assert capped.model == lda.Ruin(lda.Exponential(rate=1).map("min(x, 2)"), loading=0.2).model
    assert from_keys(capped.to_dict()) == capped


@pytest.mark.parametrize("model", ["Normal(0, 1)", "BrownianMotion()"])
def test_a_boundary_with_endless_kinks_is_told_to_take_a_horizon(model):
    with pytest.raises(lda.UnsupportedError, match="Give a finite horizon"):
        lda.analyze(lda.Crossing(model, "1 + t + abs(sin(t))", "inf"))
