"""Sadowsky's (1996) saddle-point condition: α·e(t) − t·Λ(α) ≥ rate at every time.

Under sequential sampling, that expression is the exponent of the weight at a crossing. So the
condition bounds every weight by exp(−n · rate), which is also Lundberg's bound on the probability.
"""

from __future__ import annotations

from collections.abc import Sequence

from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import compare, order, sign
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.univariate.minima import PointValue, minimise
from lda.calculus.univariate.zeros import TooManyZerosError
from lda.errors import PrecisionError
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.theory.walks.exponent import Passage


def _lowest(gain: Expr, section: Section) -> list[PointValue]:
    if not (section.is_point or section.is_straight):
        found = minimise(gain, T, Interval(section.low, section.high))
        return list(found.minimisers)
    end = section.low if section.is_point or sign(gain.diff(T)) != -1 else section.high
    return [PointValue(end, -oo if end == oo else gain.xreplace({T: end}))]


def _on(section: Section, passage: Passage, height: Expr) -> bool | None:
    if passage.section and Interval(section.low, section.high).surrounds(passage.at):
        bend = section.slope.diff(T)  # The line of equal weights is the boundary's tangent.
        if bend == 0 or span(bend, T, section.low, section.high)[0] >= 0:
            return True
        if sign(bend.xreplace({T: passage.at})) == -1:
            return False
    try:
        nodes = _lowest(passage.multiplier * section.formula - T * height, section)
    except (TooManyZerosError, PrecisionError):
        return None
    others = [node.value for node in nodes if order(node.at, passage.at)]
    signs = [compare(value, passage.value) for value in others]
    return False if -1 in signs else None if None in signs else True


def saddle_point(sections: Sequence[Section], passage: Passage, height: Expr) -> bool | None:
    """`passage` is the most likely crossing, and `height` is Λ(α)."""
    answers = []
    for section in sections:
        answers.append(_on(section, passage, height))
        if answers[-1] is False:
            return False
    return all(answers) or None
