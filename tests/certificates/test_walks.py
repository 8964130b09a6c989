"""Certificates for walks: their evidence, their hypotheses, and what an edit does to them."""

import json
import math
from functools import cache
from itertools import product

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.certificates.checker import Checker
from lda.certificates.records import Certificate, NotShownError, from_data
from lda.certificates.statements.walks import WalkStatement
from lda.errors import UnsupportedError
from lda.workflow.arguments import scheme_of

NORMAL, COIN = "Normal(0, 1)", "Discrete([-1, 1], [0.6, 0.4])"
CHAIN = "Markov([[0.5, 0.5], [1, 0]], [-1, 1]{})"
TWO_DIPS = "min(1 + 8*abs(t - 1/4), 2 + 8*abs(t - 1))"
TWO = sympy.Integer(2)
THETAS = np.linspace(0.15, 0.17, 20_001)
ROOTS = np.exp(-THETAS) / 4 + np.sqrt(np.exp(-2 * THETAS) / 16 + np.exp(2 * THETAS) / 2)
CHAIN_RATE = (THETAS / 2 - np.log(ROOTS)).max()


@cache
def saved(law, boundary, horizon, scheme):
    return json.loads(json.dumps(lda.check(lda.Crossing(law, boundary, horizon), scheme).to_dict()))


def shown(boundary, scheme, **changes):
    """What the checker makes of a changed certificate, with the true one for the rate."""
    problem = lda.Crossing(NORMAL, boundary)
    rate = from_data(saved(NORMAL, boundary, 1, "plain")["certificate"]).rate
    checker = Checker(WalkStatement(problem), rate)
    return checker.verdict(scheme_of(scheme, problem), TWO, Certificate(**changes))


def normal_rate(boundary, last=1.0):
    times = np.linspace(0, last, 200_001)[1:]
    return (boundary(times) ** 2 / (2 * times)).min()


@pytest.mark.parametrize(
    ("law", "boundary", "horizon", "scheme", "verdict", "rate"),
    [
        (NORMAL, "1 + abs(t - 1/2)", 1, "twist", "inefficient", 1),
        (NORMAL, "1 + abs(2*t - 1)", 1, "best_twist", "efficient", 1),
        (NORMAL, "1 if t == 1/2 else 2", 1, "sequential", "efficient", 1),
        (NORMAL, TWO_DIPS, 1, "mixture(times=[1/4, 1])", "efficient", 2),
        (NORMAL, "1 + t", 1, "mixture([1, 3])", "inefficient", 2),
        (NORMAL, "1 + t", "inf", "sequential(3)", "inefficient", 2),
        (NORMAL, "3*sqrt(t)", "inf", "plain", "efficient", 0),
        (NORMAL, "1 + t**0.8", "inf", "mixture", "efficient", normal_rate(lambda t: 1 + t**0.8, 4)),
        (COIN, "1", "inf", "sequential", "efficient", math.log(1.5)),
        ("Markov([[0.5, 0.5], [1, 0]], [-1, 3])", "1/2", 1, "twist", "efficient", CHAIN_RATE),
        (COIN, "1", 1, "twist", "efficient", -math.log(0.4)),
        (COIN, "1.001", 1, "plain", "efficient", math.inf),
        ("InverseGaussian(1, 1/4) - 8", "1", "inf", "plain", "inefficient", 1 / 8),
        (CHAIN.format(""), "t/2", 1, "plain", "efficient", 0),
        (CHAIN.format(", start=1"), "t/2", 1, "plain", "efficient", math.inf),
    ],
)
def test_a_result_is_proved_and_verified(law, boundary, horizon, scheme, verdict, rate):
    result = saved(law, boundary, horizon, scheme)
    assert (result["verdict"], result["evidence"] != "numerical") == (verdict, True)
    assert float(result["rate"]["value"]) == pytest.approx(rate, rel=1e-8)
    assert lda.verify(result).status == "verified"


def test_an_edited_result_is_not_verified():
    result = saved(NORMAL, "1 + abs(t - 1/2)", 1, "twist")
    wrong = {"value": "1.12500000000000000001", "exact": None}
    assert lda.verify(result | {"verdict": "efficient"}).status == "refuted"
    assert lda.verify(result | {"moment_rate": result["moment_rate"] | wrong}).status == "refuted"
    assert lda.verify(result | {"scheme": "sequential"}).status == "refuted"
    other = saved(NORMAL, "1 + abs(2*t - 1)", 1, "best_twist")["problem"]
    assert lda.verify(result | {"problem": other}).status == "refuted"


