import math

import pytest
from scipy import stats

import lda


def test_a_region_for_the_sum_is_the_region_for_the_mean_times_n():
    as_sum = lda.SampleMean("Exponential(rate=1)", sum="x >= 40")
    for n in (10, 20):
        expected = 40 / n - 1 - math.log(40 / n)
        assert float(lda.check(as_sum, n=n).rate) == pytest.approx(expected, rel=1e-12)
    assert float(lda.check(as_sum).rate) == pytest.approx(39 - math.log(40), rel=1e-12)


def test_an_estimate_takes_its_own_n_and_saves_it(tmp_path):
    result = lda.estimate(lda.SampleMean("Exponential(rate=1)", sum="x >= 40"), 20, rng=1)
    assert result.log_probability == pytest.approx(stats.gamma.logsf(40, 20), abs=0.045)
    assert result.event == "Sₙ lies in {x >= 40}"
    result.save(tmp_path / "result.json")
    assert lda.load(tmp_path / "result.json") == lda.SampleMean(
        "Exponential(rate=1)", sum="x >= 40", n=20
    )


@pytest.mark.parametrize("regions", [{}, {"region": "x > 1", "sum": "x > 1"}])
def test_one_region_is_needed(regions):
    with pytest.raises(lda.InputError, match="mean or for the sum"):
        lda.SampleMean("Normal(0, 1)", **regions)
