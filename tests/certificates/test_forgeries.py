"""Results that are false by a hand calculation, each with a certificate made to look right."""

import tracemalloc

import pytest

import lda

ALTERNATING = "Markov([[0.5, 0.5], [1, 0]], increments=[0, 1])"
POISSONS = "Independent(Poisson(1), Poisson(1))"
BRIDGE = 'GaussianProcess("min(s, t) - s*t")'


def real(value, exact=None):
    return {"value": value, "exact": exact}


def claimed(problem, rate, *arguments, **fields):
    keys = {"kind": "analysis", "problem": problem.to_dict(), "evidence": "proof"}
    return keys | {"rate": real(rate), "certificate": {"rate": list(arguments)}} | fields


def point(x, duals, multipliers, inward=()):
    parts = {"point": x, "duals": duals, "multipliers": multipliers}
    return {key: text.split() for key, text in parts.items()} | {"inward": list(inward)}


def lower_end(multipliers):
    return {"axis": 0, "side": -1, "on": {"witness": point("", "0", multipliers)}, "off": None}


@pytest.mark.parametrize(
    ("problem", "multipliers"),
    [
        # No step exceeds 1, so the walk never crosses.
        (lda.Crossing(ALTERNATING, "2*t"), "0 0 0"),
        # The least of 1/(2·√(t·(1 − t))) is 1.
        (lda.Crossing(BRIDGE, "(t*(1 - t))**(1/4)"), "0 0"),
        # The increments are 0, 1, 0, 1 and so on, so their mean never exceeds 1/2.
        (lda.SampleMean("Markov([[0, 1], [1, 0]], [0, 1], start=1)", "x > 1/2"), "0"),
    ],
)
def test_an_end_that_the_event_lacks_gives_no_rate_of_zero(problem, multipliers):
    (claim,) = lda.verify(claimed(problem, "0", lower_end(multipliers))).claims
    assert claim.status == "refuted"
    assert "no faces" in claim.reason


def test_an_equation_does_not_reach_a_strict_inequality():
    witness = {"witness": point("1 1", "0 0", "0 0 0")}
    possible = claimed(lda.SampleMean(POISSONS, "x1 == x2 and x1 > 0"), "0", witness)
    impossible = claimed(lda.SampleMean(POISSONS, "x1 == x2 and x1 > x2"), "0", witness)
    assert (lda.verify(possible).status, lda.verify(impossible).status) == ("verified", "refuted")


def test_a_scan_may_stop_beyond_the_extreme_mean_of_a_chain():
    """The increments 1, 0, 1, …, 1 have a mean above 1/2, with a chance of about 2^(−k/2)."""
    scan = lda.Scan(ALTERNATING, "sign(x - 1/2)", [1, 2])
    empty = ({"empty": weights.split()} for weights in ("1 0 0 1", "1 0 0 0 1", "0 1 0 0"))
    (claim,) = lda.verify(claimed(scan, "inf", *empty)).claims
    assert claim.status == "refuted"
    assert "to be empty" in claim.reason


@pytest.fixture(scope="module")
def saved():
    """The rate is 0.95²/2 = 0.45125."""
    return lda.check(lda.SampleMean("Normal(0, 1)", "x >= 0.95"), "twist(0.5)").to_dict()


@pytest.mark.parametrize(
    ("edits", "status"),
    [
        ({"options": {"digits": 1}, "rate": real("0.5", "361/800")}, "verified"),
        ({"options": {"digits": 1}, "rate": real("0.5", "1/2")}, "refuted"),
        ({"rate": real("0.45125", "361/800 + 1e-40")}, "refuted"),
        ({"moment_rate": None, "gap": real("0")}, "refuted"),
    ],
)
def test_no_number_escapes_the_check(saved, edits, status):
    assert lda.verify(saved | edits).status == status


@pytest.mark.parametrize(
    ("result", "twist"),
    [
        (claimed(lda.Crossing("BrownianMotion()", "t"), "0"), [real("0")]),
        (claimed(lda.SampleMean("Bernoulli(0.5)", "x >= 2"), "inf", {"empty": ["1"]}), []),
    ],
)
def test_a_twist_is_checked_where_there_is_no_minimiser(result, twist):
    assert lda.verify(result | {"twist": twist}).status == "verified"
    assert lda.verify(result | {"twist": [real("5")]}).status == "refuted"


def test_a_minimiser_cannot_be_hidden_by_leaving_out_its_inward_direction():
    """To one digit both half-lines cost 0.5, but only the twist 1 is the minimiser's."""
    problem = lda.SampleMean("Normal(0, 1)", "x >= 1 or x <= -1.05")
    left, right = point("-1.05", "-1.05", "1.05", [-1]), point("1", "1", "1")
    result = claimed(problem, "0.5", {"dominating": left}, {"dominating": right})
    result |= {"options": {"digits": 1}}
    assert lda.verify(result).status == "verified"
    assert lda.verify(result | {"twist": [real("-1")]}).status == "refuted"


@pytest.mark.parametrize(("last", "status"), [("1", "verified"), ("2", "refuted")])
def test_a_large_cover_is_checked_to_its_last_box_in_bounded_memory(last, status):
    """The first constraint fails on all of [0, 1], and the second bound shows nothing."""
    region = " and ".join(f"x >= {k}" for k in range(2, 22))
    bounds = [{"multipliers": [weight] + [0] * 19} for weight in (1, 0)]
    tree = "0 " * (2**14 - 1) + "1 " * (2**14 - 1) + last
    cover = {"boxes": tree, "origins": ["0"], "units": ["1"], "bounds": bounds}
    result = claimed(lda.SampleMean("Bernoulli(0.5)", region), "inf", cover, evidence="enclosure")
    tracemalloc.start()
    try:
        assert lda.verify(result).status == status
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()
