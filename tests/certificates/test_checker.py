"""Each forged argument would prove a false rate, but for the one condition that it breaks."""

import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.certificates.checker import Checker
from lda.certificates.digits import has_digits
from lda.certificates.records import NotShownError, from_data
from lda.certificates.statement import exactly
from lda.certificates.statements.means import MeanStatement

NORMAL, PLANE = "Normal(0, 1)", "Independent(Normal(0, 1), Normal(0, 1))"


def checked(law, region, *arguments):
    statement = MeanStatement(lda.SampleMean(law, region))
    return Checker(statement, from_data({"rate": list(arguments)}).rate).rate


def point(x, duals, multipliers, inward=()):
    parts = {"point": x, "duals": duals, "multipliers": multipliers}
    return {key: text.split() for key, text in parts.items()} | {"inward": list(inward)}


def boxes(tree, level, *bounds, **more):
    bounds = [{"duals": duals, "multipliers": weights} for duals, weights in bounds]
    return {
        "boxes": tree,
        "origins": ["0"],
        "units": ["1"],
        "bounds": bounds,
        "level": level,
    } | more


def near(minimiser, radius, dual_slope, multiplier_slope):
    slopes = {"dual_slopes": [[dual_slope]], "multiplier_slopes": [[multiplier_slope]]}
    return {"neighbourhoods": [{"minimiser": minimiser, "radii": [radius], **slopes}]}


CUBIC = "x**3 >= 1"
CORNER = point("1", "1", "1/3", [1])
FORGERIES = [
    (NORMAL, "x >= 1", {"dominating": point("2", "2", "2")}, "does not solve"),
    (NORMAL, "x >= 1", {"dominating": point("1", "2", "2")}, "does not solve"),
    (NORMAL, "x <= 1", {"dominating": point("1", "1", "-1")}, "multiplier is negative"),
    (NORMAL, "x >= 1", {"dominating": point("~1", "~1", "1")}, "as many equations"),
    (NORMAL, "exp(x) + exp(-x) <= 1", {"dominating": point("~1", "~1", "~1")}, "Newton"),
    (NORMAL, "x**3 - 3*x >= 2", {"dominating": point("2", "2", "2/9")}, "not proved convex"),
    ("Laplace(0, 1)", "x >= 4/3", {"dominating": point("4/3", "-2", "-2")}, "negative"),
    ("Exponential(rate=1)", "x >= -1", {"dominating": point("-1", "2", "2")}, "domain"),
    (
        PLANE,
        "x1**2 + 4*x2**2 >= 1",
        {"quadratic": point("1 0", "1 0", "1/2")},
        "quadratic that is not convex",
    ),
    ("Poisson(1)", "x**2 + x >= 6", {"quadratic": point("2", "log(2)", "log(2)/5")}, "not normal"),
    (NORMAL, "1 <= x <= 2", {"empty": ["-1", "-1"]}, "multiplier is negative"),
    (NORMAL, "1 <= x <= 2", {"empty": ["1", "1"]}, "leave some room"),
    (NORMAL, "x >= 1", {"empty": ["0"]}, "leave some room"),
    ("Bernoulli(0.5)", "x >= 1", {"empty": ["1"]}, "signs do not show"),
    ("Bernoulli(0.5)", "x*(1 - x) >= 1/4", {"empty": ["1"], "highest": ["1/2"]}, "some room"),
    (NORMAL, "x >= 1", {"empty": ["1"], "highest": ["0"]}, "higher elsewhere"),
    (NORMAL, "x**2 + x >= 1", {"empty": ["1"], "highest": ["-1/2"]}, "not proved concave"),
    (
        "Uniform(0, 1)",
        "x >= 1",
        {"axis": 0, "side": 1, "on": None, "off": None},
        "cannot be reached",
    ),
    (NORMAL, CUBIC, boxes("0 1", 0.1, (None, [1.0])), "do not tile"),
    (NORMAL, CUBIC, boxes("1", 0.1, (None, [1.0])), "no lower bound"),
    (NORMAL, CUBIC, boxes("0 1 1 1", 0.1, (None, [1.0])), "boxes to spare"),
    (NORMAL, CUBIC, boxes("7", 0.1, (None, [1.0])), "names no bound"),
    (NORMAL, CUBIC, boxes("0 1 0 1 2", 0.4, (None, [1.0]), ([1.0], [0.0])), "no lower bound"),
    (NORMAL, CUBIC, boxes("0 1 2", 0.6, (None, [1.0]), ([0.0], [-1.0])), "multiplier is negative"),
    # Outside its domain the formula for this Λ is finite, and far too low.
    ("Logistic(0, 1)", "x >= 1", boxes("0 1 2", 0.01, (None, [1.0]), ([2.5], [2.5])), "no lower"),
    (NORMAL, CUBIC, boxes("1", None, **near(CORNER, 0.01, 1.0, -2.0)), "leaves its neighbourhood"),
    (NORMAL, CUBIC, boxes("1", None, **near(CORNER, 1.0, 1.0, -2.0)), "turns negative"),
    (NORMAL, CUBIC, boxes("1", None, **near(CORNER, 0.01, 1.0, 0.0)), "not convex on a neighb"),
    (
        "Autoregression('-abs(x)/2', Normal(0, 1))",
        "x >= 2",
        {"dominating": point("2", "~1", "~1")},
        "independent draws and finite chains",
    ),
]


