"""Portfolios, and long typed sums: two ways to state many unlike independent terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from sympy import Expr, Rational

from lda.calculus.arithmetic.implicit import is_limited
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.printing import brief
from lda.calculus.integration.piece import Piece
from lda.errors import InputError, UnsupportedError
from lda.io.sources import quoted
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law, constant, scalar_law
from lda.models.core.support import Support
from lda.models.laws.algebra import Compound, Sum
from lda.models.portfolio.reading import Book, read_book
from lda.models.portfolio.rows import Manyfold, grouped, row_law
from lda.models.portfolio.shapes import has_shape
from lda.models.portfolio.sums import MOST_PRECISE_ROWS
from lda.models.portfolio.table import Table, column_symbol, heading
from lda.models.variates.sampling import Frames, Sampler

FEW = 8
"""So few terms are written out, which keeps their closed forms and their density."""
MOST_SINGLE_ROWS = 300
_MOST_CONVOLVED = 40
"""The density of a longer typed sum is not looked for term by term."""


class Gathered(Manyfold):
    """A sum whose terms are gathered into columns. All that is known of it comes from `total`."""

    def _terms(self) -> list[Law]:
        raise NotImplementedError

    @cached_property
    def total(self) -> Law:
        """The same law, as `Rows`, as a single term or as a sum of those."""
        terms = self._terms()
        return Sum(terms) if len(terms) > 1 else terms[0]

    def _cgf(self) -> Expr:
        return self.total.cgf

    def _domain(self) -> Interval:
        return self.total.domain

    def _support(self) -> Support:
        return self.total.support

    def _moments(self) -> tuple[Expr, Expr]:
        return self.total.mean, self.total.variance

    def _edge_mean(self, side: int) -> Expr:
        return self.total._edge_mean(side)

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        return self.total.cautions(theta)

    def twisted_sampler(self, theta: Expr, frames: Frames) -> Sampler:
        return self.total.twisted(theta).sampler(frames)


class Portfolio(Gathered):
    """The sum of one independent term for each row of a table, whose columns are its parameters.

    The table is a CSV or .xlsx file, a mapping of columns, a data frame, or a list of rows under
    their headings. A name in the term that heads no column is a parameter of the problem.

    >>> book = Portfolio({"amount": [100, 250], "pd": [0.01, 0.04]}, "amount * Bernoulli(pd)")
    >>> book.mean
    11
    """

    def __init__(self, table: Any, term: object, *, decimal: str | None = None) -> None:
        self.term = scalar_law(term, "term of a Portfolio")
        names = sorted(name.name for name in self.term.symbols)
        self.book = table if isinstance(table, Book) else read_book(table, names, decimal)
        self._columns = {symbol(heading(name)): name for name in self.book.table.columns}
        self._bound = frozenset(self._columns)  # type: ignore[misc]
        self._arguments.update(table=self.book, term=self.term)
        self._record(*filter(None, [self.book.source]))
        if not self.symbols:
            self.total  # noqa: B018 (a bad row is refused at once)

    @cached_property
    def symbols(self) -> frozenset[Expr]:
        return self.term.symbols - self._bound

    @property
    def constraints(self) -> list[Expr]:
        return [c for c in self.term.constraints if self._bound.isdisjoint(c.free_symbols)]

    def given(self, values: Mapping[Expr, Expr]) -> Portfolio:
        if self.symbols.isdisjoint(values):
            return self
        own = {name: value for name, value in values.items() if name in self.symbols}
        return Portfolio(self.book, row_law(self.term, own))

    def __repr__(self) -> str:
        mark = f", decimal={quoted(self.book.decimal)}" if self.book.decimal else ""
        return f"Portfolio({self.book.written}, {quoted(str(self.term))}{mark})"

    def _singles(self, term: Law, tables: Sequence[Table]) -> Iterator[Law]:
        """The laws of rows one by one, from the top, so that the first bad row is the one named."""
        tops = (table[table.lines.argsort()[: MOST_SINGLE_ROWS + 1]] for table in tables)
        rows = sorted(((t, i) for t in tops for i in range(len(t))), key=lambda r: r[0].lines[r[1]])
        for rank, (table, index) in enumerate(rows):
            row, count = table.row(index), int(table.counts[index])
            try:
                law = row_law(term, row)
            except InputError as fault:
                values = ", ".join(f"{heading(name)} = {brief(x)}" for name, x in row.items())
                place = self.book.place(int(table.lines[index]))
                raise InputError(f"{place} has {values}. {fault} Correct that row.") from None
            if rank == MOST_SINGLE_ROWS:
                raise UnsupportedError(
                    f"{self.term} is computed row by row, so it is past the limit of "
                    f"{MOST_SINGLE_ROWS} different rows. Round the columns, so that rows repeat."
                )
            yield from [law] * count if count <= FEW else [Compound(constant(count), law)]

    def _terms(self) -> list[Law]:
        self.require_values()
        term, table = self.term.given(self._columns), self.book.table
        sums, others = ([], [table]) if table.size <= FEW else grouped(term, table)
        return [*self._singles(term, others), *sums]

    def _pieces(self) -> list[Piece]:
        return self.total._pieces() if self.book.table.size <= FEW else super()._pieces()

    def _twisted(self, *theta: Expr) -> Law:
        """As a formula in theta, it is the portfolio of the twisted terms."""
        if theta == (THETA,) and THETA not in self._bound:
            return Portfolio(self.book, self.term.twisted(THETA))
        return super()._twisted(*theta)

    def remarks(self) -> list[str]:
        if not is_limited(self.cgf):
            return []
        return [
            f"With more than {MOST_PRECISE_ROWS:,} different rows, Λ is summed in floating point "
            "with a bound on its error. Only the digits that this leaves are shown."
        ]


def _family(law: Law, values: list[Fraction]) -> object:
    """What terms of one family share. Their fractions are added to `values`."""

    def part(leaf: object) -> object:
        if isinstance(leaf, Law):
            return _family(leaf, values)
        if isinstance(leaf, list):
            return tuple(map(part, leaf))
        if isinstance(leaf, Rational):
            values.append(Fraction(int(leaf.p), int(leaf.q)))
            return None
        return leaf

    return type(law), *((name, part(value)) for name, value in law._arguments.items())


def _template(law: Law, leaves: Iterator[Expr]) -> Law:
    """The law with these in place of its fractions."""

    def change(leaf: object) -> object:
        if isinstance(leaf, Law):
            return _template(leaf, leaves)
        return next(leaves) if isinstance(leaf, Rational) else leaf

    return law._rebuilt(change)


def _gathered(terms: Sequence[Law], rows: Sequence[list[Fraction]]) -> Sequence[Law]:
    """Terms of one family. Their parameters that vary become columns, called c1, c2, …"""
    cells: dict[Expr, Sequence[Fraction]] = {}
    leaves = []
    for column in zip(*rows, strict=True):
        if len(set(column)) > 1 or not cells:
            cells[name := column_symbol(f"c{len(cells) + 1}")] = column
        leaves.append(name if cells[name] is column else Rational(column[0]))
    sums, others = grouped(_template(terms[0], iter(leaves)), Table.of(cells, range(len(terms))))
    return terms if any(map(len, others)) else sums


class LongSum(Gathered, Sum):
    """A sum in which each family with many terms is computed on columns."""

    def _pieces(self) -> list[Piece]:
        return super()._pieces() if len(self.parts) <= _MOST_CONVOLVED else self.total._pieces()

    def _terms(self) -> list[Law]:
        families: defaultdict[object, list[tuple[Law, list[Fraction]]]] = defaultdict(list)
        for term in self.parts:
            values: list[Fraction] = []
            key = _family(term, values) if has_shape(term) and not term.symbols else None
            families[key if values else None].append((term, values))
        found: list[Law] = []
        for key, members in families.items():
            terms, rows = zip(*members, strict=True)
            found += _gathered(terms, rows) if key and len(terms) > FEW else terms
        return found


def summed(terms: Sequence[Law]) -> Law:
    total = Sum(terms)
    return LongSum(total.parts) if len(total.parts) > 2 * FEW and total.dimension == 1 else total
