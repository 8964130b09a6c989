"""Many points that satisfy some conditions, spread over all scales, with no random numbers."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.calculus.parametric.trial_values import Values, trial_values
from lda.calculus.univariate.solution_sets import evaluate
from lda.errors import Error

_COUNT = 1500
_STEPS = np.array([1, 1, 0.3, 3, 1, 0.1, 10, 1, 0.01, 100, 1e-3, 1e-5, 0.3])
_MOST_REJECTED = 12
_EXTREME = 0.04
"""The share of the points at each end of an axis, whose sizes would slow a numerical analysis."""


def _even(rows: int, start: int) -> Array:
    """Kronecker's sequence in (−1, 1), with one irrational step for each row."""
    steps = np.sqrt([float(sympy.prime(k + 1)) for k in range(rows)])
    return np.asarray(2 * (np.outer(steps, start + np.arange(_COUNT)) % 1) - 1)


def _moved(centres: Array, generation: int) -> Array:
    """Each coordinate shifted or scaled, and rounded to two digits of its move."""
    old = centres[:, np.arange(_COUNT) % centres.shape[1]]
    how, far = np.split(_even(2 * len(old), 1 + generation * _COUNT), 2)
    steps = _STEPS[np.arange(_COUNT) % len(_STEPS)]
    shifted = old + far * steps * np.where(old == 0, 1, np.abs(old))
    new = np.where(how < 0.3, shifted, old * 10 ** (far * np.minimum(steps, 2)))
    size = np.minimum(np.abs(new - old), np.abs(new)) + 1e-300
    unit = 10 ** (np.floor(np.log10(size)) - 1)
    return np.asarray(np.round(new / unit) * unit)


class FeasiblePoints:
    """The first points are the tamest. Floats choose among them, and exact arithmetic confirms."""

    def __init__(self, symbols: Sequence[Expr], conditions: Sequence[Expr]) -> None:
        self._first = trial_values(symbols, conditions, 2)
        self.symbols = sorted(self._first[0], key=str)
        self._conditions = list(conditions)
        self._points = np.array([[float(v[s]) for v in self._first] for s in self.symbols])
        for generation in range(3):
            moved = _moved(self._points[:, :: 1 + self._points.shape[1] // 200], generation)
            self._points = np.hstack([self._points, moved[:, self._likely(moved, conditions)]])

    def _likely(self, points: Array, conditions: Sequence[Expr]) -> Mask:
        kept = np.full(points.shape[1], True)
        for condition in conditions:
            try:
                kept &= FloatFunction([condition], self.symbols)(points)[0].astype(bool)
            except Error:  # No float version; exact arithmetic will decide.
                continue
        return kept

    def _exact(self, index: int) -> Values:
        if index < len(self._first):
            return self._first[index]
        pairs = zip(self.symbols, self._points[:, index], strict=True)
        return {symbol: sympy.Rational(f"{value:.13g}") for symbol, value in pairs}

    def where(self, conditions: Sequence[Expr]) -> Iterator[Values]:
        """The points at which these further conditions hold, each well apart from the last."""
        likely, rejected = np.flatnonzero(self._likely(self._points, conditions)), 0
        stride = 1 + len(likely) // 60
        for index in np.concatenate([likely[start::stride] for start in range(stride)]):
            if self._fits(values := self._exact(int(index)), conditions):
                yield values
            elif (rejected := rejected + 1) > _MOST_REJECTED:
                return

    def _fits(self, values: Values, conditions: Sequence[Expr]) -> bool:
        try:
            wanted = (*self._conditions, *conditions)
            return all(evaluate(condition, values) == sympy.true for condition in wanted)
        except Error:
            return False

    def spread(self, count: int) -> Iterator[Values]:
        """Each point is the farthest from those before it, in the ranks of its coordinates."""
        ranks = self._points.argsort(axis=1).argsort(axis=1) / self._points.shape[1]
        is_moderate = (np.abs(ranks - 0.5) < 0.5 - _EXTREME).all(axis=0)
        distance = np.where(is_moderate, np.linalg.norm(ranks - ranks[:, :1], axis=0), 0)
        for _ in range(count):
            index = int(distance.argmax())
            distance = np.minimum(distance, np.linalg.norm(ranks - ranks[:, [index]], axis=0))
            if self._fits(values := self._exact(index), ()):
                yield values
