"""Plans that only a sample mean of vectors, or an adaptive twist, needs."""

from dataclasses import dataclass

from sympy import Expr

from lda.calculus.floats import Array
from lda.models.law import Law
from lda.problems.plans import Plan


@dataclass(frozen=True, eq=False)
class Shifts(Plan):
    """A large mixture of twists of a normal law, in the law's frames and some of its coordinates.

    With the weight that is left, the sum is drawn given that Λ* of its mean is at least `level`.
    """

    coordinates: tuple[int, ...]
    covariance: Array
    thetas: Array
    """One twist in each row."""
    weights: Array
    level: float


@dataclass(frozen=True)
class DrawnVectors(Plan):
    """Draw each vector from a proposal. As a probe, from p²/q twisted by theta."""

    proposal: Law
    theta: tuple[Expr, ...] | None = None
