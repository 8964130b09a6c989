"""Sizes at which a walk's probability does not ripple with n, so that its rate can be fitted."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.models.core.increments import Increments
from lda.problems.crossing import T
from lda.problems.plans import Size
from lda.theory.study import Study
from lda.theory.walks.exponent import Passage

_CHOICES = 200


def wholes(model: Increments, passages: Iterable[Passage]) -> Iterator[Expr]:
    """Numbers that n should make whole: to put corners on steps, and levels on the lattice."""
    span = model.support.span
    for passage in passages:
        if passage.at == oo or passage.level.is_infinite:
            continue
        if passage.section is None and passage.at != 0:
            steps = model.period_at(passage.level / passage.at) if span else 1
            yield passage.at / ((steps or 1) * model.period)
            if steps is None:
                yield (passage.level - passage.at * model.origin) / span
        elif span and (passage.section is None or passage.section.is_straight):
            yield (
                passage.section.formula.xreplace({T: ZERO}) if passage.section else passage.level
            ) / span


def period(numbers: Iterable[Expr]) -> int | None:
    denominators = [number.q if number.is_Rational else 0 for number in numbers]
    return math.lcm(*denominators) or None


def aligned(first: float, numbers: Sequence[Expr]) -> list[Size]:
    """Multiples of a short period; without one, the n that come nearest to making all whole."""
    steps = period(numbers)
    if steps is not None and steps <= 4 * first:
        return Study.multiples(first, steps)
    units = list(dict.fromkeys(abs(to_float(number)) for number in numbers if number != 0))
    start = max(first, 4 / units[0]) * (1 if len(units) == 1 else 5)
    return [Size(_aligned(float(size.n), units)) for size in Study.multiples(start, 1)]


def _aligned(near: float, units: Sequence[float]) -> Expr:
    """An n a little past this one that makes the first number whole. n itself need not be."""
    count = math.ceil(near * units[0])
    choices = (k / units[0] for k in range(count, count + min(count // 6, _CHOICES) + 1))
    best = min(choices, key=lambda n: max((n * unit + 1e-9) % 1 for unit in units))
    scale = 10 ** max(math.ceil(math.log10(units[0])) + 3, 0)
    return sympy.Rational(math.ceil(best * scale), scale)
