"""A level that is to be reached within some time: when that time is short enough to matter."""

from collections.abc import Iterator

from sympy import oo

from lda.calculus.arithmetic.constants import ZERO, order, to_float
from lda.calculus.formulas.printing import brief
from lda.problems.plans import Size
from lda.theory.efficiency import Step
from lda.theory.walks.study import WalkStudy

ADJUSTMENT = "adjustment_coefficient", "Adjustment coefficient"
CRITICAL_RATIO = "critical_ratio", "Ratio within/n below which a stronger twist is needed"
_OFTEN, _LONGEST = 10, 1e7


def typical_steps(study: WalkStudy, size: Size, most: float) -> float:
    """The steps to budget for one path. Where the level is not rare at this n, a path reaches it
    long before the end of a very long window.
    """
    return min(most, _LONGEST) if to_float(size.n * study.rate) < _OFTEN else most


def switch_steps(study: WalkStudy) -> Iterator[Step]:
    """The adjustment coefficient γ serves every ratio from 1/Λ′(γ) on, however long."""
    model = study.model
    gamma = model.level(ZERO, 1) if study.passage.section is None else study.twist[0]
    if gamma:
        yield Step(*ADJUSTMENT, gamma)
        if (slope := model.mean_at(gamma)) != oo:
            yield Step(*CRITICAL_RATIO, study.time if study.passage.section else 1 / slope)


def window_note(study: WalkStudy, event: str) -> str:
    """For a rare event, which has the name `event`."""
    ratio = f"The rate is for the ratio within/n = {brief(study.problem.horizon)}."
    if order(study.time, study.problem.horizon) < 0:
        return f"{ratio} That leaves time for the most likely {event}, so more would not lower it."
    return f"{ratio} The most likely {event} takes all of that time."
