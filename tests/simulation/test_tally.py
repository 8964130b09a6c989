"""Tallies and fitted decays, against direct formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from lda.errors import PrecisionError
from lda.simulation.decay import fit_decay
from lda.simulation.tally import Tally

blocks = st.lists(st.floats(-30, 30) | st.just(-np.inf), min_size=1, max_size=20)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(blocks, blocks, st.sampled_from([0, -5000]))
def test_blocks_add_up_to_the_whole(first, second, shift):
    logs = np.array([*first, *second, 0.0])
    total = Tally.of(np.array(first) + shift) + Tally.of(np.array([*second, 0.0]) + shift)
    weights = np.exp(logs)
    assert total.log_mean - shift == pytest.approx(np.log(weights.mean()), abs=1e-9)
    assert total.squared.log_mean - 2 * shift == pytest.approx(
        np.log(np.mean(weights**2)), abs=1e-9
    )
    direct = max(stats.sem(weights) / weights.mean(), 1 / len(logs))
    assert total.relative_error == pytest.approx(direct, rel=1e-6)


def test_few_hits_get_the_poisson_interval():
    tally = Tally.of(np.where(np.arange(10**6) < 3, 0.0, -np.inf))
    garwood = stats.chi2.ppf([0.025, 0.975], [6, 8]) / 2e6
    assert np.exp(tally.log_interval) == pytest.approx(garwood, rel=1e-4)


def test_an_undefined_weight_is_an_error_not_a_miss():
    with pytest.raises(PrecisionError):
        Tally.of(np.array([0.0, np.nan]))


def test_the_fit_removes_the_bias_of_a_straight_line():
    n = 16 * np.array([1, 1.5, 2, 3, 4, 6, 8])
    logs = special.log_ndtr(-np.sqrt(n))
    decay = fit_decay(n, logs, [1e-3] * 7)
    assert abs(decay.rate - 0.5) < min(1e-4, decay.model_error)
    assert abs(-np.polyfit(n, logs, 1)[0] - 0.5) > 5e-3
