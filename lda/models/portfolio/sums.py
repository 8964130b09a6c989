"""The sum of a formula over the rows of a table: exact where it can be, and otherwise a kernel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy
from flint import arb, fmpq
from sympy import Add, Expr

from lda.calculus.arithmetic import float_balls
from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.implicit import Trial, is_certified, numeric
from lda.models.core.cumulant import THETA
from lda.models.portfolio.table import RowFunction, Table, heading, rational

MOST_PRECISE_ROWS = 2000
"""Up to so many different rows, a sum has any number of digits. Beyond, it has those of floats."""
_FLOAT_BITS = 64
"""A request for no more bits than this is only a first look, which floats can answer."""
_FEWEST_BITS = 36
"""Where cancellation leaves floats with fewer, the sum is done again in Arb."""
_MOST_EXACT_ROWS = 20


@dataclass(frozen=True, eq=False)
class RowSum:
    """The kernel Σ formula(variables, row). Every rounding error is bounded, in floats too."""

    table: Table
    formula: Expr
    variables: tuple[Expr, ...]
    origin: tuple[Expr, ...]
    at_zero: Sequence[Expr] = ()
    """The first derivatives in θ at 0, where the formula itself may be 0/0."""
    _functions: dict[tuple[Expr, tuple[int, ...]], RowFunction] = field(default_factory=dict)
    costly = True

    @property
    def certified(self) -> bool:
        return is_certified(sympy.Tuple(self.formula, *self.origin))

    @property
    def limited(self) -> bool:
        return len(self.table) > MOST_PRECISE_ROWS

    def _derivative(self, formula: Expr, order: tuple[int, ...]) -> RowFunction:
        if (formula, order) not in self._functions:
            derivative = formula
            if axes := [i for i, k in enumerate(order) if k]:
                lower = tuple(k - (i == axes[-1]) for i, k in enumerate(order))
                derivative = self._derivative(formula, lower).formula.diff(self.variables[axes[-1]])
            names = self.table.names_in(derivative)
            self._functions[formula, order] = RowFunction(derivative, names, self.variables)
        return self._functions[formula, order]

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        with precision(bits + 16):
            at = [x + ball(c, bits + 16) for x, c in zip(point, self.origin, strict=True)]
            if self.at_zero and at[0].is_zero() and order[0] < len(self.at_zero):
                function = self._derivative(self.at_zero[order[0]], (0, *order[1:]))
            else:
                function = self._derivative(self.formula, order)
            is_exact = all(x.is_zero() for x in point)
            if self.limited or bits <= _FLOAT_BITS:
                found, size = self._in_floats(function, at, is_exact, bits)
                wanted = min([_FEWEST_BITS, *(x.rel_accuracy_bits() - 10 for x in at)])
                if not found.is_finite() or found.rad() <= size * 2.0 ** -max(wanted, 0):
                    return found
            return self._in_balls(function, self.table, at, is_exact, bits)

    def _in_floats(
        self, function: RowFunction, at: Sequence[arb], is_exact: bool, bits: int
    ) -> tuple[arb, float]:
        """The sum, and the sum of the sizes of its terms. Arb takes the rows that overflow."""
        found, size = arb(0), 0.0
        for rows in self.table.chunks():
            middle, radius = function.in_floats(rows, at)
            fits = np.isfinite(middle) & np.isfinite(radius)
            with np.errstate(all="ignore"):
                found += float_balls.total((middle[fits], radius[fits]), rows.counts[fits])
                size += float(np.abs(middle[fits]) @ rows.counts[fits])
            rest = self._in_balls(function, rows[~fits], at, is_exact, bits)
            found, size = found + rest, size + abs(float(rest))
            if not found.is_finite():
                break
        return found, size

    def _in_balls(
        self, function: RowFunction, table: Table, at: Sequence[arb], is_exact: bool, bits: int
    ) -> arb:
        """At an exact point, algebra takes a row that rounding has put outside its domain."""
        found = arb(0)
        for rows in table.chunks():
            terms = function.in_balls(rows, at, bits + 16)
            part = terms @ rows.counts.astype(object)
            if is_exact and not part.is_finite():
                point, terms = dict(zip(self.variables, self.origin, strict=True)), terms.copy()
                lost = [i for i, term in enumerate(terms) if not term.is_finite()]
                for i in lost[:_MOST_EXACT_ROWS]:
                    terms[i] = ball(function.formula.xreplace(point | rows.row(i)), bits + 16)
                part = terms @ rows.counts.astype(object)
            if not (found := found + part).is_finite():
                break
        return found

    def shifted(self, point: tuple[Expr, ...]) -> RowSum:
        return replace(self, origin=tuple(map(Add, self.origin, point)))

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        i = sympy.Symbol("i")
        entries = {c: sympy.Function(heading(c))(i) for c in self.table.columns}
        at = dict(zip(self.variables, map(Add, self.origin, point), strict=True))
        term = self._derivative(self.formula, order).formula.xreplace(entries | at)
        return sympy.Sum(term, (i, 1, self.table.size))


def numerical_total(table: Table, formula: Expr, at_zero: Sequence[Expr] = ()) -> Expr:
    """The sum as one node, whose arguments are θ and the free parameters."""
    arguments = [THETA] * formula.has(THETA) + sorted(formula.atoms(Trial), key=str)
    names = {argument: sympy.Dummy(real=True) for argument in arguments}
    kernel = RowSum(
        table.merged(table.names_in(formula))[0],
        formula.xreplace(names),
        tuple(names.values()),
        (sympy.S.Zero,) * len(names),
        [value.xreplace(names) for value in at_zero],
    )
    return numeric(kernel, arguments)


def _exact_total(table: Table, formula: Expr) -> Expr | None:
    """A sum of quotients is left out: its denominator would grow with the table."""
    names = table.names_in(formula)
    if any(power.exp.is_negative and power.has(*names) for power in formula.atoms(sympy.Pow)):
        return None
    found = fmpq(0)
    for rows in table.merged(names)[0].chunks():
        if (values := rows.exact(formula)) is None:
            return None
        found += values @ rows.counts.astype(object)
    return rational(found)


def total(table: Table, formula: Expr, at_zero: Sequence[Expr] = ()) -> Expr:
    """The sum over the rows. It is a formula if each term is a fraction times a common factor."""
    if formula.is_infinite:
        return formula
    if len(table) == 1:
        return table.size * formula.xreplace(table.row(0))
    parts = [term.as_independent(*table.columns, as_Add=False) for term in Add.make_args(formula)]
    sums = []
    for factor, own in parts:
        if (found := _exact_total(table, own)) is None:
            return numerical_total(table, formula, at_zero)
        sums.append(factor * found)
    return Add(*sums)
