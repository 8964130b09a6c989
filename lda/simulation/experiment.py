"""An experiment draws independent, unbiased estimates of a probability, as logarithms."""

import math
from collections.abc import Sequence
from functools import singledispatch

from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array
from lda.errors import UnsupportedError
from lda.models.core.increments import Guard
from lda.problems.plans import Plan, Size
from lda.problems.problem import Problem
from lda.simulation.tally import Tally

_SIGHTINGS = 40


class Experiment:
    """Threads share one experiment, so a call changes nothing in it and does no SymPy work."""

    cost: float = 1
    """About how many random numbers one sample takes. It sets the size of a block."""
    width: int = 1
    """How many floats one sample holds at a time. It bounds the memory of a block."""
    paths: int = 1
    """How many paths stand behind one sample: more than 1 for a group of particles."""
    log_heaviest: float = -math.inf
    """A log-weight that hits are known to reach, however seldom. It keeps the error bar honest."""

    guard = Guard()
    """What the weighted paths rely on to reach the end states that matter."""

    @property
    def fewest(self) -> int:
        """Below this many samples, a small error bar is no reason to stop."""
        return math.ceil(_SIGHTINGS * self.guard.rarity)

    def __call__(self, rng: Generator, size: int) -> Array:
        """Log-weights, −∞ for a miss. Further rows, if any, are tallied for `remarks`."""
        raise NotImplementedError

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        """Warnings for the user, from the tally of each row."""
        return []

    def details(self, tallies: Sequence[Tally]) -> dict[str, float | int | str | None]:
        """Further figures for the result, such as the estimate on a coarser grid."""
        return {}

    def hits(self, tallies: Sequence[Tally]) -> int:
        """How many paths reached the event."""
        return tallies[0].hits


@singledispatch
def experiment(plan: Plan, problem: Problem, size: Size) -> Experiment:
    """The experiment that runs a plan."""
    raise UnsupportedError(f"{type(plan).__name__} cannot be simulated. Choose another scheme.")


@singledispatch
def audit(plan: Plan, probe: Plan, problem: Problem, size: Size) -> Experiment:
    """An experiment whose mean is the plan's second moment, E[1_A · L] under the original law.

    It draws paths by the probe, and evaluates L with the plan's own weight code.
    """
    raise UnsupportedError(f"The second moment of {type(plan).__name__} cannot be probed.")
