"""Distinct rows of exact numbers, and formulas on all of them: in floats, balls or fractions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from flint import arb, fmpq
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic import float_balls
from lda.calculus.arithmetic.balls import OPERATIONS, ball, precision
from lda.calculus.arithmetic.constants import sign
from lda.calculus.arithmetic.floats import Array, FloatFunction, Indices, Mask
from lda.calculus.arithmetic.implicit import Trial
from lda.calculus.arithmetic.rationals import Fractions, exact_values
from lda.calculus.arithmetic.tape import Tape
from lda.calculus.formulas.building import symbol

Selection = Indices | Mask | slice
_CHUNK = 1 << 13
"""Formulas run on so many rows at a time, which bounds their memory and suits the cache."""
_CANCELLED = 2.0**-46
"""A value whose relative error in floats may be larger has lost digits, as 1 − 0.9999 has."""


def _fraction(value: object) -> fmpq:
    """A float stands for its shortest decimal."""
    exact = value if isinstance(value, Fraction) else Decimal(str(value))
    return fmpq(*exact.as_integer_ratio())


def column_symbol(name: str) -> Expr:
    """No text can name it, so a column called theta or x clashes with nothing."""
    return symbol(f"{name}[i]")


def heading(column: Expr) -> str:
    return str(column.name).removesuffix("[i]")


def rational(value: fmpq) -> Expr:
    return sympy.Rational(int(value.p), int(value.q))


def at_trial_values(formula: Expr) -> Expr:
    return formula.xreplace({trial: trial.value for trial in formula.atoms(Trial)})


@dataclass(frozen=True, eq=False)
class Column:
    """The different entries of a column: decimals as text, floats, integers or fractions."""

    entries: Sequence[Any] | NDArray[Any]
    floats: Array

    @classmethod
    def of(cls, cells: Sequence[Any] | NDArray[Any]) -> tuple[Column, Indices]:
        """The column, and the place in it of each cell."""
        if isinstance(cells, np.ndarray):
            entries, codes = np.unique(cells, return_inverse=True)
            # A narrower float stands for its own shortest decimal too.
            return cls(
                entries, entries.astype(str if entries.itemsize < 8 else float).astype(float)
            ), codes
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(cell, len(places)) for cell in cells], dtype=np.intp)
        return cls(list(places), np.array(list(places), dtype=float)), codes

    @cached_property
    def _known(self) -> tuple[Fractions, Mask]:
        return np.empty(len(self.floats), dtype=object), np.zeros(len(self.floats), dtype=bool)

    def fractions(self, codes: Indices) -> Fractions:
        """Each is converted when it is first needed, which for most is never."""
        values, known = self._known
        new = np.unique(codes[~known[codes]])
        values[new] = np.fromiter((_fraction(self.entries[i]) for i in new.tolist()), object)
        known[new] = True
        return values[codes]

    def __reduce__(self) -> tuple[Any, ...]:
        return Column, (self.entries, self.floats)


@dataclass(frozen=True, eq=False)
class Table:
    """Each row picks one entry of each column, and stands for `counts` equal rows."""

    columns: Mapping[Expr, Column]
    codes: Mapping[Expr, Indices]
    counts: Indices
    lines: Indices
    """Where the first of those rows stands in the user's table."""

    @classmethod
    def of(cls, cells: Mapping[Expr, Sequence[Any] | NDArray[Any]], lines: Sequence[int]) -> Table:
        found = {name: Column.of(own) for name, own in cells.items()}
        columns = {name: column for name, (column, _) in found.items()}
        codes = {name: own for name, (_, own) in found.items()}
        table = cls(columns, codes, np.ones(len(lines), dtype=np.intp), np.asarray(lines))
        return table.merged(list(cells))[0]

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: Selection) -> Table:
        codes = {name: own[rows] for name, own in self.codes.items()}
        return Table(self.columns, codes, self.counts[rows], self.lines[rows])

    @property
    def size(self) -> int:
        """The number of rows before equal ones were merged."""
        return int(self.counts.sum())

    def names_in(self, *formulas: Expr) -> list[Expr]:
        return [name for name in self.columns if any(name in f.free_symbols for f in formulas)]

    def merged(self, names: Sequence[Expr]) -> tuple[Table, Indices]:
        """One row for those that agree in these columns, and the new place of each old row."""
        first, places = np.zeros(1, dtype=np.intp), np.zeros(len(self), dtype=np.intp)
        for name in names:
            keys = places * len(self.columns[name].floats) + self.codes[name]
            _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.bincount(places, self.counts).astype(np.intp)
        return replace(self[first], counts=counts), places

    def chunks(self) -> Iterator[Table]:
        return (self[start : start + _CHUNK] for start in range(0, len(self), _CHUNK))

    def column(self, name: Expr) -> Array:
        return self.columns[name].floats[self.codes[name]]

    def fractions(self, name: Expr) -> Fractions:
        return self.columns[name].fractions(self.codes[name])

    def row(self, index: int) -> dict[Expr, Expr]:
        one = self[index : index + 1]
        return {name: rational(one.fractions(name)[0]) for name in self.columns}

    def floats(self, formula: Expr, given: Mapping[Expr, Array] | None = None) -> Array:
        """A formula in the columns, and in any further ones that are given."""
        columns = {name: self.column(name) for name in self.columns} | dict(given or {})
        (values,) = FloatFunction([formula], list(columns))(list(columns.values()))
        if given or not (len(self) and formula.has(sympy.Add) and self.names_in(formula)):
            return np.asarray(values, dtype=float)
        if formula not in self._corrections:
            self._corrections[formula] = self._cancelled(at_trial_values(formula))
        found, (rows, exact) = np.array(values, dtype=float), self._corrections[formula]
        found[rows] = exact
        return found

    @cached_property
    def _corrections(self) -> dict[Expr, tuple[Indices, Array]]:
        return {}

    def _cancelled(self, formula: Expr) -> tuple[Indices, Array]:
        """The rows on which floats cancel, and their values from balls."""
        function = RowFunction(formula, self.names_in(formula))
        middle, radius = np.hstack([function.in_floats(rows, []) for rows in self.chunks()])
        if not len(unsure := np.flatnonzero(radius > _CANCELLED * np.abs(middle))):
            return unsure, np.zeros(0)
        rows, places = self[unsure].merged(function.names)
        balls = np.hstack([function.in_balls(part, [], 192) for part in rows.chunks()])
        return unsure, np.array([0 if b.contains(0) else float(b) for b in balls])[places]

    def exact(self, formula: Expr) -> Fractions | None:
        """A formula's values, unless they may be irrational."""
        names = self.names_in(formula)
        return exact_values(Tape([formula], names), list(map(self.fractions, names)), len(self))

    def signs(self, formula: Expr) -> Array:
        """The exact sign of a formula on each row; nan where it is undefined."""
        formula = at_trial_values(formula)
        function = RowFunction(formula, self.names_in(formula))
        middle, radius = np.hstack([function.in_floats(rows, []) for rows in self.chunks()])
        signs: Array = np.sign(middle)
        if (unsure := ~(np.isfinite(middle) & (np.abs(middle) > radius))).any():
            rows, places = self[unsure].merged(function.names)
            signs[unsure] = np.hstack([part._exact_signs(formula) for part in rows.chunks()])[
                places
            ]
        return signs

    def _exact_signs(self, formula: Expr) -> Array:
        if (values := self.exact(formula)) is not None:
            return np.asarray(1.0 * (values > 0) - (values < 0))
        found = RowFunction(formula, self.names_in(formula)).in_balls(self, [], 64)
        signs = np.asarray(1.0 * (found > 0) - (found < 0))
        for i in np.flatnonzero(signs == 0).tolist():
            if not found[i].is_zero():
                value = formula.xreplace(self.row(i))
                signs[i] = (sign(value) or 0) if ball(value, 64).is_finite() else np.nan
        return signs


