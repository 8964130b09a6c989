"""Stepping many paths at once until each one stops, in memory that is free of the step count."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from lda.calculus.arithmetic.floats import Array, Mask
from lda.models.core.increments import State, Stepper

Rule = Callable[[int, Array], Mask]
"""Given the number of the first step and the sums (coordinate, step, path): where to stop."""

_DRAWS = 1 << 17
"""So many floats fit the processor's cache, and keep threads from waiting on each other."""
_FEWEST_DRAWS = 1 << 12
_LONGEST_CHUNK = 1 << 14
_FEW_ROWS = 16
_CROWDED = 0.95
"""While this share of the paths still run, dropping the others costs more than stepping them."""
_WIDE = 128
"""From this many paths on, adding row to row beats NumPy's cumulative sum."""


@dataclass
class Paths:
    """Where each path stands. Sums are in frames, with one row for each coordinate."""

    state: State
    sums: Array
    steps: NDArray[np.int64]
    stopped: Mask

    @classmethod
    def start(cls, rng: Generator, stepper: Stepper, size: int, dimension: int = 1) -> Paths:
        steps, stopped = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=bool)
        return cls(stepper.start(rng, size), np.zeros((dimension, size)), steps, stopped)

    def copy(self) -> Paths:
        return Paths(self.state.copy(), self.sums.copy(), self.steps.copy(), self.stopped.copy())


def carry(rng: Generator, stepper: Stepper, paths: Paths, chosen: Mask, until: int) -> None:
    """Take the chosen paths to step `until` without looking at them on the way."""
    owed = np.where(chosen, until - paths.steps, 0)
    most = int(owed.max())
    if most <= 0:
        return
    if most == owed.min():
        paths.state, sums = stepper.advance(rng, paths.state, most)
        paths.sums += sums
    else:
        alike = most == owed[chosen].min()
        for count in [most] if alike else [1 << bit for bit in range(most.bit_length())]:
            mine = np.flatnonzero(owed if alike else owed & count)
            if len(mine):
                paths.state[mine], sums = stepper.advance(rng, paths.state[mine], count)
                paths.sums[:, mine] += sums
    paths.steps += owed


def accumulate(values: Array, start: Array, combine: np.ufunc = np.add) -> None:
    """Turn values (coordinate, step, path) into their running sums, or minima, from a start."""
    combine(values[:, 0], start, out=values[:, 0])
    if values.shape[2] < _WIDE:
        combine.accumulate(values, axis=1, out=values)
        return
    for rows in values:
        previous = rows[0]
        for row in rows[1:]:
            previous = combine(row, previous, out=row)


def chunk_length(done: int, paths: int) -> int:
    """Draws beyond a path's stop are wasted, so chunks lengthen only as the walk does."""
    worthwhile = min(max(8, done // 4, _FEWEST_DRAWS // paths), _LONGEST_CHUNK)
    return min(worthwhile, max(_DRAWS // paths, 4))


def monitor(
    rng: Generator, stepper: Stepper, paths: Paths, rule: Rule, first: int, last: int
) -> None:
    """Take the running paths from step first − 1 to step last, or until the rule stops them."""
    live = np.flatnonzero(~paths.stopped)
    state, sums, step = paths.state[live], paths.sums[:, live], first
    running, left = np.ones(len(live), dtype=bool), len(live)
    while left and step <= last:
        count = min(last - step + 1, chunk_length(step - first, len(live)))
        states, walked = stepper.path(rng, state, count)
        accumulate(walked, sums)
        reached = rule(step, walked)
        state, sums = states[-1], walked[:, -1]
        if len(columns := np.flatnonzero(reached.any(axis=0) & running)):
            rows, mine = _first_rows(reached.take(columns, axis=1)), live[columns]
            paths.state[mine], paths.steps[mine] = states[rows, columns], step + rows
            for own, values in zip(paths.sums, walked, strict=True):
                own[mine] = values.ravel().take(rows * len(live) + columns)
            paths.stopped[mine], running[columns], left = True, False, left - len(columns)
        step += count
        if left < _CROWDED * len(live) or step > last:
            kept = np.flatnonzero(running)
            live, state, sums = live.take(kept), state[kept], sums.take(kept, axis=1)
            running = np.ones(left, dtype=bool)
    if left:
        paths.state[live], paths.sums[:, live], paths.steps[live] = state, sums, last


def _first_rows(reached: Mask) -> NDArray[np.int64]:
    """Of each column, the first row that is true. NumPy's argmax is slow over a few long rows."""
    if len(reached) > _FEW_ROWS:
        return np.asarray(reached.argmax(axis=0))
    ranks = np.arange(len(reached), 0, -1, dtype=np.uint8)[:, None]
    return np.asarray(len(reached) - (reached * ranks).max(axis=0).astype(np.int64))


def walk(
    rng: Generator,
    stepper: Stepper,
    paths: Paths,
    rule: Rule,
    ranges: Sequence[tuple[int, int]],
    span: tuple[int, int],
) -> None:
    """Take the running paths from one step to another, under the rule inside the ranges."""
    start, until = span
    for low, high in ranges:
        first, last = max(low, start + 1), min(high, until)
        if first <= last and not paths.stopped.all():
            carry(rng, stepper, paths, ~paths.stopped, first - 1)
            monitor(rng, stepper, paths, rule, first, last)
    if ranges and until < ranges[-1][1]:
        carry(rng, stepper, paths, ~paths.stopped, until)
