"""The steps of the particles: the model's own, or those of a proposal (Chan and Lai's Q̃)."""

import numpy as np
import sympy
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array
from lda.models.core.increments import (
    EndStateCorrection,
    Increments,
    IndependentStepper,
    State,
    Stepper,
)
from lda.models.proposals.chains import RivalChain
from lda.models.proposals.vector_ratio import Factor, WeightedProduct, log_ratios
from lda.problems.resampling import Particles


class OwnSteps:
    """Untwisted steps, from a start that is flattened if the chain needs that."""

    def __init__(self, law: Increments, plan: Particles, last: int) -> None:
        self.stepper = law.stepper([sympy.S.Zero] * law.dimension, law.frames)
        self.correction = law.end_state_correction(plan.anchors, last)
        self._opening = self.correction.applied_to_start(self.stepper)

    def start(self, rng: Generator, size: int) -> tuple[State, Array | float]:
        """The first states, and their log(p/q)."""
        state = self._opening.start(rng, size)
        return state, self.correction.log_weight(state, state, 0)

    def advance(self, rng: Generator, state: State) -> tuple[State, Array, Array | None]:
        """The next states, the increments, and their log(p/q) unless q is p."""
        return *self.stepper.advance(rng, state, 1), None


class ProposedSteps:
    """As `OwnSteps`, under a proposal."""

    correction = EndStateCorrection()

    def __init__(self, law: Increments, parts: list[Factor]) -> None:
        self.stepper: Stepper
        if isinstance(parts[0], RivalChain):
            paths = parts[0].weighted(law.frames)
            self.stepper, self._first = paths.stepper, log_ratios(paths.first)
        else:
            self.stepper = IndependentStepper(WeightedProduct(parts, law.frames))
            self._first = np.zeros(1)

    def start(self, rng: Generator, size: int) -> tuple[State, Array | float]:
        state = self.stepper.start(rng, size)
        return state, self._first.take(state)

    def advance(self, rng: Generator, state: State) -> tuple[State, Array, Array | None]:
        state, rows = self.stepper.advance(rng, state, 1)
        return state, rows[:-2], log_ratios(rows)
