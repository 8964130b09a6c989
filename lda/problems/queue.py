"""The event that a queue is long in its steady state, or overflows within so many steps."""

import math
from dataclasses import dataclass
from typing import Unpack

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.formulas.printing import notation
from lda.errors import InputError, UnsupportedError
from lda.models.catalogue import as_model
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.models.markov.additive import Markov
from lda.models.markov.reversal import stationary
from lda.problems.keys import Keys
from lda.problems.plans import Plan
from lda.problems.problem import Common, with_statistic
from lda.problems.windows import LevelCrossing


class Queue(LevelCrossing):
    """Qₖ = max(Qₖ₋₁ + Xₖ, 0), from Q₀ = 0, is at least n in its steady state.

    The law is that of the net input X: what arrives in a step, less what can be served.

    >>> Queue("Poisson(0.8) - 1").event
    'the queue is at least n in its steady state'

    With `within`, the event is that Q reaches n in so many steps. That is also the false alarm of
    a CUSUM chart, and a high local score in a sequence.

    >>> Queue("Normal(-0.5, 1)", within=1000, n=15).event
    'the queue reaches 15 within 1000 steps'
    """

    keys = Keys("queue", optional=("within", "statistic"), argument="law")

    def __init__(
        self,
        law: object,
        *,
        within: object = None,
        statistic: object = None,
        **common: Unpack[Common],
    ) -> None:
        stated = as_model(law)
        if not isinstance(stated, Law | Markov):
            raise UnsupportedError(
                f"The net input of a queue is a law or a finite Markov chain, not {stated}."
            )
        model = with_statistic(stated, statistic)
        assert isinstance(model, Increments)
        if model.dimension > 1:
            raise InputError(f"The net input of a queue is one number, but {model} is a vector.")
        super().__init__(stationary(model) if within is None else model, 1, oo, **common)
        self._stated = {"queue": stated}
        if statistic is not None:
            self._stated["statistic"] = [expression(g, "A statistic") for g in as_list(statistic)]
        self._state_within(within)

    @property
    def event(self) -> str:
        if self.within is None:
            return "the queue is at least n in its steady state"
        return f"the queue reaches {notation(self.n or 'n')} within {notation(self.within)} steps"


@dataclass(frozen=True, eq=False)
class Switch:
    """At a random step, one of these twists takes over until the queue overflows."""

    twists: tuple[Expr, ...]
    weights: tuple[float, ...]
    chances: Array
    """Of each cell of steps, in which the step is uniform. The last cell lies beyond the run."""
    bits: int
    """A cell has 2^bits steps."""
    span: float
    """About how many steps a twist lasts."""


@dataclass(frozen=True)
class Extrapolation:
    """From step `settled` on, a queue that has not overflowed does so at one rate in each step."""

    settled: int
    within: int
    log_left_out: float
    """A bound on the chance that a given step starts an overflow that takes longer than that."""


@dataclass(frozen=True)
class Overflows(Plan):
    """Run a queue from empty, under one twist before it overflows and another after."""

    steps: int
    typical: float
    """About how many steps one path takes."""
    before: Expr = ZERO
    after: Expr = ZERO
    switch: Switch | None = None
    extrapolation: Extrapolation | None = None
    log_bound: float = -math.inf
    """Chernoff's bound on an overflow from one start, in the likeliest number of steps."""
