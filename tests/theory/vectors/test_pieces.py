"""No piece of a region is dropped in silence, and none counts that cannot be reached."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.normal_form import clauses
from lda.calculus.formulas.parser import condition
from lda.errors import HeavyTailError
from lda.workflow.kinds import study

N, P, B = "Normal(0, 1)", "Poisson(1)", "Bernoulli(0.5)"


def problem(region, *laws):
    return lda.SampleMean(f"Independent({', '.join(laws)})", region)


@pytest.mark.parametrize(
    ("region", "laws", "rate"),
    [
        ("x1*x2 == 0 or x1 >= 4", (P, "Poisson(2)"), 1),
        ("x1*(x2 - 5) >= 0", (P, N), 1),
        ("x1*x2 + x3*x4 <= 0", (P, P, P, P), 2),
        ("x1*(1 - x1) > 0.25 or x2 >= 1", (B, N), 0.5),
        ("x1*(1 - x1) + x2*(1 - x2) > 0.5 or x3 >= 1", (B, B, N), 0.5),
        ("x1 == sqrt(2) or x2 >= 1", (P, N), 0.5),
        ("ceil(x1) > 1 and floor(x2) <= -2", (N, N), 1),
    ],
)
def test_faces_count_and_unreachable_pieces_do_not(region, laws, rate):
    assert to_float(study(problem(region, *laws)).rate) == pytest.approx(rate, rel=1e-12)


def test_a_piece_that_is_not_settled_is_named_and_warned_of():
    touching = problem("cos(x1 - 0.4) + cos(x2 - 0.4) > 2 or x3 >= 1", B, B, N)
    result = lda.estimate(touching, n=20, samples=2000, rng=1)
    assert any("unresolved: cos" in warning for warning in result.warnings)
    assert to_float(study(touching).rate) == 0.5


@pytest.mark.parametrize("far", ["exp(x1 - 30)", "exp(x1 - 1e5)", "x1/1e40"])
def test_a_heavy_tail_is_needed_however_far_out(far):
    with pytest.raises(HeavyTailError):
        study(problem(f"x2 + {far} >= 1", "Pareto(shape=3, scale=1)", N))


def test_an_overflow_does_not_hide_an_infinite_moment():
    found = lda.check(problem("x1 - exp(x1)/1000 <= 0.3", "Exponential(rate=1)", N), "twist")
    assert (found.verdict, float(found.moment_rate)) == ("inefficient", -math.inf)


def test_a_rare_way_into_the_region_widens_the_error():
    law = "Mixture([Normal(0, 1), Normal(100, 1)], weights=[1 - 1e-9, 1e-9])"
    result = lda.estimate(problem("x1 >= 0.8 and x2 >= 0", law, N), n=50, samples=20_000, rng=1)
    assert any("Hardly any sample" in warning for warning in result.warnings)
    assert abs(result.log_probability + 17.361006) < 3 * result.relative_error


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["x*(y - 1)**2*(x + y)", "x**2 - y**2", "x**3*y", "2*floor(x)", "-ceil(y)/3"]),
    st.sampled_from([">= 0", "> 0", "<= 0", "< 0", "== 0", "!= 0", "> -1"]),
)
def test_clauses_hold_where_their_condition_does(formula, test):
    names, whole = [symbol("x"), symbol("y")], condition(f"{formula} {test}", "The region")
    grid = np.meshgrid(*[np.arange(-3, 4.5, 0.5)] * 2)

    def on_grid(part):
        return sympy.lambdify(names, part)(*grid)

    found = [
        np.all([on_grid(g > 0 if strict else g >= 0) for g, strict in clause], 0)
        for clause in clauses(whole, names)
    ]
    assert (np.any(found, axis=0) == on_grid(whole)).all()
