"""The sum that a walk must reach at each step, as floats that decide lattice ties exactly."""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from operator import or_

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, precision
from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.models.core.increments import Increments
from lda.problems.boundary import sections
from lda.problems.crossing import Crossing, T
from lda.simulation.walks.stepping import Rule

PAGE = 1 << 14
_STEP = sympy.Dummy("k", positive=True)
_NEAR = 1e-9
_BITS = 320


def _reader(formula: Expr, on_lattice: bool) -> Callable[[Array], Array]:
    """The formula at given steps. On a lattice it falls on the right side of every whole number."""
    rough = FloatFunction([formula], [_STEP])
    if not on_lattice or formula.is_infinite:
        return lambda steps: rough([steps])[0]
    slope, intercept = formula.diff(_STEP), formula.xreplace({_STEP: sympy.S.Zero})
    if slope.is_Rational and intercept.is_Rational:
        scale = math.lcm(slope.q, intercept.q)
        rise, start = int(slope * scale), int(intercept * scale)

        def line(steps: Array) -> Array:
            small = max(abs(start) + abs(rise) * int(steps[-1]), scale) < 2**62
            whole = steps.astype(np.int64).astype(np.int64 if small else object)
            ceilings: Array = (-((-start - rise * whole) // scale)).astype(float)
            return ceilings

        return line
    exact = BallFunction([formula], [_STEP])

    def curve(steps: Array) -> Array:
        values = np.array(rough([steps])[0])
        with np.errstate(invalid="ignore"):
            doubtful = np.abs(values - np.rint(values)) <= _NEAR * (1 + np.abs(values))
        for i in np.flatnonzero(doubtful & (np.abs(values) < 2.0**53)):
            nearest = float(np.rint(values[i]))
            with precision(_BITS):
                excess = exact([arb(float(steps[i]))], _BITS)[0] - nearest
            values[i] = np.nextafter(nearest, math.inf) if excess > 0 else nearest
        return values

    return curve


class Thresholds:
    """n·e(k/n) in the frame of the increments, computed a page at a time. With the sign −1 the
    boundary is met from above, and the thresholds are for the negated sums.
    """

    def __init__(
        self, model: Increments, boundary: Expr, horizon: Expr, n: Expr, sign: int = 1
    ) -> None:
        self._sign = sign
        (frame,) = model.frames
        support = model.support
        whole = support.span is not None
        # Sums of atoms that are not whole numbers are rounded, and must still count as ties.
        self._slack = 1e-12 if support.atoms and not whole else 0.0
        self._parts = []
        for section in sections(sign * boundary, horizon):
            level = section.formula.xreplace({T: _STEP / n})
            if not level.is_infinite:
                level = sympy.expand_mul((n * level - sign * _STEP * frame.origin) / frame.unit)
            self._parts.append((*section.steps(n), _reader(level, whole)))
        self._page = lru_cache(maxsize=8)(self._computed)

    def _computed(self, page: int) -> Array:
        start = page * PAGE
        values = np.full(PAGE, math.inf)
        for first, last, reader in self._parts:
            low, high = max(first, start), int(min(last + 1, start + PAGE))
            if low < high:
                values[low - start : high - start] = reader(np.arange(low, high, dtype=float))
        if self._slack:
            finite = np.isfinite(values)
            values[finite] -= self._slack * (np.abs(values[finite]) + start + 100)
        return values

    def between(self, first: int, count: int) -> Array:
        """The thresholds of so many steps, from step `first` on."""
        page, offset = divmod(first, PAGE)
        values = self._page(page)[offset : offset + count]
        if len(values) == count:
            return values
        return np.concatenate([values, self.between(first + len(values), count - len(values))])

    def __call__(self, first: int, sums: Array) -> Mask:
        """Which of these sums (coordinate, step, path) have crossed."""
        levels = self.between(first, sums.shape[1])[:, None]
        crossed: Mask = sums[0] >= levels if self._sign > 0 else sums[0] <= -levels
        return crossed


def meeting_rule(model: Increments, problem: Crossing, n: Expr) -> Rule:
    """Which sums have met a boundary of the problem."""
    rules = [Thresholds(model, e, problem.horizon, n, s) for s, e in problem.boundaries.items()]
    return lambda first, sums: reduce(or_, (rule(first, sums) for rule in rules))
