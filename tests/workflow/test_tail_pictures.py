"""The curves in the picture of a tail, against SciPy."""

import math

import numpy as np
import pytest
from scipy import stats

import lda
from lda.workflow.pictures import tails
from lda.workflow.plotting import picture


@pytest.fixture(autouse=True)
def few_levels(monkeypatch):
    monkeypatch.setattr(tails, "_LEVELS", 4)


def marks(panel):
    return {mark.label: mark for mark in panel.marks}


def test_each_side_of_a_region_has_its_tail_its_bound_and_the_saddlepoint_figure():
    result = lda.probability(lda.SampleMean("Normal(0, 1)", sum="x > 12 or x <= -14", n=4))
    for panel, side in zip(picture(result.to_dict()).panels, (1, -1), strict=True):
        found = marks(panel)
        x = np.array(found["exact"].x)
        truth = stats.norm.logsf(side * x / 2) / math.log(10)
        assert np.allclose(found["exact"].y, truth, atol=0.01)
        assert np.allclose(found["saddlepoint figure"].y, truth, atol=0.01)
        assert np.allclose(found["Chernoff bound"].y, -(x**2) / 8 / math.log(10), atol=0.01)
        assert (r"\leq" in panel.y_label) == (side < 0)


def test_a_saved_quantile_on_a_lattice_is_drawn_at_its_atoms():
    (panel,) = picture(lda.quantile("Bernoulli(0.01)", 1e-5, n=100).to_dict()).panels
    exact = marks(panel)["exact"]
    truth = stats.binom.logsf(np.rint(100 * np.array(exact.x)), 100, 0.01) / math.log(10)
    assert np.allclose(exact.y, truth, atol=0.01)
    assert (marks(panel)["quantile"].x, marks(panel)["quantile"].y) == ([0.07], [-5])


def test_ruin_is_drawn_against_the_capital():
    result = lda.probability(lda.Ruin("Exponential(rate=1)", loading=0.25), 50)
    found = marks(picture(result.to_dict()).panels[0])
    bound = -0.2 * np.array(found["exact"].x) / math.log(10)
    assert np.allclose(found["Lundberg bound"].y, bound)
    assert np.allclose(found["exact"].y, bound + math.log10(0.8), atol=0.01)


def test_a_certain_outcome_has_no_picture():
    with pytest.raises(lda.UnsupportedError, match="certain"):
        picture(lda.quantile("Discrete([3])", 0.1).to_dict())
