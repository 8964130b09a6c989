"""An experiment draws independent, unbiased estimates of a probability, as logarithms."""

import math
from collections.abc import Callable, Mapping, Sequence

from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array
from lda.models.core.increments import EndStateCorrection
from lda.problems.plans import Plan
from lda.simulation.tally import Tally

Details = dict[str, float | int | str | None]
_RARE_PATHS = 40
"""How often the rarest kind of path that matters must be expected, for a sound error bar."""
_FAR_BELOW = math.log(100)
"""Up to this far below Chernoff's bound, a probability is explained by ordinary overshoots."""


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

    correction = EndStateCorrection()
    """What the weighted paths rely on to reach the end states that matter."""

    @property
    def fewest(self) -> int:
        """Below this many samples, a small error bar is no reason to stop."""
        return math.ceil(_RARE_PATHS * self.correction.rarity)

    def __call__(self, rng: Generator, size: int) -> Array:
        """Log-weights, −∞ for a miss. Further rows, if any, are tallied for `remarks`."""
        raise NotImplementedError

    def summary(self, rows: tuple[Tally, ...]) -> tuple[Tally, ...]:
        """The tallies to report, of which the first is the estimate's. That is the first row's,
        unless the estimate is a function of the means of several rows.
        """
        return rows

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        """Warnings for the user, from the tally of each row."""
        return []

    def details(self, tallies: Sequence[Tally]) -> Details:
        """Further figures for the result, such as the estimate on a coarser grid."""
        return {}

    def hits(self, tallies: Sequence[Tally]) -> int:
        """How many paths reached the event."""
        return tallies[0].hits


def unseen_paths(log_bound: float, tally: Tally) -> list[str]:
    """A path that only just reaches a level weighs about as much as Chernoff's bound. Where rare,
    large steps set the twist, it may never draw such a path, though these carry much of the event.
    """
    excess = log_bound - tally.log_mean
    is_far = tally.hits and excess > _FAR_BELOW
    if not (is_far and excess > math.log(tally.count * tally.relative_error)):
        return []
    return [
        "The estimate may be too low. The twist suits rare, large steps or bursts, and seldom "
        "draws a path that reaches the level by ordinary ones. One such path could outweigh the "
        "error bar. Estimate the problem without the large steps too, or compare with plain."
    ]


Experiments = Mapping[type[Plan], Callable[..., Experiment]]
"""For each type of plan, the class or function that builds an experiment.

For a probability, it takes (problem, size, plan). For the plan's second moment E[1_A · L] it takes
(problem, size, probe, plan): paths are drawn by the probe, and L is the plan's likelihood ratio.
It travels to other processes by name, so it cannot be a lambda.
"""
