"""A change of units changes no verdict, no evidence and no rate, and divides the twist."""

import functools

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lda

PROBLEMS = {
    "table": lambda c: lda.SampleMean(
        f"Discrete([0, 4.99*{c}, 100*{c}], [0.9, 0.09, 0.01])", f"x >= 3*{c} or x <= 0.1*{c}"
    ),
    "mixture": lambda c: lda.SampleMean(
        f"Mixture([Uniform(0, {c}), Uniform({c}, 7.5*{c})], [0.9, 0.1])", f"x >= 2*{c}"
    ),
    "walk": lambda c: lda.Crossing(f"Discrete([{c}, -{c}, -51*{c}], [0.75, 0.24, 0.01])", c, "inf"),
    "scan": lambda c: lda.Scan(f"Normal(0, {c})", f"(x/{c})**2/2", [0.5, 4]),
}
AMOUNTS = st.integers(1, 10**9).map(lambda cents: f"{cents}e-2")


@functools.cache
def analysis(name, unit):
    return lda.analyze(PROBLEMS[name](unit), digits=15)


def findings(result):
    verdicts = {name: (row.verdict, row.evidence) for name, row in result.schemes.items()}
    return result.evidence, result.recommended, verdicts


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(sorted(PROBLEMS)), AMOUNTS)
@example("table", "4999.37")
@example("mixture", "1e6")
@example("walk", "4999.37")
@example("scan", "1e-6")
def test_units_change_only_the_twist(name, unit):
    plain, scaled = analysis(name, "1"), analysis(name, unit)
    assert findings(scaled) == findings(plain)
    assert float(scaled.rate) == pytest.approx(float(plain.rate), rel=1e-13)
    twists = [float(theta) * float(unit) for theta in scaled.twist]
    assert twists == pytest.approx([float(theta) for theta in plain.twist], rel=1e-13)