@pytest.mark.parametrize(
    ("scheme", "changes", "fault"),
    [
        ("twist(2)", {"times": ("1",), "theorem": "saddle point"}, "until the crossing"),
        ("mixture([2], times=[1])", {"theorem": "saddle point"}, "until the crossing"),
        ("sequential(1)", {"theorem": "saddle point"}, "lacks the twist"),
        ("sequential(2)", {"theorem": "fastest path"}, "not infinite"),
        ("mixture([1])", {"theorem": "mixture over times"}, "not the mixture over all"),
        ("mixture", {"twists": (("0",),)}, "its own twists"),
        ("twist(2)", {"times": ("1/2",)}, "no most likely time"),
        ("mixture(times=[1/2])", {"twists": (("2",),)}, "misses its time"),
        ("mixture([2], times=[3])", {}, "outside the horizon"),
    ],
)
def test_a_hypothesis_that_fails_is_refused(scheme, changes, fault):
    with pytest.raises(NotShownError, match=fault):
        shown("1 + t", scheme, **changes)


@pytest.mark.parametrize(
    ("law", "boundary", "horizon"),
    [
        (CHAIN.format(""), "t", 1),  # The first step meets it.
        (CHAIN.format(""), "t - 1/2 if t > 1/2 else inf", 1),  # So does a step just after 1/2.
        (CHAIN.format(""), "1/t", "inf"),
        ("Markov([[0, 1], [1, 0]], [-1, 1])", "1/t", "inf"),
    ],
)
def test_the_fastest_cycle_does_not_make_an_event_impossible(law, boundary, horizon):
    statement = WalkStatement(lda.Crossing(law, boundary, horizon))
    for weights in product("01", repeat=3):
        for size in (1, 2, 3):
            arguments = from_data({"rate": [{"empty": list(weights[:size])}]}).rate
            try:
                assert not Checker(statement, arguments).rate.is_impossible
            except NotShownError:
                continue


def test_instants_that_are_never_steps_together_are_refused():
    problem = lda.Crossing(NORMAL, "1 if t == 1/2 or t == 1/sqrt(2) else inf")
    with pytest.raises(NotShownError, match="every instant"):
        Checker(WalkStatement(problem), ())


def test_a_negative_moment_rate_is_a_bound_if_its_path_crosses_sooner():
    """Under the twist 9, the exponent at time t is e²/2t + 9·e − 81·t/2."""
    exact = saved(NORMAL, "1 + t/9", 1, "sequential(9)")
    assert not exact["lower_bound"]
    assert float(exact["moment_rate"]["value"]) == pytest.approx(50 / 81 + 10 - 40.5)
    bound = saved(NORMAL, "1/4 if t < 1/2 else 1", 1, "sequential(9)")
    assert bound["lower_bound"]
    assert float(bound["moment_rate"]["value"]) == pytest.approx(0.5 + 9 - 40.5)
    assert lda.verify(bound).status == "verified"
    assert lda.verify(bound | {"lower_bound": False}).status != "verified"


@pytest.mark.parametrize(
    ("law", "boundary", "horizon", "cause"),
    [
        ("Markov([[0, 1], [1, 0]], [Normal(0, 1), Normal(0, 3)])", "2*sqrt(t)", 1, "first few"),
        ("Markov([[0, 1], [1, 0]], [-1, 1])", "1/t", "inf", "fastest cycle"),
        (CHAIN.format(""), "t - 1/2 if t > 1/2 else inf", 1, "fastest cycle"),
    ],
)
def test_the_search_refuses_what_the_long_run_does_not_decide(law, boundary, horizon, cause):
    with pytest.raises(UnsupportedError, match=cause):
        lda.check(lda.Crossing(law, boundary, horizon), "plain")


def test_a_chain_that_crosses_at_once_is_estimated():
    """Only a first step up crosses, and the stationary chain takes it with probability 1/3."""
    result = lda.estimate(lda.Crossing(CHAIN.format(""), "t/2"), n=40, samples=4000, rng=1)
    assert abs(float(result.probability) - 1 / 3) < 4.5 * math.sqrt(2 / 9 / 4000)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.lists(st.integers(-4, 4), min_size=3, max_size=3), st.integers(0, 2), st.integers(0, 2))
def test_the_highest_lead_is_that_of_the_best_short_path(steps, start, extra):
    rows = [[0, 1, 0], [0.5, 0, 0.5], [1, 0, 0]]
    chain = lda.Markov(rows, steps, start)
    slope = chain.support.high + sympy.Rational(extra, 3)
    paths = (path for k in range(1, 6) for path in product(range(3), repeat=k))
    leads = [
        sum(steps[j] - slope for j in path)
        for path in paths
        if all(rows[i][j] for i, j in zip((start, *path), path, strict=False))
    ]
    assert chain.highest_lead(slope) == max(leads)
