"""The large deviations of a queue, as those of the walk of its net inputs.

The steady queue is the maximum of the walk of past inputs, and reversing time does
not change Λ. Within N steps, the queue overflows if that walk rises by n from any of N starts. So
its probability is at most N times the walk's, and for a fixed ratio N/n the rates are the same.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, greatest, order, to_float
from lda.calculus.formulas.printing import brief
from lda.models.markov.reversal import stationary
from lda.problems.boundary import whole_part
from lda.problems.plans import Size
from lda.problems.queue import Queue
from lda.problems.schemes import Scheme, TwistMixture
from lda.theory.efficiency import Judgement, Step
from lda.theory.walks.study import WalkStudy
from lda.theory.walks.windows import switch_steps, window_note

_COARSE = 1.0
"""If whole steps raise Chernoff's exponent by more than this, the limiting twist suits them ill."""
_FEW_OVERFLOWS = 6
"""A rate is fitted only where the window holds at most about exp(−this) overflows."""


class QueueStudy(WalkStudy):
    """What the steady state and a window share."""

    problem: Queue

    def _notes(self) -> list[str]:
        notes = [*self._stability(), *self._event_notes()]
        return notes if self.rate in (0, oo) else [*notes, *super()._notes()]

    def _event_notes(self) -> Iterator[str]:
        raise NotImplementedError

    @cached_property
    def _highest(self) -> Expr:
        """If no cycle of inputs raises the queue, a run of a few steps still may."""
        model = stationary(self.model)
        if order(model.support.high, ZERO) > 0:
            return oo
        lead = model.highest_lead(ZERO)
        return model.overshoot(1) if lead is None else greatest(lead, ZERO)

    def _stability(self) -> Iterator[str]:
        mean = self.model.mean
        if self._highest != oo:
            yield f"The queue never exceeds {brief(self._highest)}."
        elif (drift := order(mean, ZERO)) >= 0:
            cause = f"{brief(mean)}, so it grows" if drift else "0, so it wanders"
            yield f"The queue is unstable: its mean net input is {cause} beyond every level."

    def steps(self) -> list[Step]:
        if self.rate in (0, oo):
            return []
        length = Step("time_to_overflow", "Steps from empty to overflow, over n", self.passage.at)
        if self.passage.at == 0:
            return [length]
        return [length, Step("overflow_input", "Mean net input on the way", self._velocity)]

    def is_impossible(self, size: Size) -> bool:
        """A chain may outrun its fastest cycle, from any state in which the queue was empty."""
        horizon, support = self.problem.horizon, self.model.support
        if self._highest != oo and order(size.n, self._highest) > 0:
            return True
        if horizon == oo:
            return False
        if (steps := whole_part(horizon * size.n)[0]) == 0:
            return True
        lead = stationary(self.model).overshoot(1)
        side = order(size.n, lead + steps * greatest(support.high, ZERO))
        return side > 0 or (side == 0 and lead == 0 and support.high_mass == 0)

    def is_coarse(self, size: Size) -> bool:
        """Whether the overflow takes so few steps that each should have its own twist."""
        profile = self.profile(size)
        return not profile.is_empty and profile.best - to_float(size.n * self.rate) > _COARSE


class SteadyQueue(QueueStudy):
    def _event_notes(self) -> Iterator[str]:
        if self.is_certain:
            yield (
                "It has no steady state, and P(Q ≥ n) tends to 1 at every level. For the chance "
                "of overflow in a given number of steps, give within."
            )
        elif self.rate != oo:
            yield (
                "The steady queue is the maximum of the walk of past inputs, latest first. "
                "Each scheme samples that walk."
            )
        if not self.model.independent:
            yield "The chain is taken in its stationary law, whatever its start, and run backwards."

    def steps(self) -> list[Step]:
        return [*super().steps(), *self._lundberg()] if self.rate not in (0, oo) else []

    def default_scheme(self, size: Size) -> Scheme:
        is_coarse = self.rate not in (0, oo) and self.is_coarse(size)
        return TwistMixture() if is_coarse else super().default_scheme(size)

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        return [*self._stability()] if self.is_certain else super().warnings(scheme, size)


class QueueWindow(QueueStudy):
    preferred: ClassVar[list[str]] = ["mixture"]
    """Even where twisting the whole run is efficient, its cost grows with the window."""

    def _event_notes(self) -> Iterator[str]:
        if self.rate == 0:
            yield f"Overflow is not rare: the mean input takes {brief(self.time)}·n steps to it."
        elif self.rate != oo:
            yield window_note(self, "overflow")
            if self.time != self.problem.horizon:
                yield (
                    "An overflow can start at any step, so the probability is nearly proportional "
                    "to within until it nears 1. The rate does not show that factor."
                )
        elif order(self.model.support.high, ZERO) > 0:
            least = brief(1 / self.model.support.high)
            yield f"The window is too short: for a large n, an overflow needs {least}·n steps."

    def steps(self) -> list[Step]:
        return [*super().steps(), *switch_steps(self)] if self.rate not in (0, oo) else []

    def default_scheme(self, size: Size) -> Scheme:
        return self.recommended

    def settled(self, judgement: Judgement) -> float:
        first, rate = super().settled(judgement), to_float(self.rate)
        if not rate or self.time == self.problem.horizon:
            return first
        starts = to_float(self.problem.horizon) * first
        return max(first, (math.log(starts) + _FEW_OVERFLOWS) / rate)
