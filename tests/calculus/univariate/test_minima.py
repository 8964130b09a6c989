import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, oo

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.real import decimal
from lda.calculus.equations.systems import solved
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression
from lda.calculus.univariate.convex_spline import ConvexSpline, tangents
from lda.calculus.univariate.minima import (
    PointValue,
    infimum,
    minimise,
    monotone,
    sampled_minima,
    sampled_segment,
)

T = symbol("t")


def lowest(text, high):
    return minimise(expression(text), T, Interval.closed(sympy.S.Zero, sympy.S(high)))


@pytest.mark.parametrize(
    ("text", "high", "value", "points"),
    [
        ("(t - 1)**2 * (t - 3)**2", 5, 0, [1, 3]),
        ("max(1, 2*sqrt(t))**2/t", 1, 4, [Rational(1, 4), 1]),
        ("1/t", oo, 0, [oo]),
        ("1 - t", oo, -oo, [oo]),
        ("3 - t if t < 1 else 5", 2, 2, [1]),
        ("0 if t == 1 else 1 + t", 2, 0, [1]),
        ("sqrt(t - 1) + 1", 2, 1, [1]),
        ("log(-1 - t)", 2, oo, []),
    ],
)
def test_the_infimum_and_every_minimiser(text, high, value, points):
    found = lowest(text, high)
    assert (found.value, [node.at for node in found.minimisers]) == (value, points)


def test_the_next_local_minimum_agrees_with_a_grid():
    found, t = lowest("(1 + sin(9*t)/2)**2/t", 2), np.linspace(0.01, 2, 200_001)
    values = (1 + np.sin(9 * t) / 2) ** 2 / t
    inner = values[1:-1]
    first, second = np.sort(inner[(inner < values[:-2]) & (inner < values[2:])])[:2]
    assert [to_float(m.value) for m in found.minima[:2]] == pytest.approx([first, second])


def point(at, value):
    return PointValue(sympy.S(at), sympy.S(value))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(0, 3), min_size=1, max_size=9))
def test_local_minima_of_a_broken_line_agree_with_a_count(heights):
    found = infimum(monotone([point(i, height) for i, height in enumerate(heights)]))
    levels = np.r_[9, np.array(heights)[np.diff(heights, prepend=9) != 0], 9]
    wanted = levels[1:-1][(levels[1:-1] < levels[:-2]) & (levels[1:-1] < levels[2:])]
    lowest = np.r_[False, np.array(heights) == min(heights), False]
    edges = np.flatnonzero(lowest[1:-1] & ~(lowest[:-2] & lowest[2:]))
    assert [minimum.at for minimum in found.minimisers] == edges.tolist()
    assert [minimum.value for minimum in found.others] == sorted(wanted[wanted > min(heights)])
    assert len(found.continua) == len(edges) - (wanted == min(heights)).sum()


def test_a_gap_between_segments_is_no_continuum():
    found = infimum(monotone([point(0, 2), point(1, 1)]) + monotone([point(2, 1), point(3, 2)]))
    assert (found.points, found.continua) == ([(1,), (2,)], [])


def test_a_common_end_keeps_its_simpler_formula():
    one = sympy.sin(1) ** 2 + sympy.cos(1) ** 2
    found = infimum(monotone([point(0, 2), point(1, one)]) + monotone([point(1, 1), point(3, 2)]))
    assert found.minima == [point(1, 1)]


@pytest.mark.parametrize(
    ("slopes", "inside"), [([1, 1], []), ([0, 0], []), ([-1, 1], []), ([-1, 1], [point(1, 1)])]
)
def test_a_low_end_counts_though_the_samples_miss_the_fall_to_it(slopes, inside):
    segment = sampled_segment((point(0, 2), point(oo, 0)), np.array(slopes), inside)
    assert infimum([segment]).points == [(oo,)]


def test_two_brackets_that_refine_to_one_minimum_give_it_once():
    assert sampled_minima(np.array([-1, 1, -1, 0, 1]), lambda i, j: point(1, 0)) == [point(1, 0)]


def test_a_spline_is_convex_and_sharp_where_asked():
    spline = ConvexSpline(tangents(sympy.exp(T) - 1 - T, T), (-np.inf, np.inf), (-1, np.inf), 1e-8)
    points = np.array([-7.3, 0.001, 0.4, 30.0])
    while spline.sharpen(points):
        pass
    assert spline(points) == pytest.approx(np.expm1(points) - points, rel=1e-6)
    assert spline.where_slope(np.expm1(points)) == pytest.approx(points, rel=1e-3)
    assert np.diff(spline.slope(np.linspace(-8, 31, 999))).min() >= 0


def test_a_system_has_only_the_digits_of_its_equations():
    x, y = sympy.symbols("x y")
    guesses = {x: Rational(14, 10), y: Rational(3)}
    for rigorous in (True, False):
        sharp = solved([x**2 - 2, y - 2 * x], guesses, rigorous)
        assert decimal(sharp[y], 40) == decimal(sympy.sqrt(8), 40)
    rough = solved([x**2 - Measured(2, 1e-10), y - 2 * x], guesses)
    assert 8 < len(decimal(rough[x], 40)) < 13
    assert to_float(rough[x]) == pytest.approx(2**0.5, abs=1e-10)
