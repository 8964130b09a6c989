"""A few paths of a walk or of a process, to look at. They are scaled as the boundary is."""

import math
from collections.abc import Sequence

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array, Mask
from lda.models.core.increments import Increments
from lda.models.gaussian.processes import Process
from lda.problems.walks import Phase, Schedule

PATHS = 12
MOST_STEPS = 3000
_EXPONENT = 25
"""With no n given, paths are drawn where the probability is about exp(−this)."""


def speed(asked: Expr | None, rate: float, span: float | None) -> float:
    """The n to draw at. A walk over this `span` of time must have a drawable number of steps."""
    wanted = float(f"{_EXPONENT / rate:.1g}") if 0 < rate < math.inf else 100.0
    if span is None:
        return to_float(asked) if asked else wanted
    n = to_float(asked) if asked else max(wanted, float(f"{40 / span:.1g}"), 1)
    return n if n * span <= MOST_STEPS else float(f"{0.66 * MOST_STEPS / span:.1g}")


def walks(
    rng: Generator, law: Increments, schedules: Sequence[Schedule], times: Array, n: float
) -> Array:
    """Sₖ/n at the `walk_times`, a row for each schedule, under its twists before a crossing."""
    (frame,), steps = law.frames, len(times) - 1
    twists = {sympy.S.Zero, *(phase.before for schedule in schedules for phase in schedule)}
    steppers = {theta: law.stepper([theta], law.frames) for theta in twists}
    increments = np.zeros((len(schedules), steps + 1))
    for schedule in dict.fromkeys(schedules):
        rows = [i for i, other in enumerate(schedules) if other == schedule]
        state, done = steppers[sympy.S.Zero].start(rng, len(rows)), 0
        for phase in (*schedule, Phase(steps, ZERO)):
            if (count := int(min(phase.until, steps)) - done) > 0:
                states, drawn = steppers[phase.before].path(rng, state, count)
                increments[rows, done + 1 : done + 1 + count] = drawn[0].T
                state, done = states[-1], done + count
    sums = to_float(frame.unit) * increments.cumsum(axis=1)
    return np.asarray((sums + to_float(frame.origin) * np.arange(steps + 1)) / n)


def processes(rng: Generator, process: Process, times: Array, n: float) -> Array:
    """Xₜ/√n at evenly spaced times from 0, with a row for each path."""
    law, paths = process.paths(times), np.zeros((PATHS, len(times)))
    paths[:, law.indices] = law.draw(rng, PATHS)
    return np.asarray(paths / math.sqrt(n))


def stopped(paths: Array, crossed: Mask) -> Array:
    """Each path up to its first crossing."""
    return np.where(crossed.cumsum(axis=1) - crossed > 0, np.nan, paths)


def walk_times(n: float, span: float) -> Array:
    return np.arange(max(1, math.floor(n * span + 1e-9)) + 1) / n
