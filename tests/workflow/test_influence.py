import math
import re

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import lda
from lda.workflow.influence import influence
from lda.workflow.kinds import study

USUAL = [1 + k % 40 / 10 for k in range(400)]
DATA = lda.Empirical([*USUAL, 60])


def cgf(theta):
    return math.log(np.exp(theta * np.array(USUAL)).mean())


def mean_rate(cgf, x):
    return -minimize_scalar(lambda t: cgf(t) - t * x, bounds=(0, 3), method="bounded").fun


def rate_without(problem, n=None):
    (warning,) = influence(study(problem), n and problem.speed(n))
    return float(re.search(r"value 60, one of 401, the rate would be ([\d.]+),", warning)[1])


def test_the_rate_without_the_observation_is_right_for_each_kind():
    yearly = lda.SampleMean(lda.Compound("Poisson(2)", DATA), "x >= 8")
    compound = mean_rate(lambda t: 2 * math.expm1(cgf(t)), 8)
    assert rate_without(yearly, 100) == pytest.approx(compound, rel=1e-3)
    walk = brentq(lambda t: cgf(t) - 3.5 * t, 0.01, 3)
    assert rate_without(lda.Crossing(DATA - 3.5, 1, "inf")) == pytest.approx(walk, rel=1e-3)
    ruin = brentq(lambda t: math.expm1(cgf(t)) - 1.2 * np.mean(USUAL) * t, 0.01, 3)
    assert rate_without(lda.Ruin(DATA, loading=0.2), 200) == pytest.approx(ruin, rel=1e-3)


def test_the_extreme_of_a_statistic_need_not_be_that_of_the_data():
    law = lda.Empirical([*USUAL[1:], 60, 900])
    layer = lda.SampleMean(law, "x >= 3.5", statistic="x if x < 100 else 1")
    assert rate_without(layer) == pytest.approx(mean_rate(cgf, 3.5), rel=1e-3)


@pytest.mark.parametrize(("statistic", "n"), [("min(x, 5)", 200), (None, 2)])
def test_nothing_is_said_where_it_matters_little(statistic, n):
    problem = lda.SampleMean(DATA, "x >= 3.3", statistic=statistic)
    assert influence(study(problem), problem.speed(n)) == []


def test_an_event_that_only_the_observation_makes_likely():
    assert rate_without(lda.SampleMean(DATA, "x >= 3.05"), 10_000) == pytest.approx(
        mean_rate(cgf, 3.05), rel=1e-3
    )


def test_the_warning_reaches_the_verbs():
    problem = lda.SampleMean(DATA, "x >= 4", n=200)
    assert "One observation decides" in lda.estimate(problem, samples=100, rng=1).warnings[0]
    for verb in (lda.analyze, lda.check):
        assert any("One observation" in note and "n = 200" in note for note in verb(problem).notes)


def test_an_exact_answer_warns_too():
    (tail,) = lda.probability(lda.SampleMean(DATA, "x >= 4"), 100, digits=3).warnings
    assert f"the rate would be {mean_rate(cgf, 4):.4g}," in tail
    (level,) = lda.quantile(DATA, 1e-6, 100, digits=3).warnings
    assert "Without the value 60, one of 401, the event would be impossible" in level
    assert not lda.quantile(DATA, 0.5, digits=3).warnings
