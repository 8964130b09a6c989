"""Sequences of increments, independent or not: Λ, and a way to step under any twist."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import sympy
from numpy.random import Generator
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.constants import is_finite, to_float, to_rational
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.formulas.printing import brief, notation
from lda.errors import Error, InputError, UnsupportedError
from lda.models.core.cumulant import Cumulant, written_interval
from lda.models.core.model import Model
from lda.models.variates.sampling import Frame, Frames, Sampler

State = NDArray[Any]
"""The state of each path, along the last axis."""
Quantity = tuple[str, str, object]
"""A key for JSON, a label for readers, and a value."""
_NEAR = 1000
"""Within so many standard deviations, an end of the support costs floats only three digits."""


class SumStepper(Protocol):
    """Draws sums of increments under one twist θ, in frames, with one row for each coordinate.

    Over k steps from state a to state b, their density against the untwisted increments is
    exp(θ·S − k·Λ(θ) + potential(b) − potential(a)).
    """

    def start(self, rng: Generator, size: int) -> State:
        """Initial states, whose law does not depend on the twist."""

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        """The states after `count` steps, and the sums (coordinate, path) of those steps."""

    def potential(self, state: State) -> Array | float:
        """The logarithm of the eigenfunction."""

    def cost(self, count: float) -> float:
        """About how many random numbers it takes to advance one path."""


class Stepper(SumStepper, Protocol):
    """A `SumStepper` that can advance repeatedly, and can report each step."""

    def path(self, rng: Generator, state: State, steps: int) -> tuple[State, Array]:
        """The states (step, path) and the increments (coordinate, step, path) of every step."""


@dataclass(frozen=True)
class IndependentStepper:
    """Independent increments: there is one state, and it never changes."""

    sampler: Sampler

    def start(self, rng: Generator, size: int) -> State:
        return np.zeros(size, dtype=np.int8)

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        return state, self.sampler(rng, count, len(state))

    def path(self, rng: Generator, state: State, steps: int) -> tuple[State, Array]:
        shape = steps, len(state)
        draws = self.sampler(rng, 1, steps * len(state))
        return np.broadcast_to(state, shape), draws.reshape(len(draws), *shape)

    def potential(self, state: State) -> float:
        return 0.0

    def cost(self, count: float) -> float:
        return self.sampler.cost(count)


@dataclass(frozen=True, eq=False)
class EndStateCorrection:
    """A change of measure that makes rare first and last states common, with its weight.

    It applies to every twist of a run whose paths may stop at any step. This one is the identity.
    """

    rarity: float = 1
    """About one path in so many may end in a state that carries much of the event."""

    def applied_to_start(self, stepper: Stepper) -> Stepper:
        """The stepper with only the law of its first state changed."""
        return stepper

    def applied(self, stepper: Stepper) -> Stepper:
        """The stepper under the whole change of measure."""
        return stepper

    def log_weight(self, first: State, last: State, steps: State | int) -> Array | float:
        return 0.0


class Increments(Model, Cumulant):
    """The terms of a sum. The theory needs only their Λ, and simulation only `stepper`."""

    independent = True
    twistable = True
    period = 1
    """The period of the chain that drives the increments."""

    @cached_property
    def cgf(self) -> Expr:
        self.require_distinct_names()
        return self._cgf()

    def _formulas(self) -> Iterator[tuple[str, str]]:
        with suppress(Error):  # Showing a law must not fail where only its Λ would.
            if self.dimension == 1:
                moments = ("mean", self.mean), ("variance", self.variance)
                yield from ((name, brief(m)) for name, m in moments if not m.has(sympy.nan))
            if self.independent and is_closed(self.cgf):
                yield "Λ(θ)", notation(self.cgf)
                if self.dimension == 1:
                    yield "finite for", written_interval(self.domain, "theta")

    def _twist_vector(self, theta: object) -> tuple[Expr, ...]:
        point = tuple(map(expression, as_list(theta)))
        if len(point) != self.dimension:
            raise InputError(
                f"A twist of {self} has {self.dimension} coordinate(s), but got {len(point)}."
            )
        return point

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        """Reasons to distrust the model itself under this twist, as sentences."""
        return []

    def end_state_caveat(
        self, theta: Sequence[Expr], optimal: Sequence[Expr], moment: Expr
    ) -> str | None:
        """A sentence, if the end states may dominate this moment of the estimator with twist θ.

        `optimal` is the twist whose mean is a dominating point of the event.
        """
        return None

    def drawable(self, theta: Sequence[Expr], count: int) -> tuple[Expr, ...]:
        """The twist with which to simulate so many steps, in place of this one."""
        return tuple(theta)

    def remarks(self) -> list[str]:
        """What a reader of any result should know about the model, as sentences."""
        return []

    def twisted_quantities(self, theta: Sequence[Expr]) -> list[Quantity]:
        """What a derivation shows of the twisted model, such as its eigenvector."""
        return []

    def overshoot(self, side: int) -> Expr:
        """A constant c ≥ 0 with side·(Sₖ − k·end) ≤ c for all k, at that end of the support."""
        return sympy.S.Zero

    def highest_lead(self, slope: Expr) -> Expr | None:
        """The supremum of Sₖ − k·slope over k ≥ 1, for a slope that is at least the upper end of
        the support. None if it is not known.
        """
        return self.support.high - slope if self.independent else None

    def has_regular_end(self, side: int) -> bool:
        """Whether the chance that the mean of n lies at that end behaves like massⁿ."""
        return True

    def period_at(self, x: Expr) -> int | None:
        """The least n, if any, along whose multiples probabilities at x do not oscillate."""
        atoms = self.support.atoms
        return atoms.period(x) if atoms else None

    def log_prefactor(self, theta: Sequence[Expr], power: int = 1) -> float | None:
        """The constant that the end states add to the log of this moment of the weights.

        For the first moment it is the limit of log E exp(θ·Sₙ) − n·Λ(θ). None means unknown.
        """
        return 0.0

    def end_state_correction(
        self, thetas: Sequence[Sequence[Expr]], span: float
    ) -> EndStateCorrection:
        """The correction for paths under these twists that stop after about `span` steps."""
        return EndStateCorrection()

    @cached_property
    def marginals(self) -> Sequence[Increments]:
        """The increments of each coordinate."""
        return [self._marginal(i) for i in range(self.dimension)] if self.dimension > 1 else [self]

    def _marginal(self, index: int) -> Increments:
        raise UnsupportedError(f"The coordinates of {self} are not available one by one.")

    def marginal(self, index: int) -> Increments:
        return self.marginals[index]

    def position(self, state: State) -> State:
        """The states of a stepper as plain numbers."""
        return state

    def sum_stepper(self, theta: Sequence[Expr], count: int) -> tuple[Sequence[Expr], SumStepper]:
        """The twist that stands for θ in a sum of this length, and the way to draw that sum."""
        twist = self.drawable(theta, count)
        return twist, self.stepper(twist, self.frames)

    def stepper(self, theta: Sequence[Expr], frames: Frames) -> Stepper:
        raise NotImplementedError

    @cached_property
    def origin(self) -> Expr:
        """The point from which draws are measured: an atom, a near end, or else the mean."""
        support = self.support
        if support.atoms and support.atoms.span is not None:
            return support.atoms.origin
        ends = [end for end in (support.low, support.high) if not end.is_infinite]
        if not is_finite(self.mean):
            return ends[0] if ends else sympy.S.Zero
        near = (end for end in ends if abs(to_rational(end - self.mean)) < _NEAR * self.spread)
        return next(near, self.mean)

    @cached_property
    def frames(self) -> Frames:
        """For each coordinate, an origin and a unit in which floats keep their digits."""
        return tuple(
            Frame(m.origin, (m.support.atoms and m.support.atoms.span) or m.spread)
            for m in self.marginals
        )

    def framed(self, theta: Sequence[Expr], cgf: Expr) -> tuple[Array, Expr]:
        """A twist and Λ at it, for increments that are measured in the frames."""
        pairs = list(zip(theta, self.frames, strict=True))
        slopes = np.array([to_float(t * frame.unit) for t, frame in pairs])
        return slopes, cgf - sum(t * frame.origin for t, frame in pairs)
