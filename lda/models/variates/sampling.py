"""Samplers of sums of independent draws, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from sympy import Expr

from lda.calculus.arithmetic.balls import precision
from lda.calculus.arithmetic.constants import tight_ball, to_float
from lda.calculus.arithmetic.floats import Array, Indices

Counts = int | NDArray[np.int64]
CHUNK = 1 << 16


@dataclass(frozen=True)
class Frame:
    """Samplers return (X − origin)/unit.

    The subtraction is done in exact arithmetic, so Normal(1e9, 1e-6) loses no digits, and atoms
    land on whole numbers, whose sums are exact.
    """

    origin: Expr
    unit: Expr

    def __call__(self, value: Expr) -> Expr:
        return value if value.is_infinite else (value - self.origin) / self.unit

    @property
    def is_far(self) -> bool:
        """Whether the origin is so many units from 0 that a polynomial's terms cancel in floats."""
        return abs(to_float(self.origin / self.unit)) > 1e3


Frames = tuple[Frame, ...]


class Sampler(Protocol):
    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        """`size` sums of `count` draws each, as one row for each coordinate."""

    def cost(self, count: float) -> float:
        """About how many random numbers one such sum takes."""


@dataclass(frozen=True)
class Direct:
    """A sum that is drawn at once from its own law, as shift·count + factor·draw."""

    draw: Callable[[Generator, Counts, int], ArrayLike]
    shift: float
    factor: float

    @classmethod
    def of(
        cls, draw: Callable[..., ArrayLike], location: Expr, scale: Expr, frame: Frame
    ) -> Direct:
        return cls(draw, to_float(frame(location)), to_float(scale / frame.unit))

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        sums = np.asarray(self.draw(rng, count, size), dtype=float)
        if self.factor != 1:
            sums *= self.factor
        if self.shift:
            sums += self.shift * count
        return sums[None]

    def cost(self, count: float) -> float:
        return 1


@dataclass(frozen=True)
class Termwise:
    """A sum that has to be added up draw by draw."""

    draw: Callable[[Generator, int], Array]
    dimension: int

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        if isinstance(count, int) and (count == 1 or (count and size >= CHUNK // 8)):
            total = self.draw(rng, size)
            for _ in range(count - 1):
                total += self.draw(rng, size)
            return total
        ends = np.cumsum(np.broadcast_to(count, size))
        starts = ends - count
        live = np.flatnonzero(ends > starts)
        starts, ends = starts[live], ends[live]
        sums = np.zeros((self.dimension, size))
        for first in range(0, int(ends[-1]) if len(live) else 0, CHUNK):
            last = min(first + CHUNK, int(ends[-1]))
            owners = slice(np.searchsorted(ends, first, "right"), np.searchsorted(starts, last))
            cuts = np.maximum(starts[owners] - first, 0)
            sums[:, live[owners]] += np.add.reduceat(self.draw(rng, last - first), cuts, axis=1)
        return sums

    def cost(self, count: float) -> float:
        return 4 * count


@dataclass(frozen=True)
class Added:
    terms: Sequence[Sampler]

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        total = self.terms[0](rng, count, size)
        for term in self.terms[1:]:
            total += term(rng, count, size)
        return total

    def cost(self, count: float) -> float:
        return sum(term.cost(count) for term in self.terms)


@dataclass(frozen=True)
class Atoms:
    """Finitely many points: a long sum needs only how often each one came up."""

    values: Array
    probabilities: Array

    @cached_property
    def _tables(self) -> tuple[Array, Indices]:
        """The distribution function, and the first point that each slice of (0, 1) can give."""
        steps = np.append(np.cumsum(self.probabilities[:-1]), np.inf)
        slices = 1 << min(22, max(10, len(steps).bit_length() + 2))
        return steps, steps.searchsorted(np.arange(slices) / slices, "right")

    def draw(self, rng: Generator, size: int) -> Array:
        steps, guide = self._tables
        uniforms = rng.random(size)
        chosen = guide[(uniforms * len(guide)).astype(np.intp)]
        further = np.flatnonzero(steps[chosen] <= uniforms)
        chosen[further] = steps.searchsorted(uniforms[further], "right")
        return self.values.take(chosen, axis=1)

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        kinds = len(self.probabilities)
        if np.mean(count) < kinds:
            return Termwise(self.draw, len(self.values))(rng, count, size)
        counts = np.broadcast_to(count, size)
        rows = max(1, 4 * CHUNK // kinds)
        parts = [
            self.values @ rng.multinomial(counts[i : i + rows], self.probabilities).T
            for i in range(0, size, rows)
        ]
        return np.concatenate(parts, axis=1)

    def cost(self, count: float) -> float:
        return 2 * min(count, len(self.probabilities))


@dataclass(frozen=True)
class Mixed:
    """Split each sum's draws among the components, and let each add up its own."""

    components: Sequence[Sampler]
    weights: Array
    dimension: int

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        sums = np.zeros((self.dimension, size))
        if isinstance(count, int) and count == 1:
            chosen = np.cumsum(self.weights[:-1]).searchsorted(rng.random(size), "right")
            for i, component in enumerate(self.components):
                mine = np.flatnonzero(chosen == i)
                if len(mine):
                    sums[:, mine] = component(rng, 1, len(mine))
            return sums
        shares = rng.multinomial(count, self.weights, size)
        for component, share in zip(self.components, shares.T, strict=True):
            mine = np.flatnonzero(share)
            if len(mine):
                sums[:, mine] += component(rng, share[mine], len(mine))
        return sums

    def cost(self, count: float) -> float:
        shares = zip(self.components, self.weights.tolist(), strict=True)
        return float(sum(2 + component.cost(count * weight) for component, weight in shares))


@dataclass(frozen=True)
class Compounded:
    counts: Sampler
    summands: Sampler
    mean_count: float
    shift: Array

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        terms = np.rint(self.counts(rng, count, size)[0]).astype(np.int64)
        sums = np.zeros((len(self.shift), size))
        live = np.flatnonzero(terms)
        if len(live):
            sums[:, live] = self.summands(rng, terms[live], len(live))
        return sums + self.shift[:, None] * count

    def cost(self, count: float) -> float:
        return self.counts.cost(count) + self.summands.cost(count * self.mean_count)


def shares(weights: Sequence[Expr]) -> Array:
    """Exact weights as float probabilities."""
    balls = [tight_ball(weight, 54) for weight in weights]
    with precision(64):
        total = sum(balls)
        probabilities: Array = np.array([max(float(weight / total), 0) for weight in balls])
    return probabilities / float(probabilities.sum())
