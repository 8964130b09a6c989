import math

import pytest
import sympy

import lda
from lda.theory.means.dependence import forgotten

SPARSE = "Markov([[0.5, 0.5], [1, 0]], increments=[0, 1], start=0)"


def assert_estimates(law, region, n, truth):
    found = lda.estimate(lda.SampleMean(law, region), n=n, rng=1, relative_error=0.02)
    assert abs(found.log_probability - math.log(truth)) < 4.5 * found.relative_error < 0.1


@pytest.mark.parametrize("region", ["x >= 1/2", "x > 1/2", "x <= 0.1 or x >= 1/2"])
def test_an_end_that_n_decides_is_refused(region):
    with pytest.raises(lda.Error, match="extreme long-run mean"):
        lda.analyze(lda.SampleMean(SPARSE, region))


def test_a_short_sum_can_pass_the_extreme_mean():
    assert_estimates(SPARSE, "x >= 0.6", 3, 1 / 4)


def test_paths_that_end_off_the_extreme_cycle_are_counted():
    """State 1 pays as much as state 0, but can only be the last of such states."""
    chain = "Markov([[0.5, 0.25, 0.25], [0, 0, 1], [1, 0, 0]], increments=[1, 1, 0], start=0)"
    assert_estimates(chain, "x >= 1", 40, 0.5**39 * 0.75)


def test_an_autoregression_claims_only_what_was_checked():
    def verdict(noise):
        model = lda.Autoregression("-abs(x)/2", noise)
        found = lda.check(lda.SampleMean(model, "x >= 2"), "twist")
        return found.verdict, found.evidence

    assert verdict("Normal(0, 1)") == ("efficient", "numerical")
    assert verdict("Laplace(0, 1)")[0] == "undecided"


def test_the_ladder_outlasts_a_sticky_chain():
    sticky = lda.Markov([[0.99, 0.01], [0.01, 0.99]], [0, 1])
    assert forgotten(sticky, [sympy.S.Zero]) == pytest.approx(12 / 0.02)
