"""When resampling is efficient, and how large its groups are."""

import math

import numpy as np
import pytest
import sympy

import lda
from lda.models.core.increments import EndStateCorrection
from lda.models.core.law import as_law
from lda.models.markov.additive import Markov
from lda.problems.catalogue import as_scheme
from lda.problems.plans import Size
from lda.simulation.resampling.weights import Potential
from lda.theory.resampling.moments import weight_variance
from lda.theory.resampling.plans import group_size
from lda.workflow.kinds import study

EXPONENTIAL = "Exponential(rate=1)"
PAIR = f"Independent({EXPONENTIAL}, {EXPONENTIAL})"


@pytest.mark.parametrize(
    ("problem", "verdict"),
    [
        # The twist at x is 1 − 1/x, so twice it leaves the domain at x = 2, where Λ* is 0.3069.
        (lda.SampleMean(EXPONENTIAL, "x >= 1.99"), "efficient"),
        (lda.SampleMean(EXPONENTIAL, "x >= 2"), "undecided"),
        (lda.SampleMean(EXPONENTIAL, "x <= 0.01"), "efficient"),
        (lda.SampleMean(EXPONENTIAL, "x <= 0.41 or x >= 5"), "efficient"),
        (lda.SampleMean(EXPONENTIAL, "x <= 0.40 or x >= 5"), "undecided"),
        (lda.SampleMean(PAIR, "x1 >= 1.9 or x2 >= 1.9"), "efficient"),
        (lda.SampleMean(PAIR, "x1 >= 2.1 or x2 >= 2.1"), "undecided"),
        (lda.Crossing(f"{EXPONENTIAL} - 1.2", "1", "inf"), "efficient"),
        (lda.Crossing(f"{EXPONENTIAL} - 2", "1", "inf"), "undecided"),
        (lda.Scan("Normal(0, 1)", "x**2/2", [0.5, 4]), "efficient"),
        (lda.Scan(EXPONENTIAL, "(x - 1)**2", [0.5, 4]), "undecided"),
    ],
    ids=repr,
)
def test_the_moment_condition(problem, verdict):
    judgement = study(problem).judgement(lda.Resampling())
    assert judgement.verdict == verdict
    assert ("group size" if verdict == "efficient" else "domain") in judgement.reason


def test_a_higher_moment_needs_more_of_the_domain():
    problem = lda.SampleMean(EXPONENTIAL, "x >= 1.6")
    assert [lda.check(problem, "resampling", moment=r).verdict for r in (2, 3)] == [
        "efficient",
        "undecided",
    ]


def test_the_users_choices_can_spoil_efficiency():
    problem = lda.SampleMean("Normal(0, 1)", "x >= 1")
    schemes = ["resampling(theta=1)", "resampling(theta=0.5)", "resampling(particles=100)"]
    assert [lda.check(problem, s).verdict for s in schemes] == [
        "efficient",
        "inefficient",
        "undecided",
    ]


def test_the_variance_of_a_weight():
    assert weight_variance(as_law("Normal(0, 1)"), (sympy.S.One,)) == pytest.approx(math.e - 1)
    # With the rows swapped, a switch that has chance 0.001 becomes the rule.
    sticky = Markov([[0.999, 0.001], [0.001, 0.999]], increments=[[0, 1], [1, 0]])
    assert weight_variance(sticky, (sympy.log(998001),)) == pytest.approx(
        0.999**2 / 0.001 - 1, rel=1e-4
    )


def test_groups_grow_with_n_and_shrink_to_a_budget():
    assert group_size(2, 200, None) == 2 * group_size(2, 100, None) >= 2 * 200
    assert group_size(2, 30, 5000) == 125
    assert group_size(2, 1000, 5000) == 500


def test_a_steep_twist_counts_only_for_the_few_steps_that_it_takes():
    """Of the minimisers, θ = 2 stops the scan at n/2, and is given twice as long."""
    problem = lda.Scan("Normal(0, 1)", "x**2/2", [0.5, 40])
    plan = study(problem).judgement(lda.Resampling()).plan(Size(sympy.Integer(12)))
    assert plan.size == int(8 * math.exp(4) * 12)


def test_a_hopeless_event_is_refused():
    with pytest.raises(lda.InputError, match="limit"):
        lda.estimate(lda.SampleMean("Normal(0, 1)", "x >= 5"), 10, "resampling")


@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_the_running_twist_is_the_constrained_maximum(dimension):
    """For standard normals M is a ball, and (3.20) is Huber's function of the mean."""
    law = (
        f"Independent({', '.join(['Normal(0, 1)'] * dimension)})"
        if dimension > 1
        else "Normal(0, 1)"
    )
    problem = lda.SampleMean(law, "abs(x1) >= 1")
    plan = study(problem).judgement(lda.Resampling()).plan(Size(sympy.Integer(20)))
    means = np.random.default_rng(1).normal(0, 0.6, (dimension, 500))
    lengths = np.linalg.norm(means, axis=0)
    expected = 20 * np.where(lengths <= 1, lengths**2 / 2, lengths - 1 / 2)
    losses = expected - Potential(plan, problem.law, None, EndStateCorrection())(
        20, np.zeros(500), 20 * means
    )
    assert losses.min() > -0.05
    assert losses.mean() < {1: 0.05, 2: 0.3, 4: 1}[dimension]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("resampling(residul)", "Did you mean residual"),
        ("resampling(particles=1)", "from 2"),
        ("resampling(particles=1e9)", "limit"),
        ("resampling(errors=none)", "ancestral"),
        ("resampling(drift=1 + x)", "has none"),
        ("resampling(theta=[1, 2])", "1 finite"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(lda.InputError, match=words):
        lda.check(lda.SampleMean("Normal(0, 1)", "x >= 1"), text)


def test_a_scheme_reads_back_from_its_text():
    scheme = lda.Resampling("residual", 50, theta=0.3, drift="exp(x)", errors="ancestral")
    assert as_scheme(str(scheme)) == scheme


def test_no_set_of_twists_is_claimed_for_a_walk_with_no_finite_mean():
    law = lda.CGF("-sqrt(2*theta) + theta**2/2", 0, "inf")
    result = lda.check(lda.Crossing(law, "min(1, 0.2 + 4*t) - 3*t", horizon=1), "resampling")
    assert result.verdict == "undecided"
    assert "no bounded set of twists" in result.reason