@dataclass(frozen=True, eq=False)
class RowFunction:
    """A formula in some columns, and in variables that have the same value on every row."""

    formula: Expr
    names: Sequence[Expr]
    variables: Sequence[Expr] = ()

    @cached_property
    def _tape(self) -> Tape:
        return Tape([self.formula], [*self.variables, *self.names])

    @property
    def suits_floats(self) -> bool:
        return self._tape.names <= float_balls.OPERATIONS.keys()

    def in_floats(self, table: Table, point: Sequence[arb]) -> Array:
        """A row of midpoints and a row of radii, which are nan where floats cannot give them."""
        found = np.full((2, len(table)), np.nan)
        if self.suits_floats:
            with np.errstate(all="ignore"):
                constants = [float_balls.from_arb(ball(c, 96)) for c in self._tape.constants]
                values = [
                    *map(float_balls.from_arb, point),
                    *(float_balls.rounded(table.column(name)) for name in self.names),
                ]
                found[0], found[1] = self._tape.run(float_balls.OPERATIONS, constants, values)[0]
        return found

    def in_balls(self, table: Table, point: Sequence[arb], bits: int) -> NDArray[Any]:
        with precision(bits):
            constants = [np.array([ball(c, bits)]) for c in self._tape.constants]
            values = [np.array([value]) for value in point]
            values += [_TO_BALLS(table.fractions(name)) for name in self.names]
            return np.broadcast_to(self._tape.run(_ON_ARRAYS, constants, values)[0], len(table))


def _on_arrays(function: Callable[..., arb]) -> Callable[..., Any]:
    return lambda *operands: np.frompyfunc(function, len(operands), 1)(*operands)


_TO_BALLS = _on_arrays(arb)
_ON_ARRAYS = {name: _on_arrays(function) for name, function in OPERATIONS.items()} | {
    "Add": OPERATIONS["Add"],
    "Mul": OPERATIONS["Mul"],
}
