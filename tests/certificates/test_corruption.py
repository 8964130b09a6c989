"""Whatever is done to a certificate, the checker either refuses it or shows only what is true."""

import copy
import json
from decimal import Decimal

import pytest
import sympy

import lda
from lda.certificates.checker import Checker
from lda.certificates.digits import has_digits
from lda.certificates.records import from_data
from lda.problems.files import from_keys
from lda.workflow.arguments import scheme_of
from lda.workflow.kinds import kind_of

PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
# Each names the fields that it is there to corrupt.
PROBLEMS = [
    ({"law": "Normal(1, 1)", "mean": "x <= 0.75 or x >= 1.2"}, "twist", "dominating twists inward"),
    ({"law": "Uniform(0, 1)", "mean": "x >= 0.8"}, "mixture", "duals theorem"),
    ({"law": PLANE, "mean": "(x1 + 0.05)**2 + x2**2 >= 0.25"}, "twist", "quadratic moment"),
    (
        {"law": "Independent(Poisson(1), Poisson(2))", "mean": "x1 + x2 <= 0"},
        "twist",
        "axis side on off empty",
    ),
    ({"law": "Normal(0, 1)", "mean": "x >= 1 or x <= -1.2"}, "best_twist", "times twists moment"),
    ({"law": "Bernoulli(0.3)", "mean": "x*(1 - x) > 0.25 or x >= 0.9"}, "plain", "highest"),
    ({"law": "Exponential(rate=1)", "mean": "x >= 2"}, "twist(-2)", "witness"),
    ({"law": "Normal(0, 1)", "scan": "x**2", "window": "[0.5, 2]"}, "resampling", "witness"),
    ({"law": "Normal(0, 1)", "scan": "x - 1", "window": "[0.5, 2]"}, "twist", "dominating"),
    ({"law": "Normal(0, 1)", "boundary": "1 + t"}, "twist", "times moment"),
    (
        {"law": "Normal(0, 1)", "mean": "x**3 - 3*x >= 1"},
        "plain",
        "boxes origins units bounds level radii dual_slopes multiplier_slopes",
    ),
    ({"process": "BrownianMotion()", "boundary": "1 + 3*t"}, "twist", "dominating moment"),
    (
        {"process": "BrownianMotion()", "boundary": "1 + 3*t**0.8", "horizon": "inf"},
        "sequential",
        "theorem times",
    ),
]


def places(data, path=()):
    yield path
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(min(len(data), 3)):
            yield from places(data[key], (*path, key))


def corruptions(key, value):
    yield None
    if key == "boxes":
        words = value.split()
        yield from (" ".join(words[:-1]), f"{value} 1", " ".join(words[::-1]), "1", "2", "-1")
    elif isinstance(value, str):
        exact = value.removeprefix("~")
        yield from (f"{value}+1/8", f"-({exact})", "0", exact if exact != value else f"~{value}")
    elif isinstance(value, int | float):
        yield from (value + 1, -value, 1000 * value, 0, float("nan"))
    elif isinstance(value, list):
        yield from (value[:-1], value[::-1], value + value[:1])
    elif isinstance(value, dict):
        yield from ({k: v for k, v in value.items() if k != lost} for lost in value)
        for kind in value.keys() & {"dominating", "quadratic", "witness"}:
            yield from ({other: value[kind]} for other in ("dominating", "quadratic", "witness"))


def corrupted(certificate):
    for *path, key in filter(None, places(certificate)):
        original = certificate
        for step in path:
            original = original[step]
        for value in corruptions(key, original[key]):
            whole = parent = copy.deepcopy(certificate)
            for step in path:
                parent = parent[step]
            parent[key] = value
            yield key, whole


def false_values(real):
    """Slightly and grossly wrong decimals."""
    value = Decimal(real["value"])
    if not value.is_finite():
        return ["0.5"]
    return [str(value + change) for change in (Decimal("1e-20"), Decimal("-1e-20"), 1, -1)]


@pytest.mark.parametrize(("keys", "scheme", "fields"), PROBLEMS)
def test_no_false_claim_gets_through(keys, scheme, fields):
    problem = from_keys(keys)
    truth = json.loads(json.dumps(lda.check(problem, scheme).to_dict()))
    assert lda.verify(truth).status == "verified"
    statement, seen, refused = kind_of(problem).statement(problem), set(), 0
    for key, data in corrupted(truth["certificate"]):
        seen.add(key)
        try:
            certificate = from_data(data)
            checker = Checker(statement, certificate.rate)
            number, real = checker.rate.value, truth["rate"]
            assert has_digits(number, real["value"], 30) is not False, data
            assert not any(has_digits(number, wrong, 30) for wrong in false_values(real)), data
            shown = checker.verdict(scheme_of(scheme, problem), sympy.Integer(2), certificate)
        except lda.Error:
            refused += 1
            continue
        if certificate.twists == from_data(truth["certificate"]).twists:
            assert shown.is_efficient in (None, truth["verdict"] == "efficient"), data
            number = shown.bound if truth["lower_bound"] else shown.moment_rate
            wrongs = false_values(truth["moment_rate"]) if truth["moment_rate"] else []
            assert not any(has_digits(number, wrong, 30) for wrong in wrongs), data
        else:  # Other twists make another scheme, which the result's parameter gives away.
            flipped = {"efficient": "inefficient", "inefficient": "efficient"}[truth["verdict"]]
            assert lda.verify(truth | {"certificate": data, "verdict": flipped}).status == "refuted"
    assert seen >= set(fields.split())
    assert refused
