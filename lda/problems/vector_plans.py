"""Plans that only a sample mean of vectors, or an adaptive twist, needs."""

from dataclasses import dataclass

from lda.calculus.arithmetic.floats import Array
from lda.models.proposals.vector_normal import Component
from lda.problems.plans import Plan


@dataclass(frozen=True, eq=False)
class Shifts(Plan):
    """In the law's frames the sum is its mean plus factor·Z, for a standard normal vector Z.

    Draw Z from another law. The event uses only these coordinates, and they are normal.
    """

    coordinates: tuple[int, ...]
    factor: Array
    law: Component
    cost: float
    level: float
    """The rate, which sets the size of the log-weights."""
