"""mpmath refines a solution in any dimension, and Arb proves it."""

import mpmath
import numpy as np
import pytest
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.calculus.arithmetic.balls import precision
from lda.calculus.equations.refinement import Solution
from lda.errors import PrecisionError
from lda.workflow.kinds import study


def cycle(size, unit=1, weight=1):
    """(x_i/unit)² + x_{i+1}/unit = 3, where every x is unit · (√13 − 1)/2."""

    def system(point, bits):
        x = [value / unit for value in point]
        rows = [[arb(0)] * size for _ in x]
        for i, row in enumerate(rows):
            row[i] += 2 * weight * x[i] / unit
            row[(i + 1) % size] += arb(weight) / unit
        return [weight * (x[i] ** 2 + x[(i + 1) % size] - 3) for i in range(size)], rows

    return system, np.full(size, unit * 1.302775637732)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([1, 2, 5, 12, 25]), st.integers(-40, 40), st.integers(-90, 90))
def test_the_digits_do_not_depend_on_units(size, unit, weight):
    solution = Solution(*cycle(size, 10.0**unit, 10.0**weight), rigorous=True)
    with precision(1200):
        truth = 10.0**unit * (arb(13).sqrt() - 1) / 2
        assert all(b.contains(truth) and b.rel_accuracy_bits() > 990 for b in solution.balls(1000))
    assert solution.certified


@pytest.mark.parametrize("size", [1, 3, 30])
def test_nothing_but_findroot_refines(size, monkeypatch):
    monkeypatch.setattr(mpmath.MPContext, "findroot", lambda self, f, start, **_: start)
    with pytest.raises(PrecisionError):
        Solution(*cycle(size), rigorous=True)


@pytest.mark.parametrize(
    "problem",
    [
        lambda law: lda.SampleMean(law, "x1 + x2**2 >= 7"),
        lambda law: lda.Scan(law, "x1 + x2 - 3", [0.1, 4]),
    ],
)
def test_findroot_refines_the_minimisers_of_vector_problems(problem, monkeypatch):
    findroot, sizes = mpmath.MPContext.findroot, []

    def counted(self, f, start, **options):
        sizes.append(len(start))
        return findroot(self, f, start, **options)

    monkeypatch.setattr(mpmath.MPContext, "findroot", counted)
    study(problem("Independent(Normal(0, 1), Poisson(1))"))
    assert max(sizes) >= 3


@pytest.mark.parametrize(
    "system",
    [
        lambda x, bits: ([(x[0] - 1) ** 2], [[2 * (x[0] - 1)]]),
        lambda x, bits: ([(x[0] - 1) ** 2 + 1e-20], [[2 * (x[0] - 1)]]),
        lambda x, bits: ([x[0] - 2], [[arb(-1)]]),
    ],
    ids=["double root", "no root", "no step gains"],
)
def test_what_is_no_simple_root_is_refused(system):
    with pytest.raises(PrecisionError):
        Solution(system, np.array([1 + 1e-8]), rigorous=False, hold=None)


def test_equations_too_blurred_for_the_interval_step_are_not_certified():
    def system(x, bits):
        return [x[0] ** 2 - 2 + arb(0, 1e-30)], [[2 * x[0]]]

    assert not Solution(system, np.array([1.41421356]), rigorous=True).certified
