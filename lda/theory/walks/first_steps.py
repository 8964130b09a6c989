"""Where the long-run Λ of dependent increments does not decide a crossing.

It describes stretches of a length that grows with n. A few steps may outrun the fastest cycle, or
be cheaper than Λ says. That counts where the boundary starts at 0, and where it touches that cycle.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, order
from lda.calculus.infimum import Point
from lda.calculus.univariate.solution_sets import tendency
from lda.errors import UnsupportedError
from lda.models.core.increments import Increments
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.theory.walks import shape
from lda.theory.walks.exponent import Exponent


def _undecided(model: Increments) -> UnsupportedError:
    return UnsupportedError(
        f"The boundary starts at 0, so the first few steps of {type(model).__name__} decide the "
        "rate, and its long-run Λ does not describe them. Start the boundary above 0, or leave "
        "out the first times, as in 'inf if t < 0.01 else …'."
    )


def _leaves_the_origin(model: Increments, section: Section) -> bool:
    return not model.independent and section.low == 0 and order(section.start, ZERO) == 0


def outrun_the_cycles(model: Increments, whole: Sequence[Section]) -> bool:
    """Whether the first steps meet a boundary that starts no slower than the fastest cycle."""
    top = model.support.high
    if not whole or top == oo or not _leaves_the_origin(model, first := whole[0]):
        return False
    slope = tendency(first.formula / T, T, ZERO, 1)
    if slope is None:
        raise _undecided(model)
    is_tied = first.is_straight and order(slope, top) == 0
    if slope == oo or order(slope, top) < 0 or not (is_tied or model.overshoot(1) != 0):
        return False
    lead = model.highest_lead(slope)
    if lead is None:
        raise _undecided(model)
    if (side := order(lead, ZERO)) > 0 or (side < 0 and not is_tied):
        return side > 0
    if side == 0 and first.is_straight and model.support.discrete:
        return True
    raise _undecided(model)


def require_known_start(model: Increments, first: Section) -> None:
    """A vertical start is met by one big step. Its cost is that of a long stretch if that is 0, or
    if it is ∞ for normal steps, whose costs differ only by a factor.
    """
    if model.support.high == oo and _leaves_the_origin(model, first):
        exponent = Exponent(model, shape.probability())
        cost = exponent.start(first).value
        if cost != 0 and not (cost == oo and exponent.is_quadratic):
            raise _undecided(model)


def _touches(model: Increments, whole: Sequence[Section]) -> Iterator[Expr]:
    """The ends of sections, after time 0, at which the boundary tends to the fastest cycle."""
    for section in whole:
        lead = Section(section.low, section.high, section.formula - model.support.high * T)
        ends = ((lead.low, lead.start), (lead.high, lead.finish))
        yield from (time for time, gap in ends if time != 0 and order(gap, ZERO) == 0)


def require_regular_edge(
    model: Increments, whole: Sequence[Section], time: Expr | None, twist: Point, rate: Expr
) -> None:
    """Along the fastest cycle, a chain may fall short of the boundary or pass it by a constant."""
    if model.independent or rate == 0 or model.support.high == oo:
        return
    is_irregular = twist == (oo,) and time != 0 and not model.has_regular_end(1)
    if not is_irregular and model.overshoot(1) != 0 and (mass := model.support.high_mass) != 0:
        costs = (ZERO if mass == 1 else -t * sympy.log(mass) for t in _touches(model, whole))
        is_irregular = any(order(cost, rate) < 0 for cost in costs)
    if is_irregular:
        raise UnsupportedError(
            "The boundary is reached only along the fastest cycle of the chain, where the "
            "probability depends on the start and on n. Move the boundary a little towards the "
            "mean path."
        )
