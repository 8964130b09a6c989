"""What a derivation yields in one case of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case
from lda.calculus.parametric.elimination import eliminated
from lda.errors import UnsupportedError
from lda.problems.schemes import Plain, Scheme, Twist
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.judge import Conclusion

Lowest = Callable[[], tuple[Expr, Point]]
_NO_THEOREM = "No theorem gives its condition."


class NoFormulaError(UnsupportedError):
    """Its message is a clause; the study adds the case in which it arose, and the remedy."""


@dataclass(frozen=True, kw_only=True)
class CaseConclusion(Conclusion):
    """A conclusion whose numbers are formulas, which hold in one case of the parameters."""

    parameter: Point = ()
    criterion: Expr | None = None
    """Where no theorem decides: the condition for efficiency, which could not be reduced."""
    steps: tuple[Step, ...] = ()
    in_every_case: bool = False
    """Whether its theorem holds whatever the case."""
    lowest: Lowest | None = None
    """Finds the moment rate and the witness, which may take more cases than the verdict."""
    misses: Point = ()
    """For a scheme with numbers of its own: what vanishes if it is the large-deviations twist."""

    def completed(self) -> CaseConclusion:
        if self.lowest is None:
            return self
        rate, witness = self.lowest()
        return replace(self, moment_rate=rate, witness=witness)

    def gap(self, bound: Expr) -> Expr:
        if self.moment_rate is None:
            raise NoFormulaError("the moment rate has none")
        if self.is_efficient:
            return sympy.S.Zero
        return oo if self.moment_rate == -oo else bound - self.moment_rate


class Solution:
    """A subclass sets the attributes in `__init__`, and asks its case for every comparison."""

    schemes: tuple[str, ...]
    """Those that an analysis tabulates, cheapest first."""
    quickly_judged = ("adaptive", "mixture")
    rate: Expr
    point: Point = ()
    twist: Point = ()
    time: Expr | None = None
    ties: tuple[Point, ...] = ()
    """The further minimisers that there are throughout the case."""

    def __init__(self, problem: Any, case: Case) -> None:
        self.problem, self.case = problem, case

    @property
    def is_rare(self) -> bool:
        return self.rate not in (0, oo)

    def steps(self) -> list[Step]:
        return []

    def conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion:
        if scheme == Plain() or self.rate == oo or not (self.is_rare or scheme.given):
            plain = theorems.plain_monte_carlo(self.rate)
            # The reasons of all the cases are shown together, so this one must say when it holds.
            where = "Where the event is impossible or not rare, no change of measure is needed."
            return CaseConclusion(
                plain.is_efficient,
                plain.reason if self.is_rare else where,
                plain.moment_rate,
                self.point if self.is_rare else (),
                parameter=() if scheme == Plain() else self.twist,
            )
        given = self.given(scheme, moment)
        if given is None:
            return self._conclusion(scheme, moment) or CaseConclusion(None, _NO_THEOREM)
        if not all(self.case.holds(sympy.Eq(miss, 0, evaluate=False)) for miss in given.misses):
            return self._unless_unsolved(given)
        own = self.conclusion(usual(scheme), moment)
        reason = given.reason if own.is_efficient else f"{given.reason} {own.reason}"
        return replace(given, is_efficient=own.is_efficient, reason=reason, criterion=own.criterion)

    def _unless_unsolved(self, given: CaseConclusion) -> CaseConclusion:
        """If the search cannot solve an equation, it is no evidence that it found no root."""
        doubts = [c.lhs - c.rhs for c in self.case.presumed if isinstance(c, sympy.Ne)]
        if all(eliminated([doubt], self.case.space.symbols) for doubt in doubts):
            return given
        return replace(given, is_efficient=None)

    def given(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        """For a twist, a slope or a proposal that the user gives. It is inefficient unless it is
        the large-deviations one, and one formula gives its moment rate either way.
        """
        return None

    def rated(self, scheme: Scheme, moment: Expr) -> CaseConclusion:
        """With its moment rate. Where a given scheme is efficient is no case of its own here."""
        return (self.given(scheme, moment) or self.conclusion(scheme, moment)).completed()

    def _by_construction(self, theorem: Conclusion | None, moment: Expr) -> CaseConclusion | None:
        """For a scheme whose theorem has no hypothesis on the parameters."""
        if theorem is None:
            return None
        return CaseConclusion(
            theorem.is_efficient, theorem.reason, moment * self.rate, self.point, in_every_case=True
        )

    def _efficient(self, reason: str, moment: Expr, steps: tuple[Step, ...] = ()) -> CaseConclusion:
        """For the minimiser's own twist."""
        bound = moment * self.rate
        return CaseConclusion(True, reason, bound, self.point, parameter=self.twist, steps=steps)

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        raise NotImplementedError


def usual(scheme: Scheme) -> Scheme:
    """The scheme with its numbers left to the theory. For a proposal, that is the twist."""
    return Twist() if scheme.needs_argument else type(scheme)()


@lru_cache(maxsize=1024)
def neat(formula: Expr) -> Expr:
    """The shortest of a few rewritings that hold for all values of the symbols."""
    if formula.is_Atom or any(power.exp.free_symbols for power in formula.atoms(sympy.Pow)):
        return formula

    def rewritings() -> list[Expr]:
        inside = formula.replace(sympy.log, lambda u: _logarithm(sympy.factor(u)))
        expanded = sympy.expand(inside, power_exp=False, power_base=False, log=False)
        rest, logarithms = expanded.as_independent(sympy.log, as_Add=True)
        collected = sympy.collect(logarithms, sorted(logarithms.atoms(sympy.log), key=str))
        rest = min(rest, sympy.factor(rest), key=sympy.count_ops)
        return [sympy.factor(inside), expanded, rest + collected, inside]

    return min([*(attempt(rewritings, 0.5) or []), formula], key=sympy.count_ops)


def _logarithm(argument: Expr) -> Expr:
    is_reciprocal = argument.as_numer_denom()[0] in (1, -1)
    return -sympy.log(1 / argument) if is_reciprocal else sympy.log(argument)
