"""A continuous boundary with free parameters, cut at its kinks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.parametric.cases import Case
from lda.models.gaussian.processes import T
from lda.theory.symbolic.powers import Time, is_power_sum, signs_between, terms
from lda.theory.symbolic.solution import NoFormulaError


@dataclass(frozen=True)
class Section:
    low: Expr
    high: Expr
    height: Expr

    @property
    def is_straight(self) -> bool:
        return not self.height.diff(T).has(T)

    def at(self, time: Expr) -> Expr:
        return self.height.xreplace({T: time})

    def slope(self, time: Expr) -> Expr:
        return self.height.diff(T).xreplace({T: time})


def _branches(kink: Expr) -> tuple[Expr, Expr, Expr]:
    """A switch, and what the kink equals where that is positive and where it is negative."""
    if isinstance(kink, sympy.Abs):
        return kink.args[0], kink.args[0], -kink.args[0]
    first, second, *rest = kink.args
    switch = first - second if isinstance(kink, sympy.Max) else second - first
    return switch, kink.func(first, *rest), kink.func(second, *rest)


def cut(case: Case, whole: Section) -> Iterator[Section]:
    """Its smooth sections, in order."""
    nodes = sympy.postorder_traversal(whole.height)
    kinks = [n for n in nodes if isinstance(n, sympy.Abs | sympy.Min | sympy.Max) and n.has(T)]
    if not kinks:
        yield whole
        return
    switch, positive, negative = _branches(kinks[0])
    if switch.diff(T).has(T):
        raise NoFormulaError("a kink of the boundary solves an equation that is not linear")
    start, way = switch.xreplace({T: ZERO}), case.sign(switch.diff(T))
    before, after = (negative, positive) if way > 0 else (positive, negative)
    if not way:
        parts = [(whole, positive if case.above(start) else negative)]
    elif not case.above(time := sympy.cancel(-start / switch.diff(T)), whole.low):
        parts = [(whole, after)]
    elif not case.above(whole.high, time):
        parts = [(whole, before)]
    else:
        parts = [(replace(whole, high=time), before), (replace(whole, low=time), after)]
    for part, branch in parts:
        yield from cut(case, replace(part, height=part.height.xreplace({kinks[0]: branch})))


def is_convex(case: Case, sections: Sequence[Section]) -> bool:
    """By a sufficient test: every power bends upwards, and so does every kink."""
    bends: list[Expr] = []
    for section in sections:
        if is_power_sum(bend := section.height.diff(T, 2)):
            bends += [c for _, c in terms(case, bend)]
        elif -1 in signs_between(case, bend, section.low, section.high):
            return False
    kinks = [right.slope(right.low) - left.slope(left.high) for left, right in pairwise(sections)]
    return all(case.above(bend, weakly=True) for bend in bends + kinks)


def local_minima(
    sections: Sequence[Section], lowest: Callable[[Section], Time | None]
) -> list[tuple[int, Time]]:
    """The local minima of a continuous cost, from its least point on each section that has one.

    One at a kink is listed with the section before it.
    """
    found: list[tuple[int, Time]] = []
    for index, section in enumerate(sections):
        time = lowest(section)
        if time is None or (index and time == Time(section.low)):
            continue
        if found and found[-1] == (index - 1, Time(section.low)):
            found.pop()
        found.append((index, time))
    return found
