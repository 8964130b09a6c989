"""The least value of a master function is the moment rate that `check` finds by another route."""

from itertools import pairwise

import pytest
import sympy

import lda
from lda import Crossing, SampleMean

TWO_SIDES = SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
VEE = Crossing("Normal(0, 1)", "1 + abs(t - 1/2)")


@pytest.mark.parametrize(
    ("problem", "scheme", "moment"),
    [
        (TWO_SIDES, "twist", 3),
        (TWO_SIDES, "mixture([-0.1, 0.3])", 2),
        (TWO_SIDES, "proposal(Normal(1, 2))", 2),
        (SampleMean("Independent(Poisson(1), Normal(0, 1))", "x1 >= 3 or x2 >= 2"), "twist", 2),
        (VEE, "twist", 2),
        (VEE, "sequential(2.2)", 2),
        (Crossing("Poisson(1)", "3/2 + 5*abs(t - 1/2)"), "twist(2)", 3),
    ],
    ids=str,
)
def test_it_is_the_moment_rate_at_the_witness(problem, scheme, moment):
    found = lda.check(problem, scheme, moment=moment)
    point, wanted = [x.value for x in found.witness], pytest.approx(float(found.moment_rate))
    formula = lda.master_function(problem, scheme, moment=moment)
    at = {str(name): float(x) for name, x in zip(problem.variables, point, strict=True)}
    assert float(formula.subs(at)) == wanted
    assert float(lda.master_function(problem, scheme, moment=moment, at=point)) == wanted


def test_names_stay_free():
    t, theta, c = sympy.symbols("t theta c")
    master = lda.master_function(Crossing("Normal(0, 1)", "1 + c*t"), "sequential(theta)")
    wanted = (1 + c * t) ** 2 / (2 * t) + theta * (1 + c * t) - t * theta**2 / 2
    assert sympy.expand(master - wanted) == 0


def test_a_conjugate_with_no_closed_form_is_left_as_a_supremum():
    master = lda.master_function(SampleMean("Uniform(0, 1)", "x >= 0.8"), "plain")
    assert str(master) == "sup(mu, mu*x - log((exp(mu) - 1)/mu))"


@pytest.mark.parametrize(
    ("problem", "scheme", "at", "words"),
    [
        (TWO_SIDES, "adaptive", None, "no master function"),
        (TWO_SIDES, "twist", [1, 2], "a finite number for x"),
        (TWO_SIDES, "twist(u)", 1, "has no value"),
        (VEE, "twist", 2, "within the horizon"),
    ],
)
def test_refusals(problem, scheme, at, words):
    with pytest.raises(lda.Error, match=words):
        lda.master_function(problem, scheme, at=at)


def test_the_best_shift_attains_its_moment_rate():
    """Joined by straight lines, the table is a drift of Brownian motion, with its own energy."""
    found = lda.check(Crossing("BrownianMotion()", "1 + 3*t**0.7"), "best_twist")
    table = [tuple(map(float, pair)) for pair in found.derivation["shift"].value]
    energy, values = 0.0, []
    for (s, before), (t, shift) in pairwise(table):
        energy += (shift - before) ** 2 / (t - s)
        values.append((1 + 3 * t**0.7 + shift) ** 2 / (2 * t) - energy)
    assert min(values) == pytest.approx(float(found.moment_rate), abs=0.005)  # It is 15.88.
    assert [float(x) for x in found.parameter] == [shift for _, shift in table]
