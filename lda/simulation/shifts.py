"""Sums of a normal law, drawn at once from a law with a known density against their own."""

import math

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.univariate.solution_sets import is_defined
from lda.errors import InputError
from lda.models.core.increments import Increments
from lda.models.laws.custom import CGF
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.problems.plans import Shifts, Size
from lda.simulation.experiment import Experiment
from lda.simulation.means import LARGEST_N


def _typical(law: Increments) -> Expr:
    """The mean. A coordinate that has none is not drawn, and any value of its support serves."""
    low, high = law.support.low, law.support.high
    values = law.mean, low + 1, high - 1, sympy.S.Zero
    return next(value for value in values if is_defined(value) and not value.is_infinite)


class ShiftedSums(Experiment):
    def __init__(self, problem: SampleMean, size: Size, plan: Shifts) -> None:
        law, count = problem.law, int(size.n)
        if isinstance(law, CGF):  # A quadratic one could be drawn here, but by no other scheme.
            law.sampler(law.frames)
        if count * max(plan.level, 1) > LARGEST_N:
            raise InputError(f"n · rate is past the limit of {LARGEST_N:.0e}. Use analyze.")
        self.law, self.factor = plan.law, plan.factor
        pairs = zip(law.frames, law.marginals, strict=True)
        self.centre = np.array([[to_float(count * frame(_typical(m)))] for frame, m in pairs])
        self.event = Event(problem.region, problem.variables, law, size.n)
        self.cost, self.width = plan.cost, 4 * law.dimension + 8

    def __call__(self, rng: Generator, size: int) -> Array:
        points = self.law.draw(rng, size)
        hits = points.compress(self.event(self.factor @ points + self.centre), axis=1)
        values = np.full(size, -math.inf)
        values[: hits.shape[1]] = -self.law.log_density(hits)
        return values
