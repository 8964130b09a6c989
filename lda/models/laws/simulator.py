"""Increments that a user's own Python function draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import notation
from lda.errors import InputError, UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments, State, Stepper
from lda.models.core.model import POSITIVE, Value
from lda.models.core.support import Lattice, Support
from lda.models.laws.custom import CGF
from lda.models.variates.sampling import Frames

_OFF_LATTICE = 1e-6
"""An increment further than this share of the span from a multiple of it is not just rounded."""


@dataclass(frozen=True)
class SimulatorStepper:
    """The user's functions see one row for each path; the samplers keep paths on the last axis."""

    step: Callable[..., Any]
    first: Any
    origin: float
    unit: float
    on_lattice: bool

    def start(self, rng: Generator, size: int) -> State:
        if not callable(self.first):
            first = np.asarray(0 if self.first is None else self.first)
            return np.repeat(first[..., None], size, axis=-1)
        states = np.asarray(self.first(rng, size))
        if states.shape[:1] != (size,):
            raise InputError(f"start(rng, {size}) must return {size} states, not {states.shape}.")
        return np.moveaxis(states, 0, -1)

    def _step(self, rng: Generator, state: State) -> tuple[State, Array]:
        size = state.shape[-1]
        if self.first is None:
            return state, self._framed(self.step(rng, size), size)
        found = self.step(rng, np.moveaxis(state, -1, 0).copy())
        if not (isinstance(found, tuple) and len(found) == 2 and np.shape(found[0])[:1] == (size,)):
            raise InputError("step(rng, states) must return the new states and their increments.")
        return np.moveaxis(np.asarray(found[0]), 0, -1), self._framed(found[1], size)

    def _framed(self, draws: Any, size: int) -> Array:
        framed: Array = (np.asarray(draws, dtype=float) - self.origin) / self.unit
        if framed.shape != (size,) or not np.isfinite(framed).all():
            raise InputError(
                f"The step function must return one finite increment for each of its {size} "
                f"paths, but returned an array of shape {framed.shape} or a value such as nan."
            )
        if not self.on_lattice:
            return framed
        whole: Array = np.rint(framed)
        if np.abs(framed - whole).max() > _OFF_LATTICE:
            raise InputError("An increment is not a multiple of span. Correct span, or drop it.")
        return whole

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        sums = np.zeros((1, state.shape[-1]))
        for _ in range(count):
            state, increments = self._step(rng, state)
            sums += increments
        return state, sums

    def path(self, rng: Generator, state: State, steps: int) -> tuple[State, Array]:
        if state.ndim > 1:
            raise UnsupportedError("A state with several coordinates needs the scheme resampling.")
        rows = []
        for _ in range(steps):
            rows.append(self._step(rng, state))
            state = rows[-1][0]
        states, increments = map(np.array, zip(*rows, strict=True))
        return states, increments[None]

    def potential(self, state: State) -> float:
        return 0.0

    def cost(self, count: float) -> float:
        return 4 * count


class Simulator(Increments):
    """Your own step function, with its Λ: a formula in theta that holds between low and high.

    `step(rng, size)` returns so many independent increments. With a `start`, which is a state or a
    function start(rng, size), `step(rng, states)` returns the new states and their increments. If
    all increments are whole multiples of `span`, say so, and ties are decided exactly. It cannot
    be twisted, so it is simulated by resampling, which stays unbiased even if Λ is wrong.

    >>> Simulator(lambda rng, size: rng.gamma(2, size=size), "-2*log(1 - theta)", high=1).mean
    2
    """

    _bound = frozenset({THETA})
    twistable = False

    def __init__(
        self,
        step: Callable[..., Any],
        cgf: Value,
        low: Value = -oo,
        high: Value = oo,
        *,
        start: Any = None,
        span: Value | None = None,
    ) -> None:
        if not callable(step):
            raise InputError(f"step must be a Python function, but it is {step!r}.")
        if callable(cgf) and not isinstance(cgf, sympy.Basic):
            raise InputError('Give Λ as a formula in theta, such as "theta**2/2", not a function.')
        self.step, self.start, self.law = step, start, CGF(cgf, low, high)
        self.independent = start is None
        formula, low, high = map(expression, (cgf, low, high))
        kept = start if start is None or callable(start) else _frozen(start)
        self._arguments.update(step=step, cgf=formula, low=low, high=high, start=kept)
        self.span = None if span is None else self._parameter("span", span, POSITIVE)

    def __repr__(self) -> str:
        name = getattr(self.step, "__name__", type(self.step).__name__)
        ends = f"low={notation(self.law.low)}, high={notation(self.law.high)}"
        return f'Simulator({name}, "{notation(self.law.formula)}", {ends})'

    def _cgf(self) -> Expr:
        return self.law.cgf

    def _domain(self) -> Interval:
        return self.law.domain

    def _moments(self) -> tuple[Expr, Expr]:
        return self.law.mean, self.law.variance

    def _support(self) -> Support:
        if self.span is None:
            return self.law.support
        return replace(self.law.support, atoms=Lattice(ZERO, self.span), discrete=True)

    def _edge_mean(self, side: int) -> Expr:
        return self.law.mean_at(self.domain.end(side))

    def position(self, state: State) -> State:
        return np.moveaxis(state, -1, 0)

    def stepper(self, theta: Sequence[Expr], frames: Frames) -> Stepper:
        if any(theta):
            raise UnsupportedError("A Simulator cannot be twisted. Use the scheme resampling.")
        origin, unit = to_float(frames[0].origin), to_float(frames[0].unit)
        return SimulatorStepper(self.step, self.start, origin, unit, self.span is not None)


def _frozen(state: Any) -> Any:
    """As nested tuples, which can be compared."""
    return tuple(map(_frozen, state)) if np.ndim(state) else state
