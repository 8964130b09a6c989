"""Paths and subsolutions: each field of a certificate matters."""

import copy
import json
from functools import cache

import pytest
import sympy

import lda
from lda.certificates.records import Segment
from lda.certificates.statements.paths import path_ceiling

RESULTS = {
    "path": ("Normal(0, 1)", "x >= 1", "control(1 + (t - x)**3)"),
    "subsolution": ("Normal(0, 1)", "x >= 1", "control(1 + t*(t - x)/2)"),
    "vector": ("Independent(Normal(0, 1), Normal(0, 1))", "x1 >= 1", "control([1, -x2/2])"),
    "closed": ("Normal(0, 1)", "x >= 1", "control(2*t)"),
    "gradient": ("Normal(0, 1)", "x >= 1", "control"),
}


@cache
def saved(name):
    law, region, scheme = RESULTS[name]
    return json.loads(json.dumps(lda.check(lda.SampleMean(law, region), scheme).to_dict()))


def changed(name, place, value):
    part = data = copy.deepcopy(saved(name))
    *keys, last = (int(key) if key.lstrip("-").isdigit() else key for key in place.split("."))
    for key in keys:
        part = part[key]
    part[last] = value(part[last]) if callable(value) else value
    return data


@pytest.mark.parametrize("name", RESULTS)
def test_the_certificate_is_verified(name):
    assert (saved(name)["evidence"], lda.verify(saved(name)).status) == ("proof", "verified")


@pytest.mark.parametrize(
    ("name", "place", "value", "reason"),
    [
        ("path", "verdict", "efficient", "disproves"),
        ("path", "scheme", "control(1 + (t - x)/2)", "does not cost less"),
        ("path", "scheme", "control", "not given by a formula"),
        ("path", "scheme", "adaptive", "not a control"),
        ("path", "certificate.path", [], "1 to 1024 segments"),
        ("path", "certificate.path.-1.until", "0.99", "do not rise"),
        ("path", "certificate.path.1.until", "0", "do not rise"),
        ("path", "certificate.path.0.until", "pi/100", "not rational"),
        ("path", "certificate.path.0.twist", ["1", "1"], "wrong size"),
        ("path", "certificate.path", [{"until": "1", "twist": ["0.5"]}], "inside the event"),
        ("path", "certificate.path", [{"until": "1", "twist": ["1"]}], "inside the event"),
        ("path", "certificate.path", [{"until": "1", "twist": ["1.01"]}], "does not cost less"),
        ("path", "certificate.theorem", "quadratic subsolution", "not an affine one"),
        ("subsolution", "verdict", "inefficient", "disproves"),
        ("subsolution", "scheme", "control(1 + 3*t*(t - x))", "Riccati inequality"),
        ("subsolution", "scheme", "control(1.01 + t*(t - x)/2)", "not the minimiser's twist"),
        ("subsolution", "scheme", "control(1 + (t - x)/(1 - t))", "not bounded"),
        ("subsolution", "certificate.subsolution", lambda p: p[:1], "2 to"),
        ("subsolution", "certificate.subsolution.1", [[0.0]], "Riccati inequality"),
        ("subsolution", "certificate.subsolution.-1", [[1e-9]], "positive on the event"),
        ("subsolution", "certificate.theorem", "Riccati equation", "no closed solution"),
        ("subsolution", "certificate.theorem", "convex value function", "not that of Dupuis"),
        ("vector", "certificate.subsolution.0.0.1", 1e-9, "not symmetric"),
        ("vector", "certificate.moment", [], "positive on the event"),
        ("closed", "verdict", "efficient", "disproves"),
        ("closed", "moment_rate", {"value": "0.667", "exact": None}, "disproves"),
        ("closed", "certificate.path.0.twist", ["-9"], "inside the event"),
        ("gradient", "scheme", "control(max(0, 1.1 - x)/(1 - t))", "not that of Dupuis"),
        ("gradient", "scheme", "control((1 - x)/(1 - t))", "not that of Dupuis"),
    ],
)
def test_a_corrupted_field_is_refuted(name, place, value, reason):
    found = lda.verify(changed(name, place, value))
    assert found.status == "refuted"
    assert any(reason in claim.reason for claim in found.claims)


def test_the_value_function_needs_a_convex_event():
    data = lda.check(lda.SampleMean("Normal(0, 1)", "x >= 1 or x <= -9"), "twist").to_dict()
    certificate = {"rate": data["certificate"]["rate"], "theorem": "convex value function"}
    found = lda.verify(data | {"scheme": "control", "certificate": certificate})
    assert "not shown to be convex" in found.claims[1].reason


@pytest.mark.parametrize(
    ("control", "gain"),
    [
        ("1/2 + 0*x", 1.25 + float(sympy.log(0.5))),
        ("2 + t", 0),  # Outside the domain, so untwisted.
        ("log(t - 2)", 1.5 - float(sympy.log(2.5))),  # Nothing is known but the bound Λ*.
    ],
)
def test_the_cost_of_a_straight_path(control, gain):
    problem, path = lda.SampleMean("Exponential(rate=1)", "x >= 2"), [Segment("1", ("0.6",))]
    ceiling = path_ceiling(problem, lda.Control(control).formula(problem), sympy.S(3), path)
    assert float(ceiling) == pytest.approx(1.5 - float(sympy.log(2.5)) + 2 * gain, rel=1e-9)


def test_a_path_stays_inside_the_domain():
    problem = lda.SampleMean("Exponential(rate=1)", "x <= 1/2")
    with pytest.raises(lda.Error, match="inside the domain"):
        path_ceiling(problem, lda.Control("t").formula(problem), sympy.S(2), [Segment("1", ("2",))])
