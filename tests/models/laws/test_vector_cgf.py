"""A vector law that is known by its Λ, against the same law by name."""

import pickle

import pytest
from sympy import Rational

import lda
from lda import CGF, SampleMean

KIBBLE = "-log(1 - theta1 - theta2 + theta1*theta2/2)"


def test_it_is_analysed_like_the_law_by_name():
    region, formula = "x1 + x2 >= 4", "-log(1 - theta1) + theta2**2/2"
    found = lda.check(SampleMean(CGF(formula), region), "twist([0.3, 0.5])")
    named = SampleMean("Independent(Exponential(rate=1), Normal(0, 1))", region)
    wanted = lda.check(named, "twist([0.3, 0.5])")
    assert (found.rate.value, found.moment_rate.value) == (
        wanted.rate.value,
        wanted.moment_rate.value,
    )
    assert (found.evidence, lda.verify(found.to_dict()).status) == ("proof", "verified")


def test_the_domain_ends_at_the_first_zero():
    """At (5, 5) the argument of the logarithm is positive again."""
    law = pickle.loads(pickle.dumps(CGF(KIBBLE)))
    points = [(Rational(1, 2), Rational(1, 2)), (Rational(3, 2), Rational(-9)), (Rational(5),) * 2]
    assert [law.admits(point) for point in points] == [True, True, False]
    assert law.twisted([Rational(1, 2), 0]).marginal(0).mean == 2


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("theta1**2 + theta2**2 + 3*theta1*theta2", "not convex"),
        ("theta1**2 + theta2**2 + 1", "is 0 at theta = 0"),
        ("theta1**2 + theta3**2", "none left out"),
        ("theta1**2 + theta**2", "none left out"),
    ],
)
def test_what_is_no_cgf_is_refused(formula, words):
    with pytest.raises(lda.InputError, match=words):
        _ = CGF(formula).cgf


@pytest.mark.parametrize("scheme", ["twist", "adaptive"])
def test_it_cannot_be_simulated(scheme):
    problem = SampleMean(CGF("theta1**2/2 + theta2**2/2"), "x1 >= 1")
    with pytest.raises(lda.UnsupportedError, match="for analysis only"):
        lda.estimate(problem, scheme=scheme, n=5)
