import json
from dataclasses import replace

import pytest
import sympy

import lda
from lda.calculus.arithmetic.constants import is_zero
from lda.certificates.checker import Checker
from lda.certificates.records import Empty, NotShownError
from lda.certificates.statements.sample_means import SampleMeanStatement
from lda.problems.schemes import BestTwist
from lda.workflow import kinds

N, P = "Normal(0, 1)", "Poisson(1)"
PAIR, TWO = f"Independent({P}, Poisson(2))", sympy.Integer(2)


def saved(law, region, scheme):
    return json.loads(json.dumps(lda.check(lda.SampleMean(law, region), scheme).to_dict()))


@pytest.mark.parametrize(
    ("law", "region", "scheme", "verdict", "moment_rate"),
    [
        (P, "x == 3", "twist", "efficient", "6*log(3) - 4"),
        (P, "floor(x) > 2 or x == sqrt(2)", "twist", "efficient", "6*log(3) - 4"),
        (PAIR, "x1 == x2", "twist", "efficient", "6 - 4*sqrt(2)"),
        (PAIR, "x1*x2 <= 0", "mixture", "efficient", "2"),
        (PAIR, "x1*x2 <= 0", "twist", "inefficient", "-oo"),
        ("Exponential(rate=1)", "x <= 0.3 or x >= 4", "twist", "inefficient", "-oo"),
        (N, "x >= 1", "proposal(Normal(1, 1))", "efficient", "1"),
        (P, "x >= 3", "proposal(Poisson(3))", "efficient", "6*log(3) - 4"),
        (N, "x >= 1", "proposal(Normal(2, 1))", "inefficient", "1/2"),
        (N, "x >= 1", "proposal(Normal(1, 0.5))", "inefficient", "-oo"),
        (N, "x >= 1 or x <= -1.2", "best_twist", "inefficient", "0.595"),
        (N, "abs(x) >= 1", "best_twist", "inefficient", "1/2"),
    ],
)
def test_verdicts_and_moment_rates_are_proved(law, region, scheme, verdict, moment_rate):
    result = saved(law, region, scheme)
    assert (result["verdict"], result["evidence"]) == (verdict, "proof")
    assert result["moment_evidence"] == "proof"
    assert float(result["moment_rate"]["value"]) == pytest.approx(float(sympy.S(moment_rate)))
    assert lda.verify(result).status == "verified"
    result["verdict"] = "efficient" if verdict == "inefficient" else "inefficient"
    assert lda.verify(result).status == "refuted"


def test_an_infinite_moment_needs_the_whole_half_line():
    result = saved("Exponential(rate=1)", "x <= 0.3 or 4 <= x <= 5000", "twist")
    result["moment_rate"], result["gap"] = {"value": "-inf", "exact": None}, None
    assert lda.verify(result).status == "refuted"
    result["moment_rate"]["value"] = "-1"
    assert lda.verify(result).status == "refuted"


def test_a_wide_proposal_is_not_narrow():
    result = saved(N, "x >= 1", "proposal(Normal(1, 0.5))")
    wide = json.loads(json.dumps(result).replace("0.5)", "2)"))
    assert wide["scheme"] != result["scheme"]
    assert lda.verify(wide).status != "verified"


def test_a_proposal_is_rated_on_the_statistic_and_not_on_the_draw():
    problem = lda.SampleMean(N, "x >= 4", statistic="x**2")
    result = lda.check(problem, "proposal(Normal(0, 3))")
    assert (result.verdict, result.evidence) == ("inefficient", "proof")


def test_a_proposal_that_misses_part_of_the_support_has_no_exponent():
    found = kinds.certifier(kinds.study(lda.SampleMean(N, "x >= 4", statistic="x**2")), False)
    with pytest.raises(lda.InputError, match="misses part"):
        found.checker.verdict(lda.Proposal("Exponential(rate=1)"), TWO, found.rate)


def test_another_twist_is_not_the_minimisers():
    result = saved(P, "x >= 3", "proposal(Poisson(3))")
    other = json.loads(json.dumps(result).replace("3))", "4))"))
    assert other["scheme"] != result["scheme"]
    assert lda.verify(other).status != "verified"


def test_no_weights_make_an_efficient_best_twist_inefficient():
    found = kinds.certifier(kinds.study(lda.SampleMean(N, "x >= 1")), False)
    for weights in [("1",), ("0",), ("-1",), ("1", "1")]:
        forged = replace(found.rate, rate=(), twists=(("0",),), times=weights)
        try:
            assert found.checker.verdict(BestTwist(), TWO, forged).is_efficient is None
        except NotShownError:
            assert weights != ("1",)


def test_an_equation_counts_only_where_a_lattice_meets_it():
    def equations(region):
        return SampleMeanStatement(lda.SampleMean(PAIR, region)).pieces[0].equations

    assert equations("x1 == 2*x2")
    assert not equations("x1 == pi*x2")


def test_a_chain_can_pass_its_extreme_mean():
    """A sum can be 1, although every cycle has a mean of at most 0."""
    problem = lda.SampleMean("Markov([[0.5, 0.5], [1, 0]], [-1, 1])", "x > 0")
    with pytest.raises(NotShownError):
        Checker(SampleMeanStatement(problem), [Empty(("1",))])
    bounded = SampleMeanStatement(lda.SampleMean("Bernoulli(0.5) - 1", "x > 0"))
    assert Checker(bounded, [Empty(("1",))]).rate.is_impossible


def test_dependent_statistics_have_a_proved_rate():
    problem = lda.SampleMean("Bernoulli(0.5)", "x1 + x2 > 1 or x2 <= 1/4", statistic=["x", "1 - x"])
    found = kinds.certifier(study := kinds.study(problem), False)
    assert is_zero(study.rate - sympy.S("3*log(3)/4 - log(2)"))
    assert found.checker.rate.is_exact