@pytest.mark.parametrize(("law", "region", "argument", "fault"), FORGERIES)
def test_a_forged_argument_is_refused(law, region, argument, fault):
    with pytest.raises(NotShownError, match=fault):
        checked(law, region, argument)


def test_an_argument_written_by_hand_is_accepted():
    rate = checked(NORMAL, "x >= 1", {"dominating": point("1", "1", "1", [1])})
    assert has_digits(rate.value, "0.5", 1000)
    rate = checked("Poisson(1)", "x >= 2", {"dominating": point("~2.001", "~0.69", "~0.69")})
    assert has_digits(rate.value, str(sympy.N(2 * sympy.log(2) - 1, 200)), 200)


def test_a_twist_at_which_the_formula_is_zero_over_zero():
    """Sadowsky and Bucklew's detector, whose rate is 1 − log 2 at the twist 1."""
    found = lda.check(
        lda.SampleMean("Laplace(-1, 1)", "x >= 0", statistic="clip(x, -1, 1)"), "twist"
    )
    assert (found.evidence, found.verdict, found.rate.exact) == (
        "proof",
        "efficient",
        1 - sympy.log(2),
    )


def test_a_piece_with_no_argument_leaves_the_rate_open():
    rate = checked(NORMAL, "x <= -3 or x >= 1", {"dominating": point("-3", "-3", "3", [-1])})
    assert [has_digits(rate.value, text, 30) for text in ("0.5", "4.5", "5")] == [None, None, False]


@pytest.mark.parametrize(
    ("law", "region", "minimiser"),
    [
        (NORMAL, "x >= 1 and x <= 1", point("1", "1", "0 1", [1])),
        (NORMAL, "x >= 1 and x <= 1/2", point("1", "1", "0 1", [1])),
        ("Bernoulli(0.3)", "x*(1 - x) > 1/4", point("1/2", "log(7/3)", "0", [1])),
        (
            "MultivariateNormal([0, 0], [[1, 1], [1, 1]])",
            "x1 > x2",
            point("1 1", "1/2 1/2", "0", [1, -1]),
        ),
    ],
)
def test_a_point_that_no_interior_leads_to_bounds_nothing_from_above(law, region, minimiser):
    assert checked(law, region, {"witness": minimiser}).value.ceilings == ()


def test_a_pole_inside_a_box_gives_no_mean_value_form():
    """atan(1/x) falls on both sides of 0, but jumps up there."""
    cover = boxes("0 1 1", None, (None, [1.0])) | {"origins": ["-1"]}
    with pytest.raises(NotShownError, match="no lower bound"):
        checked("Uniform(-1, 2)", "atan(1/x) >= 1", cover)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.fractions(min_value="1/1000", max_value=1000), st.integers(2, 40), st.integers(2, 99))
def test_digits_hold_just_when_they_are_right(fraction, digits, off):
    number = sympy.sqrt(2) * sympy.Rational(fraction)
    right = sympy.N(number, digits)
    unit = sympy.Integer(10) ** (math.floor(math.log10(right)) + 1 - digits)
    assert has_digits(exactly(number), str(right), digits) is True
    wrong = str(sympy.N(sympy.Rational(str(right)) - off * unit, digits + 2))
    assert has_digits(exactly(number), wrong, digits) is False


@pytest.mark.parametrize("data", [7, [], {"rate": 1}, {"rate": [{"boxes": 1}]}, {"other": 1}])
def test_data_in_another_format_is_refused(data):
    with pytest.raises(NotShownError, match="format"):
        from_data(data)


def test_deep_nesting_is_refused():
    argument = None
    for _ in range(500):
        argument = {"axis": 0, "side": 1, "on": argument, "off": None}
    with pytest.raises(NotShownError, match="nested deeper"):
        from_data({"rate": [argument]})
