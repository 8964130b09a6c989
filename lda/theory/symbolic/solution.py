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
from lda.theory.efficiency import Step

ZERO = sympy.S.Zero


class NoFormulaError(UnsupportedError):
    """Its message is a clause; the study adds the case in which it arose, and the remedy."""


@dataclass(frozen=True)
class Finding:
    """`efficient` is None where no theorem decides. `unreduced` may then state the criterion."""

    efficient: bool | None
    reason: str
    moment_rate: Expr | None = None
    parameter: Point = ()
    witness: Point = ()
    unreduced: Expr | None = None
    steps: tuple[Step, ...] = ()
    always: bool = False
    """Whether its theorem holds in every case alike."""
    lowest: Callable[[], tuple[Expr, Point]] | None = None
    """Finds the moment rate and the witness, which may take more cases than the verdict."""

    def completed(self) -> Finding:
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

    def finding(self, scheme: Scheme, moment: Expr) -> Finding:
        if not self.is_rare and str(scheme) == scheme.name:
            reason = "Where the event is impossible or not rare, no change of measure is needed."
            return Finding(True, reason, self.rate, () if scheme == Plain() else self.twist)
        if scheme == Plain():
            reason = (
                "Without a change of measure, about 1/p samples are needed to see the event once."
            )
            return Finding(False, reason, self.rate, witness=self.point)
        return self._finding(scheme, moment) or Finding(None, "No theorem gives its condition.")

    def _finding(self, scheme: Scheme, moment: Expr) -> Finding | None:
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
