"""Proofs of signs, splits into cases, and the conditions that join them."""

import sys
import weakref

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, log, sqrt

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.parametric.cases import MOST_CASES, Space, condition, piecewise
from lda.calculus.parametric.inequalities import Facts, merged
from lda.calculus.parametric.probes import Probes, comparisons
from lda.calculus.univariate.extrapolation import vanishing_point
from lda.errors import InputError

a, b, c = sympy.symbols("a b c", real=True)
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=15)
SMALL = st.integers(-3, 3)
KINDS = st.sampled_from([">", ">=", "<", "<=", "==", "!="])


@pytest.mark.parametrize(
    ("facts", "claim", "reduced"),
    [
        ([a > 0, b > a], b**2 > a * b, True),
        ([a > 0, b > a], log(a / b) >= 0, False),
        ([1 - c**2 > 0], c < 2, True),
        ([a > 0, b > a, 1 - c**2 > 0], a * c + b > 0, True),
        ([a > 0], sqrt(a**2 + 1) + 1 > a, True),
        ([c > 0, a**2 + b**2 > c**2], sqrt(a**2 + b**2) > c, True),
        ([a > 1], a > log(a), True),
        ([a > 1], a > sqrt(sympy.pi) / 2, True),
        ([a > 0], a * (b - 2) >= 0, b >= 2),
        ([], sympy.Eq((a - 1) ** 2, 0), sympy.Eq(a, 1)),
    ],
)
def test_inequalities_reduce(facts, claim, reduced):
    assert Facts(facts).reduced(claim) == reduced


@SEEDED
@given(st.tuples(*[SMALL] * 5), KINDS)
def test_a_reduced_relation_is_the_same_wherever_the_facts_hold(k, kind):
    formula = (k[0] * a + k[1] * b + k[2]) * (k[3] * a + b + k[4])
    claim = sympy.Rel(formula, 0, kind)
    reduced = Facts([a > 0, b > a, b <= 3]).reduced(claim)
    for low in (Rational(1, 2), 1, 2):
        for high in (low + Rational(1, 2), low + 1, 3):
            at = {a: sympy.S(low), b: sympy.S(high)}
            assert bool(reduced.xreplace(at)) == bool(claim.xreplace(at))


@SEEDED
@given(KINDS, KINDS, st.booleans())
def test_merged_comparisons_mean_the_same(first, second, is_and):
    join, parts = sympy.And if is_and else sympy.Or, [sympy.Rel(a, b, k) for k in (first, second)]
    (one,) = merged(parts, is_and)
    for value in (0, 1, 2):
        at = {a: sympy.S(value), b: sympy.S.One}
        assert bool(one.xreplace(at)) == bool(join(*parts).xreplace(at))


def test_cases_join_into_one_formula_and_one_condition():
    space = Space([a, b, c], [c > 0])
    leaves = space.explore(lambda case: case.least([a, b, c], key=lambda item: item))
    least = piecewise(space, [(leaf.path, leaf.found) for leaf in leaves])
    is_last = condition(space, [(leaf.path, sympy.S(leaf.found == c)) for leaf in leaves])
    for point in [(1, 2, 3), (2, 1, 3), (3, 2, 1), (-1, 4, 2), (2, 3, 1)]:
        at = dict(zip((a, b, c), map(sympy.S, point), strict=True))
        assert least.xreplace(at) == min(point)
        assert bool(is_last.xreplace(at)) == (min(point) == point[2])


def test_a_narrow_case_is_found():
    space = Space([a, b], [a > 0, b > 0, a + b < 1 + Rational(1, 10**9)])
    assert [leaf.found for leaf in space.explore(lambda case: case.above(a + b, 1))] == [
        True,
        False,
    ]


def test_too_many_cases_are_refused(monkeypatch):
    monkeypatch.setattr("lda.calculus.parametric.cases.MOST_CASES", MOST_CASES // 16)
    with pytest.raises(InputError, match="limit"):
        Space([a], []).explore(lambda case: [case.above(a, k) for k in range(9)])


def test_comparisons_stay_real_outside_their_own_case():
    shown = Space([a], [a > 0]).comparable((a >= 2) | (log(2 - a) > 0))
    assert [bool(shown.xreplace({a: Rational(k, 2)})) for k in (1, 3, 5)] == [True, False, True]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_vanishing_point_is_extrapolated(order):
    xs = [1 + Rational(k, 1000) for k in (1, 2, 4, 7, 9)]
    found = vanishing_point([(x, (x - 1) ** order * (x + 2)) for x in xs])
    assert abs(found.at - 1) < 1e-12


def test_a_time_limit_inside_a_finaliser_is_silent(monkeypatch):
    class Item:
        pass

    def spin():
        while True:
            pass

    def work():
        item = Item()
        watch = weakref.ref(item, lambda _: spin())
        del item
        return watch, spin()

    from lda.calculus.arithmetic import budget

    reported = []
    hook = lambda ignored: budget._unless_out_of_time(reported.append, ignored)  # noqa: E731
    monkeypatch.setattr(sys, "unraisablehook", hook)
    assert (attempt(work, 0.03), reported) == (None, [])


def test_a_guard_is_not_proved_by_the_comparison_that_needs_it():
    guarded = (a > Rational(1, 2)) & (log(2 - 1 / a) + log(a) >= 2 * a - 6)
    assert Space([a], [4 * a > 1, a < 1]).pruned(guarded) == guarded


@settings(SEEDED, max_examples=4)
@given(st.integers(1, 9), st.integers(1, 9))
def test_probes_lie_on_a_boundary_and_just_to_each_side(slope, level):
    formula = a + slope * b - level
    probes = Probes(Space([a, b], [a > 0, b > 0])).of_cases([], comparisons(formula >= 0))
    below, on, above = sorted(formula.xreplace(probe.values) for probe in probes)
    assert -level / 50 < below < on == 0 < above < level / 50
