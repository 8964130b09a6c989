"""Each curve against a formula worked by hand."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import rel_entr, xlogy

import lda
from lda.render import plots
from lda.workflow.pictures.transform import Transform
from lda.workflow.plotting import picture
from lda.workflow.sweeping import sweep


def panels(result):
    made = picture(result.to_dict())
    plots.fill(Figure(), made)
    return made.panels


def marks(panel, role):
    return [mark for mark in panel.marks if getattr(mark, "role", None) == role]


def points(panel, role):
    mark = marks(panel, role)[0]
    x, y = np.broadcast_arrays(mark.x, mark.y)
    assert np.isfinite(y).any()
    return x[np.isfinite(y)], y[np.isfinite(y)]


@pytest.mark.parametrize(
    ("law", "region", "rate"),
    [
        ("Exponential(rate=1)", "x >= 2", lambda x: x - 1 - np.log(x)),
        ('Density("exp(-x)", 0, inf)', "x <= 0.3", lambda x: x - 1 - np.log(x)),
        ("Bernoulli(0.3)", "x >= 1", lambda x: rel_entr(x, 0.3) + rel_entr(1 - x, 0.7)),
        ("Bernoulli(0.3)", "x >= 2", lambda x: rel_entr(x, 0.3) + rel_entr(1 - x, 0.7)),
        ("Poisson(2)", "x >= 1", lambda x: xlogy(x, x / 2) - x + 2),
        ("Normal(1e9, 1e-6)", "x >= 1e9 + 2e-6", lambda offset: (offset * 1e6) ** 2 / 2),
    ],
)
def test_the_rate_function(law, region, rate):
    drawn = panels(lda.check(lda.SampleMean(law, region), "plain"))
    (panel,) = (panel for panel in drawn if panel.y_label == r"$\Lambda^*(x)$")
    x, y = points(panel, "function")
    assert len(x) > 100
    assert y == pytest.approx(rate(x.clip(0) if law[0] in "BP" else x), rel=3e-3, abs=1e-3)
    assert marks(panel, "event")[0].ends


def test_a_law_with_an_infinite_mean():
    """The Lévy law, whose Λ(θ) is −√(−2θ)."""
    transform = Transform(lda.CGF("-sqrt(-2*theta)", "-inf", 0))
    y = np.linspace(0.3, 5, 30)
    assert transform.rate(y) == pytest.approx(1 / (2 * transform.axis.shown(y)), rel=5e-3)


def test_the_tangents_and_the_witness():
    rate, cgf, moment = panels(lda.analyze(lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")))
    x, y = points(rate, "tangent")
    assert y == pytest.approx(0.2 * x - 0.22)
    theta, y = points(cgf, "function")
    assert y == pytest.approx(theta + theta**2 / 2)
    x, y = points(moment, "moment")
    assert y == pytest.approx((x - 1) ** 2 / 2 + 0.2 * x - 0.22, abs=1e-9)
    assert not ((x > 0.7501) & (x < 1.1999)).any()
    assert np.ravel(points(moment, "witness")) == pytest.approx([0.75, -0.03875])


def test_level_curves_in_the_plane():
    law = "Independent(Exponential(rate=1), Normal(0, 1))"
    (panel,) = panels(lda.check(lda.SampleMean(law, "x1 >= 2 or x2 >= 1"), "twist"))
    rate = 1 - np.log(2)
    x, y = points(panel, "function")
    assert x - 1 - np.log(x) + y**2 / 2 == pytest.approx(rate, rel=0.02)
    x, y = points(panel, "moment")
    assert x - 1 - np.log(x) + y**2 / 2 + x / 2 - np.log(2) == pytest.approx(2 * rate, rel=0.02)
    assert np.ravel(points(panel, "witness")) == pytest.approx([2 / 3, 1])


def test_three_dimensions():
    law = "Independent(Normal(0, 1), Normal(5, 2), Normal(0, 3))"
    moved, ray = panels(lda.check(lda.SampleMean(law, "x1 + x2 + x3 >= 19"), "twist"))
    assert points(moved, "minimiser")[1] == pytest.approx([1, 2, 3])
    s, y = points(ray, "function")
    assert y == pytest.approx(7 * s**2)
    assert marks(ray, "event")[0].ends[0][0] == pytest.approx(1)


@pytest.mark.parametrize("model", ["Normal(0, 1)", "BrownianMotion()"])
def test_a_crossing(model):
    exponent, paths = panels(lda.check(lda.Crossing(model, "1 + 3*t", n=400), "sequential"))
    t, y = points(exponent, "moment")
    seen = y < exponent.y_range[1]
    assert y[seen] == pytest.approx((4.5 * t + 9 + 0.5 / t)[seen], rel=1e-4)
    t, y = points(paths, "likeliest")
    assert y == pytest.approx(np.minimum(6 * t, 2))
    for role, drift in (("sampled", 6), ("unsampled", 0)):
        t, y = points(paths, role)
        assert 0.005 < np.std(y - drift * t) < 0.08
    assert points(paths, "sampled")[0].max() < 0.45


def test_a_scan():
    stopping, cost = panels(lda.check(lda.Scan("Normal(0, 1)", "x", "[0.5, 4]"), "twist"))
    x, y = points(cost, "function")
    assert y == pytest.approx(x**2 / 2 * np.maximum(0.5, 1 / x))
    assert np.ravel(points(stopping, "minimiser")) == pytest.approx([4, 1])


def test_simulated_values():
    problem = lda.SampleMean("Normal(0, 1)", "x >= 1")
    found = lda.validate(problem, rng=1)
    decay, rest = panels(found)
    n, y = points(rest, "measured")
    assert y == pytest.approx(-np.log(2 * np.pi * n) / 2, abs=0.12)
    assert np.interp(n, *points(rest, "function")) == pytest.approx(y, abs=0.04)
    assert marks(rest, "measured")[0].errors == pytest.approx(
        [1.96 * row.relative_error for row in found.rows]
    )
    assert np.polyfit(*points(decay, "bound"), 1)[0] == pytest.approx(-0.5 / np.log(10))
    estimate = panels(lda.estimate(problem, n=100, rng=1))[-1]
    assert np.ravel(points(estimate, "measured")) == pytest.approx([100, -23.118], abs=0.02)
    missed = panels(lda.estimate(problem, 100, "plain", samples=1000, rng=1))[-1]
    assert 10 ** points(missed, "witness")[1] == pytest.approx(1 - 0.025**0.001, rel=1e-4)


def test_a_sweep():
    gap, _ = panels(
        sweep(lda.SampleMean("Normal(1, 1)", "x <= a or x >= 1.2"), "a=0:0.75", points=4)
    )
    a, y = points(gap, "moment")
    assert a == pytest.approx([0, 0.25, 0.4, 0.5, 0.75])
    assert y == pytest.approx(np.maximum(0, 0.08 - (0.8 - a) ** 2 / 2), abs=1e-9)
    assert marks(gap, "efficient")[0].ends == [(0, 0.4)]
    assert marks(gap, "inefficient")[0].ends == [(0.4, 0.75)]
