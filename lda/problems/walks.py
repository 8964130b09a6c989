"""Plans for a walk that is to cross a boundary."""

from __future__ import annotations

import math
from dataclasses import dataclass

import sympy
from sympy import Expr

from lda.problems.plans import Plan


@dataclass(frozen=True)
class Leg:
    """The twist of the steps up to number `until`, before the path has crossed and after."""

    until: float
    before: Expr
    after: Expr = sympy.S.Zero


Course = tuple[Leg, ...]
"""Legs in order. Steps beyond the last one are not twisted."""


@dataclass(frozen=True)
class Watch:
    """The steps at which paths are compared with the boundary, as ranges with both ends."""

    ranges: tuple[tuple[int, int], ...]
    log_left_out: float | None = -math.inf
    """A bound on the probability of crossing at any other step; None if there is none."""
    typical: float = 1
    """About how many steps one path takes."""
    span: float = 0
    """A number of steps s for which exp(step/s) adds little to the variance; 0 means `last`."""

    @property
    def last(self) -> int:
        return self.ranges[-1][1] if self.ranges else 0


@dataclass(frozen=True)
class Walks(Plan):
    """Choose a course with these weights, and walk it."""

    courses: tuple[Course, ...]
    weights: tuple[float, ...]
    watch: Watch


@dataclass(frozen=True)
class Certain(Plan):
    """Every path crosses, though it may take longer than any simulation."""
