import math

import pytest
import sympy
from scipy.stats import binom

import lda
from lda.render.rerun import command
from lda.workflow.capping import Cap, cap_of
from lda.workflow.kinds import study

JACKPOT = "Discrete([0, 1, 2000], [0.5 - 1e-30, 0.5, 1e-30])"


@pytest.mark.parametrize(("sign", "region"), [("", "x >= 0.65"), ("-", "x <= -0.65")])
def test_a_far_value_that_sets_the_rate_does_not_spoil_the_estimate(sign, region):
    found = lda.estimate(lda.SampleMean(sign + JACKPOT, region), 400, samples=20_000, rng=1)
    assert found.relative_error < 0.03
    assert abs(found.log_probability - binom.logsf(259, 400, 0.5)) < 4.5 * found.relative_error
    assert found.details["log_truncation_bound"] == pytest.approx(math.log(400e-30))
    assert not found.warnings
    assert "--scheme" not in command(found.to_dict())


def test_a_jump_that_the_event_needs_is_not_capped():
    problem = lda.SampleMean("Discrete([0, 1, 1000], [0.5, 0.5 - 1e-40, 1e-40])", "x >= 1.2")
    assert cap_of(study(problem), sympy.Integer(30)) is None


def test_a_named_scheme_and_a_light_tail_take_no_cap():
    named = lda.estimate(lda.SampleMean(JACKPOT, "x >= 0.65"), 400, "twist", samples=100, rng=1)
    light = lda.estimate(lda.SampleMean("Poisson(1)", "x >= 5"), 400, samples=100, rng=1)
    assert "capped_at" not in {**named.details, **light.details}


def test_a_cap_that_may_matter_is_a_warning():
    cap = Cap(study(lda.SampleMean(JACKPOT, "x >= 0.65")), sympy.Integer(8), -20.0)
    assert [len(cap.warnings(log)) for log in (-10.0, -19.0, None)] == [0, 1, 1]
