"""Whether an answer hangs on one observation: the rate is found again without it."""

import math
from collections.abc import Iterator

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, to_float, to_rational
from lda.calculus.arithmetic.floats import FloatFunction
from lda.calculus.formulas.printing import brief
from lda.calculus.integration.piece import X
from lda.errors import Error
from lda.models.core.increments import Increments
from lda.models.laws.empirical import Empirical
from lda.models.laws.statistic import Statistic
from lda.problems.problem import Problem
from lda.theory.study import Study
from lda.workflow import kinds
from lda.workflow.records import exponential

SEVERALFOLD = 3
_NEGLIGIBLE = 0.2
"""If n times the rough change is less, far below log 3, the rate is not found again."""


def _extremes(problem: Problem) -> Iterator[tuple[Empirical, int]]:
    """The largest and the smallest of each set of data, and of each statistic of one."""
    for part in problem.model.components():
        if isinstance(part, Empirical):
            yield from ((part, len(part.observations.points) - 1), (part, 0))
        elif isinstance(part, Statistic) and isinstance(part.law, Empirical):
            values = part.law.observations.distances(ZERO, ONE)
            for image in FloatFunction(part.statistics, [X])([values]):
                yield from ((part.law, int(end(image))) for end in (np.argmax, np.argmin))


def _rough_change(study: Study, other: Problem) -> float:
    """In the rate: to first order at the twist, and for a normal law with the shift in the mean."""
    before, after = study.problem.model, other.model
    if not (study.has_twist and isinstance(before, Increments) and isinstance(after, Increments)):
        return math.inf
    theta = [to_rational(value, 60) for value in study.twist]
    change = abs(to_float(before.cgf_at(*theta)) - to_float(after.cgf_at(*theta)))
    for old, new in zip(before.marginals, after.marginals, strict=True):
        shift, variance = to_float(old.mean) - to_float(new.mean), to_float(new.variance)
        change += shift * shift / (2 * variance) if variance else math.inf
    return change * to_float(study.time or ONE)


def _effect(study: Study, other: Problem, n: Expr) -> str | None:
    """What the other problem does to the probability, if it changes it severalfold."""
    if to_float(n) * _rough_change(study, other) <= _NEGLIGIBLE:
        return None
    before, after = to_float(study.rate), to_float(kinds.study(other).rate)
    if after == math.inf:
        return "the event would be impossible"
    change = to_float(n) * (after - before)
    if abs(change) < math.log(SEVERALFOLD):
        return None
    size = abs(change)
    factor = f"{float(f'{math.exp(size):.1g}'):,.0f}" if size < 13 else exponential(size, 1)
    return (
        f"the rate would be {after:.4g}, not {before:.4g}, and so exp(−n · rate) at n = {brief(n)} "
        f"would be about {factor} times {'smaller' if change > 0 else 'larger'}"
    )


def influence(study: Study, n: Expr | None) -> list[str]:
    """A warning, if dropping one observation changes the probability at this or a typical n."""
    problem = study.problem
    extremes = [] if problem.symbols else list(dict.fromkeys(_extremes(problem)))
    if not extremes or study.rate == sympy.oo:
        return []
    n = n or problem.typical_n(to_float(study.rate))
    for law, index in extremes:
        data = law.observations
        dropped = f"Without the value {brief(data.value(index))}, one of {data.rows:,},"
        try:
            effect = _effect(study, problem.replaced(law, law.without(index)), n)
        except Error as fault:
            return [f"One observation may decide this answer. {dropped} there is none: {fault}"]
        if effect:
            return [
                f"One observation decides this answer. {dropped} {effect}. No error bar here "
                "allows for the uncertainty of the data."
            ]
    return []


def influence_on(problem: Problem, n: Expr) -> tuple[str, ...]:
    """As `influence`, for an answer that needs no study, and that stands where there is none."""
    try:
        return tuple(influence(kinds.study(problem), n)) if any(_extremes(problem)) else ()
    except Error:
        return ()
