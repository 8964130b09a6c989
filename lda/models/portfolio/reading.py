"""A portfolio's table, from a file, a mapping of columns, a data frame or a list of rows."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from lda.calculus.formulas.parser import plain_name
from lda.calculus.formulas.printing import notation
from lda.errors import InputError
from lda.io.columns import MOST_ROWS, read_table
from lda.io.sheet import key as heading_key
from lda.io.sources import Source, quoted
from lda.models.core.model import IN_FULL, located
from lda.models.portfolio.table import Table, column_symbol, heading

_LARGEST = 1e100
"""The square of an entry, and of its inverse, must be a float."""
_MOST_SHOWN, _MOST_WRITTEN = 16, 6000
"""A table in memory is shown, and is saved in a result, if it has no more cells than these."""


@dataclass(frozen=True, eq=False)
class Book:
    """The columns that a term uses, and where they came from."""

    table: Table
    source: Source | None = None
    decimal: str | None = None

    def place(self, line: int) -> str:
        return f"Line {line} of {self.source.path}" if self.source else f"Row {line} of the table"

    @cached_property
    def _rows(self) -> list[tuple[object, ...]]:
        table = self.table
        return sorted(zip(*map(table.fractions, table.columns), table.counts.tolist(), strict=True))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Book) or list(self.table.columns) != list(other.table.columns):
            return False
        return self is other or self._rows == other._rows

    def __hash__(self) -> int:
        return self.table.size

    def __reduce__(self) -> tuple[Any, ...]:
        return Book, (self.table, self.source, self.decimal)

    @property
    def written(self) -> str:
        if self.source:
            return self.source.name
        table = self.table
        if table.size * len(table.columns) > (_MOST_WRITTEN if IN_FULL.get() else _MOST_SHOWN):
            return f"<{table.size} rows of {', '.join(map(heading, table.columns))}>"
        table = table[np.argsort(table.lines)]
        columns = [
            [
                quoted(heading(name)),
                *(str(own.entries[k]) for k in table.codes[name].repeat(table.counts).tolist()),
            ]
            for name, own in table.columns.items()
        ]
        return notation(list(zip(*columns, strict=True)))


def _entry(value: object, name: str, row: int) -> object:
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real | Decimal) and Decimal(text := _numeral(value)).is_finite():
        return text
    kind = "text and not a number" if isinstance(value, str) else "not a finite decimal or fraction"
    raise InputError(
        f"Row {row} of the table holds {str(value)[:40]!r} under {name}, which is {kind}. "
        "Correct or remove that row."
    )


def _numeral(value: object) -> str:
    return str(value) if isinstance(value, float | Decimal | np.floating | sympy.Float) else "nan"


def _cells(name: str, given: Any) -> Sequence[Any] | NDArray[Any]:
    is_array = hasattr(given, "__array__")
    if isinstance(given, str | Mapping) or not (is_array or isinstance(given, Iterable)):
        raise InputError(
            f"The column {name} must be a list or an array, with a number for each row."
        )
    values = np.asarray(given) if is_array else np.fromiter(given, object)
    if values.ndim != 1:
        raise InputError(f"The column {name} must be flat, with one number for each row.")
    if len(values) > MOST_ROWS:
        raise InputError(
            f"The table is past the limit of {MOST_ROWS:,} rows. Merge or sample them."
        )
    if np.ma.is_masked(given):
        values = np.where(given.mask, np.nan, values)
    if values.dtype.kind == "O" and set(map(type, values)) == {float}:
        values = values.astype(float)
    if values.dtype.kind in "biuf" and np.isfinite(values).all():
        return np.asarray(values + 0)
    return [_entry(value, name, row) for row, value in enumerate(values, 1)]


def _named_columns(table: Any) -> Mapping[Any, Any]:
    """Of a list of rows, the first holds the headings."""
    if isinstance(table, Mapping):
        return table
    if (
        isinstance(table, list | tuple)
        and table
        and all(isinstance(r, list | tuple) for r in table)
    ):
        for row, cells in enumerate(table[1:], 1):
            if len(cells) != len(table[0]):
                raise InputError(
                    f"Row {row} of the table has {len(cells)} cells under {len(table[0])} "
                    "heading(s). Give one for each."
                )
        return {name: cells for name, *cells in zip(*table, strict=True)}
    fields = getattr(getattr(table, "dtype", None), "names", None)
    names = fields or getattr(table, "column_names", None) or getattr(table, "columns", None)
    if names is None:
        raise InputError(
            "The table of a Portfolio is the name of a CSV or .xlsx file, a mapping of columns, a "
            'data frame, or a list of rows under their headings: [["amount", "pd"], [95, 0.01]].'
        )
    return {name: table[name] for name in names}


def _from_memory(table: Any, names: Sequence[str]) -> dict[str, Sequence[Any] | NDArray[Any]]:
    given, columns = _named_columns(table), {}
    for name in names:
        alike = [key for key in given if heading_key(plain_name(str(key))) == heading_key(name)]
        found = [key for key in alike if str(key) == name] or alike
        if len(found) > 1:
            raise InputError(f"The table has several columns called {name!r}. Rename one.")
        if found:
            columns[name] = _cells(name, given[found[0]])
    if len(lengths := {len(cells) for cells in columns.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(cells):,}" for name, cells in columns.items())
        raise InputError(f"The columns must have the same number of rows, but {sizes}.")
    if lengths == {0}:
        raise InputError("The table has no rows. Add the data.")
    return columns


def _require_moderate(book: Book) -> None:
    table = book.table
    for name, column in table.columns.items():
        sizes = np.abs(column.floats)
        for code in np.flatnonzero(~((sizes < _LARGEST) & (sizes > 1 / _LARGEST))).tolist():
            if (text := str(column.entries[code])).lower().partition("e")[0].strip("+-0."):
                line = int(table.lines[table.codes[name] == code].min())
                raise InputError(
                    f"{book.place(line)} holds {text[:40]} under {heading(name)}, which is past "
                    f"the limit on size ({1 / _LARGEST:.0e} to {_LARGEST:.0e}). Rescale it."
                )


def read_book(table: object, names: Sequence[str], decimal: str | None) -> Book:
    """The columns that have these names. The other names are parameters of the problem."""
    if decimal not in (None, ".", ","):
        raise InputError('The decimal mark is decimal="." or decimal=",".')
    columns: Mapping[str, Sequence[Any] | NDArray[Any]]
    lines: Sequence[int]
    if isinstance(table, str | os.PathLike):
        read = read_table(located(table), names, decimal)
        columns, lines, source = read.columns, read.lines, read.source
    elif decimal is not None:
        raise InputError("decimal= is for files. Leave it out.")
    else:
        columns, source = _from_memory(table, names), None
        lines = range(1, 1 + max(map(len, columns.values()), default=0))
    if not columns:
        raise InputError(
            f"{source.path if source else 'The table'} has no column that the term names "
            f"({', '.join(names) or 'it names none'}). Write the term in the table's headings, as "
            'in "amount * Bernoulli(pd)".'
        )
    cells = {column_symbol(name): own for name, own in columns.items()}
    book = Book(Table.of(cells, lines), source, decimal)
    _require_moderate(book)
    return book
