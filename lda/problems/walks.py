"""Plans for a walk that is to cross a boundary."""

import math
from dataclasses import dataclass

import sympy
from sympy import Expr

from lda.problems.plans import Plan


@dataclass(frozen=True)
class Phase:
    """The twist of the steps up to number `until`, before the path has crossed and after."""

    until: float
    before: Expr
    after: Expr = sympy.S.Zero


Schedule = tuple[Phase, ...]
"""The twists of one path, as phases in order. Steps beyond the last one are not twisted."""


@dataclass(frozen=True)
class Monitoring:
    """The steps at which paths are compared with the boundary, as inclusive ranges."""

    ranges: tuple[tuple[int, int], ...]
    log_left_out: float | None = -math.inf
    """A bound on the probability of crossing at any other step; None if there is none."""
    typical: float = 1
    """About how many steps one path takes."""
    span: float = 0
    """A number of steps s for which exp(step/s) adds little to the variance; 0 means `last`."""
    log_bound: float = -math.inf
    """Chernoff's bound on a crossing at the likeliest step."""

    @property
    def last(self) -> int:
        return self.ranges[-1][1] if self.ranges else 0


@dataclass(frozen=True)
class Walks(Plan):
    """Choose a schedule with these weights, and twist each step as it says."""

    schedules: tuple[Schedule, ...]
    weights: tuple[float, ...]
    monitoring: Monitoring


@dataclass(frozen=True)
class Certain(Plan):
    """Every path crosses, though it may take longer than any simulation."""
