import math

import pytest
import sympy

import lda
from lda.theory.means.dependence import forgotten

SPARSE = "Markov([[0.5, 0.5], [1, 0]], increments=[0, 1], start=0)"
CLIFF = "Markov([[0.2, 0.8, 0], [0, 0, 1], [0.9, 0, 0.1]], increments=[1, 1, -20], start=0)"


def assert_estimates(law, region, n, truth, scheme=None):
    found = lda.estimate(lda.SampleMean(law, region), n, scheme, rng=1, relative_error=0.02)
    assert abs(found.log_probability - math.log(truth)) < 4.5 * found.relative_error < 0.1


@pytest.mark.parametrize(
    ("start", "region"),
    [(0, "x > 1/2"), (0, "x == 1/2"), (1, "x >= 1/2"), (1, "x <= 0.1 or x >= 1/2")],
)
def test_an_end_that_n_decides_is_refused(start, region):
    """Each of these reaches the end for only every other n."""
    with pytest.raises(lda.Error, match="extreme long-run mean"):
        lda.analyze(lda.SampleMean(SPARSE.replace("start=0", f"start={start}"), region))


def test_an_end_that_every_n_reaches_has_the_rate_of_its_cycle():
    """With n = 2k, the k ones come at once but for one wait, or the last step is a 0."""
    analysis = lda.analyze(lda.SampleMean(SPARSE, "x >= 1/2"))
    assert float(analysis.rate) == pytest.approx(math.log(2) / 2, rel=1e-14)
    assert_estimates(SPARSE, "x >= 1/2", 40, (1 + 20 / 2) * 0.5**20)
    assert_estimates(SPARSE, "x >= 1/2", 41, 0.5**21)


def test_a_short_sum_can_pass_the_extreme_mean():
    assert_estimates(SPARSE, "x >= 0.6", 3, 1 / 4)


def test_paths_that_end_off_the_extreme_cycle_are_counted():
    """State 1 pays as much as state 0, but can only be the last of such states."""
    chain = "Markov([[0.5, 0.25, 0.25], [0, 0, 1], [1, 0, 0]], increments=[1, 1, 0], start=0)"
    assert_estimates(chain, "x >= 1", 40, 0.5**39 * 0.75)


@pytest.mark.parametrize(
    ("region", "scheme"),
    [
        ("x >= 1", "twist"),
        ("x >= 0.999", "twist"),
        ("x >= 1 or x <= -19.99", "mixture"),
        ("x >= 1", "resampling(residual)"),
    ],
)
def test_a_last_step_with_a_poor_future_is_counted(region, scheme):
    """Most of the event ends in state 1, which the twisted chain shuns for the loss to come."""
    assert_estimates(CLIFF, region, 12, 0.2**11, scheme)


@pytest.mark.parametrize("problem", [lda.Crossing(CLIFF, "1"), lda.Scan(CLIFF, "x", [0.5, 1])])
def test_a_path_that_stops_at_the_edge_in_a_poor_state_is_counted(problem):
    found = lda.estimate(problem, 12, rng=1, relative_error=0.02)
    assert abs(found.log_probability - 11 * math.log(0.2)) < 4.5 * found.relative_error < 0.1
    warnings = lda.estimate(problem, 12, samples=100, rng=1).warnings
    assert any("rare kind of path" in warning for warning in warnings)


def test_an_autoregression_claims_only_what_was_checked():
    def verdict(noise):
        model = lda.Autoregression("-abs(x)/2", noise)
        found = lda.check(lda.SampleMean(model, "x >= 2"), "twist")
        return found.verdict, found.evidence

    assert verdict("Normal(0, 1)") == ("efficient", "numerical")
    assert verdict("Laplace(0, 1)")[0] == "undecided"


def test_the_ladder_outlasts_a_sticky_chain():
    sticky = lda.Markov([[0.99, 0.01], [0.01, 0.99]], [0, 1])
    assert forgotten(sticky, [(sympy.S.Zero,)]) == pytest.approx(12 / 0.02)
