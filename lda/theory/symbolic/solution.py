"""What a derivation yields in one case of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case
from lda.errors import UnsupportedError
from lda.problems.schemes import Plain, Scheme
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.judge import Conclusion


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
    lowest: Callable[[], tuple[Expr, Point]] | None = None
    """Finds the moment rate and the witness, which may take more cases than the verdict."""

    def completed(self) -> CaseConclusion:
        if self.lowest is None:
            return self
        rate, witness = self.lowest()
        return replace(self, moment_rate=rate, witness=witness)


class Solution:
    """A subclass sets the attributes in `__init__`, and asks its case for every comparison."""

    schemes: tuple[str, ...]
    """Those that an analysis tabulates, cheapest first."""
    rate: Expr
    point: Point = ()
    twist: Point = ()
    time: Expr | None = None
    ties: tuple[Point, ...] = ()
    """The further minimisers that there are throughout the case."""

    def __init__(self, problem: Any, case: Case) -> None:
        self.problem, self.case = problem, case
        self.definitions: list[str] = []
        """A sentence for each root that has no closed form."""

    @property
    def is_rare(self) -> bool:
        return self.rate not in (0, oo)

    def steps(self) -> list[Step]:
        return []

    def conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion:
        if scheme == Plain() or (not self.is_rare and str(scheme) == scheme.name):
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
        return self._conclusion(scheme, moment) or CaseConclusion(
            None, "No theorem gives its condition."
        )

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
    is_reciprocal = argument.as_numer_denom()[0] == 1
    return -sympy.log(1 / argument) if is_reciprocal else sympy.log(argument)
