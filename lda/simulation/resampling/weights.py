"""The potential V = θ̂·S − t·Λ(θ̂) + log u(X), whose increments are the log-weights."""

from collections.abc import Callable

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.floats import Array, FloatFunction, Indices
from lda.calculus.integration.piece import X
from lda.errors import InputError
from lda.models.core.increments import EndStateCorrection, Increments, State, Stepper
from lda.models.markov.h_transform import LAST_STEPS, backward_recursion
from lda.models.markov.stepping import ChainStepper
from lda.problems.resampling import Drift, Particles

_MOST_WORK = 2e8
_MOST_AXES = 3
_PRODUCTS = 1 << 18


class RunningTwist:
    """θ̂ = argmax θ·x − Λ(θ) over the plan's twists, for all particles at once.

    The argmax is tabulated beforehand, on a grid that squeezes all of space into a cube.
    """

    def __init__(self, plan: Particles) -> None:
        self._twists, self._cgfs = plan.twists, plan.cgfs
        count, axes = plan.twists.shape
        low, high = plan.means.min(axis=0)[:, None], plan.means.max(axis=0)[:, None]
        self._centre, self._radius = (low + high) / 2, np.where(high > low, (high - low) / 2, 1)
        wanted = 8192 if axes == 1 else 8 * count ** (1 / axes)
        self._cells = int(min(wanted, (_MOST_WORK / count) ** (1 / axes)))
        self._table = None
        if axes <= _MOST_AXES:
            squeezed = (np.indices([self._cells] * axes).reshape(axes, -1) + 0.5) * 2
            squeezed = squeezed / self._cells - 1
            self._table = self._best(self._centre + self._radius * squeezed / (1 - abs(squeezed)))

    def _best(self, means: Array) -> Indices:
        parts = np.array_split(means.T, 1 + means.shape[1] * len(self._cgfs) // _PRODUCTS)
        return np.concatenate([(p @ self._twists.T - self._cgfs).argmax(axis=1) for p in parts])

    def __call__(self, step: int, sums: Array) -> Indices:
        if self._table is None:
            return self._best(sums / step)
        squeezed = sums - step * self._centre
        squeezed /= np.abs(squeezed) + step * self._radius
        squeezed += 1
        squeezed *= self._cells / 2 * (1 - 1e-12)
        cell, *others = squeezed.astype(np.intp)
        for other in others:
            cell = cell * self._cells + other
        found: Indices = self._table.take(cell, mode="clip")
        return found


def _log_drift(drift: Drift, law: Increments) -> Callable[[State], Array]:
    formula = FloatFunction([drift], [X]) if isinstance(drift, Expr) else None

    def log_drift(state: State) -> Array:
        position = law.position(state)
        if formula and position.ndim > 1:
            raise InputError("A state with several coordinates needs drift as a Python function.")
        values = formula([position.astype(float)])[0] if formula else drift(position)
        values = np.asarray(values, dtype=float)
        if values.shape != position.shape[:1] or not 0 < values.min() <= values.max() < np.inf:
            raise InputError(
                "The drift function must give one positive, finite number for each state that "
                "the chain visits. Correct it, or leave it out to use the eigenfunction."
            )
        return np.log(values)

    return log_drift


def _log_outlook(
    stepper: Stepper, end: int | None, correction: EndStateCorrection
) -> Callable[[int, State], Array | float]:
    """log u at a step and a state."""
    if end is None or not isinstance(stepper, ChainStepper):
        corrected = correction.applied(stepper)
        return lambda step, state: corrected.potential(state)
    logs = backward_recursion(stepper, min(end, LAST_STEPS))[0]
    tables = stepper.potentials + np.array(logs)
    return lambda step, state: tables[min(end - step, len(tables) - 1)].take(state)


class Potential:
    """Chan and Lai's (3.9) and (3.46) with one twist, (3.20) with many, and (3.52) with u."""

    def __init__(
        self, plan: Particles, law: Increments, end: int | None, correction: EndStateCorrection
    ) -> None:
        """If only the sum at step `end` counts, a chain's u fades as that step nears."""
        self._slopes, self._cgfs = np.ascontiguousarray(plan.twists.T), plan.cgfs
        self._running = RunningTwist(plan) if len(plan.cgfs) > 1 else None
        self._drift = None if plan.drift is None else _log_drift(plan.drift, law)
        self._anchors = [
            _log_outlook(law.stepper(t, law.frames), end, correction) for t in plan.anchors
        ]
        self._powers = [] if plan.powers is None else list(np.ascontiguousarray(plan.powers.T))

    def __call__(self, step: int, state: State, sums: Array) -> Array:
        chosen = self._running(step, sums) if self._running else 0
        value: Array = self._slopes[0].take(chosen) * sums[0]
        for slopes, row in zip(self._slopes[1:], sums[1:], strict=True):
            value += slopes.take(chosen) * row
        value -= (step * self._cgfs).take(chosen)
        for anchor, powers in zip(self._anchors, self._powers, strict=True):
            value += powers.take(chosen) * anchor(step, state)
        if self._drift:
            value += self._drift(state)
        return value
