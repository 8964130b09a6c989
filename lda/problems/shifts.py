"""Shifts of a Gaussian process: the scheme that a user writes, and the plans that are run."""

import math
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression
from lda.errors import InputError
from lda.problems.plans import Plan
from lda.problems.schemes import Parsed, Scheme

T_STAR = symbol("t_star")
"""In a shift's formula, the most likely crossing time."""


def _formula(value: object) -> Expr:
    return expression(value, "A shift")


@dataclass(frozen=True)
class Shift(Scheme):
    """Shift a process by a path of your own, given in one of three ways, each a formula in t.

    `path` is the shift γ itself. For Brownian and fractional Brownian motion, `integrand` is g in
    Z = ∫ g dM, where M is the fundamental martingale and γₜ = E[Xₜ Z]; and `after` is such a g from
    the most likely time `t_star` on, added to the most likely path (Baldi and Pacchiarotti 2006,
    Remark 8.1).

    >>> print(Shift("6*t - t**2"))
    shift(-t**2 + 6*t)
    >>> print(Shift(after="5 - (t - t_star)"))
    shift(after=-t + t_star + 5)
    """

    name = "shift"
    needs_argument = True
    bound = frozenset({symbol("t"), T_STAR})
    path: Parsed[Expr | None] = Parsed(_formula)
    integrand: Parsed[Expr | None] = Parsed(_formula)
    after: Parsed[Expr | None] = Parsed(_formula)

    def __post_init__(self) -> None:
        if sum(part is not None for part in (self.path, self.integrand, self.after)) != 1:
            raise InputError(
                "A shift needs one formula in t: shift(6*t), shift(integrand=6) or shift(after=5)."
            )


@dataclass(frozen=True)
class Grid:
    """The times k · end/steps, for k = 0, …, steps."""

    end: Expr
    steps: int
    left_out: float = -math.inf
    """The logarithm of a bound on the chance of a crossing after the end, if the grid went on."""

    @property
    def times(self) -> Array:
        """Rounded once, so that a time falls on a jump of the boundary if it does so exactly."""
        short = self.end.is_Rational and max(self.end.p, self.end.q) < 2**32
        above, below = (int(self.end.p), int(self.end.q)) if short else (to_float(self.end), 1)
        return np.arange(self.steps + 1.0) * above / (below * self.steps)


@dataclass(frozen=True, eq=False)
class GridShift(Plan):
    """Add √n times this path on the grid, and stop the likelihood ratio at the crossing."""

    grid: Grid
    path: Array


@dataclass(frozen=True)
class CrossingTimes(Plan):
    """Choose a time of the grid by its marginal tail, and draw a path that is across then."""

    grid: Grid


@dataclass(frozen=True, eq=False)
class PathMixture(Plan):
    """Choose a row of `innovations` at random, and add √n times it to those of the process."""

    grid: Grid
    innovations: Array
    log_weights: Array


@dataclass(frozen=True, eq=False)
class Drifts(Plan):
    """Give Brownian motion a drift until it crosses, in continuous time.

    The drift is `base`, which has a value for each interval between the times, plus one of the
    constant `offsets`, chosen at random. Between the times, the boundary is taken to be straight.
    """

    times: Array
    base: Array
    offsets: Array
    log_weights: Array
    left_out: float = -math.inf
    """The logarithm of a bound on the chance of a crossing after the last time."""
    bias: float = 0.0
    """About how far, relatively, the straightened boundary moves the probability."""
