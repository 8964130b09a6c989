"""The keys that state a problem. Each is also a flag of the command.

This module imports no mathematics, so that the command can print its help at once.
"""

from dataclasses import dataclass

HELP = {
    "law": 'The law of a summand, such as "Normal(0, 1)".',
    "mean": 'The region for the sample mean, such as "x >= 1".',
    "sum": "The region for the sum itself, in place of the mean. Then n is 1 unless given.",
    "statistic": "A formula in x, or a list of them, applied to each draw.",
    "boundary": "The boundary to cross, as a formula in t.",
    "lower": "A boundary that is met from above. With boundary too, either may be met.",
    "horizon": "The last time for a crossing: a number, or inf for ruin.",
    "process": 'A Gaussian process, such as "FractionalBrownianMotion(0.6)".',
    "level": "The level B of a process's ruin problem, in place of n.",
    "scan": "The function g of a scan statistic, as a formula in x.",
    "window": 'The window of a scan, such as "[0.5, 4]".',
    "claims": "The law of a claim, for ruin.",
    "premium": "The premium per unit of time.",
    "loading": "The safety loading, in place of the premium.",
    "arrivals": "A Poisson rate of claims, or the law of their waiting times.",
    "queue": "The law of a queue's net input in one step.",
    "within": "The steps in which a queue is to overflow, or the time until ruin.",
    "assume": "Inequalities on the parameters that have no value.",
    "n": "The speed: the probability decays like exp(-n * rate).",
    "title": "A title for the output.",
}
COMMON = ("parameters", "assume", "n", "title")
"""The keys that every problem may have."""


@dataclass(frozen=True)
class Keys:
    """The keys of one class of problem. The `marker` tells it from the others."""

    marker: str
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    argument: str | None = None
    """The name of the marker in the constructor, if that is another."""
    alternatives: tuple[str, ...] = ()
    """Keys that state the event in place of the marker, or beside it."""

    @property
    def markers(self) -> tuple[str, ...]:
        return self.marker, *self.alternatives
