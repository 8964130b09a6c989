"""The sum over rows that share one shape, and the cutting of a table into such groups."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping

import numpy as np
import sympy
from flint import fmpq
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, order, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import substitute
from lda.errors import PrecisionError
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law, constant
from lda.models.core.measure import log_of
from lda.models.core.support import Lattice, Support
from lda.models.laws.statistic import Twisted
from lda.models.portfolio.draws import draws
from lda.models.portfolio.sampler import RowSampler
from lda.models.portfolio.shapes import NoColumnFormError, Shape, limits, nodes, shape_of
from lda.models.portfolio.sums import numerical_total, total
from lda.models.portfolio.table import Table, at_trial_values, rational
from lda.models.variates.sampling import Frames, Sampler

_FINEST_LATTICE = 10**12
"""Full-precision floats lie on a lattice too, but a term of more steps cannot be counted on it."""
_FURTHEST_MEAN = 1e11
"""So many standard deviations from 0, the rounding of a sum is 1e-5 of one."""


class Manyfold(Law):
    """A sum of so many terms that its twist is best drawn as a whole."""

    def twisted_sampler(self, theta: Expr, frames: Frames) -> Sampler:
        raise NotImplementedError

    def sampler(self, frames: Frames) -> Sampler:
        return self.twisted_sampler(ZERO, frames)

    def _twisted(self, *theta: Expr) -> Law:
        return _TwistedManyfold(self, list(theta))


class _TwistedManyfold(Twisted):
    law: Manyfold

    def sampler(self, frames: Frames) -> Sampler:
        return self.law.twisted_sampler(self.theta[0], frames)


class Rows(Manyfold):
    """The sum of one term for each row."""

    def __init__(self, shape: Shape, table: Table) -> None:
        self.shape, self.table, self.term = shape, table, shape.law
        self._arguments.update(shape=shape, table=table)

    def __repr__(self) -> str:
        return f"the sum of {self.term} over {self.table.size:,} rows"

    def _cgf(self) -> Expr:
        return total(self.table, self.term.cgf, (ZERO, self.term.mean, self.term.variance))

    def _moments(self) -> tuple[Expr, Expr]:
        return total(self.table, self.term.mean), total(self.table, self.term.variance)

    def _domain(self) -> Interval:
        """Each end is that of one row. A row is tried, and those that it does not bind remain."""
        margins, domain = self.shape.margins, Interval()
        for side in (-1, 1) if margins else ():
            rows, index = self.table.merged(self.table.names_in(*margins))[0], 0
            while len(rows):
                domain &= self.term.given(rows.row(index)).domain
                if (end := domain.end(side)).is_infinite:
                    break
                rows = rows[np.arange(len(rows)) != index]
                at_end = [at_trial_values(g.xreplace({THETA: end})) for g in margins]
                if len(rows):
                    rows = rows[~np.all([rows.signs(g) >= 0 for g in at_end], axis=0)]
                depths = np.nan_to_num([rows.floats(g) for g in at_end], nan=-np.inf).min(axis=0)
                index = int(depths.argmin()) if len(rows) else 0
        return domain

    def _edge_mean(self, side: int) -> Expr:
        """Every family that has a shape is steep."""
        return side * oo

    def _span(self, step: Expr) -> Expr | None:
        """The greatest number of which this step is a multiple on every row."""
        factor, own = sympy.factor_terms(step).as_independent(*self.table.columns, as_Add=False)
        span, largest = fmpq(0), fmpq(0)
        for rows in self.table.merged(self.table.names_in(own))[0].chunks():
            if (values := rows.exact(own)) is None:
                return None
            span, largest = functools.reduce(fmpq.gcd, values, span), max(largest, *abs(values))
            if largest > _FINEST_LATTICE * span:
                return None
        return order(factor, ZERO) * factor * rational(span)

    def _end(self, side: int) -> tuple[Expr, Expr]:
        """The mass is left as a node, since its fraction could have millions of digits."""
        end, mass = self.shape.ends[side]
        if mass not in (0, 1):
            mass = sympy.exp(numerical_total(self.table, log_of(mass)))
        return total(self.table, end), mass

    def _support(self) -> Support:
        (low, low_mass), (high, high_mass) = self._end(-1), self._end(1)
        atoms = None
        if self.shape.lattice:
            origin, *steps = self.shape.lattice
            own = Lattice(total(self.table, origin), ZERO)
            atoms = sum((Lattice(ZERO, self._span(step)) for step in steps if step != 0), own)
        return Support(low, high, low_mass, high_mass, atoms, self.shape.discrete)

    def twisted_sampler(self, theta: Expr, frames: Frames) -> Sampler:
        (frame,), atoms = frames, self.support.atoms
        origin, span = (atoms.origin, atoms.span) if atoms else (ZERO, None)
        if not span and abs(to_float(self.mean / self.spread)) > _FURTHEST_MEAN:
            raise PrecisionError(
                "The mean of the terms is so far from 0 that floats cannot draw their spread. "
                "Subtract a constant from the table and from the event."
            )
        with np.errstate(all="ignore"):
            rows = draws(self.term, self.table, np.full(len(self.table), to_float(theta)))
        step = span or self.spread
        return RowSampler(
            rows,
            self.table.counts,
            origin=to_float(origin),
            step=to_float(step),
            factor=to_float(step / frame.unit),
            shift=to_float(frame(origin)),
            atoms=span is not None,
            discrete=bool(self.support.span),
        )


class _MixedSignsError(Exception):
    def __init__(self, signs: Array) -> None:
        self.signs = signs


def _common_sign(table: Table, formula: Expr) -> int:
    if not table.names_in(formula):
        return order(formula, ZERO)
    signs = table.signs(formula)
    if np.isnan(signs).any():
        raise NoColumnFormError
    if signs.min() != signs.max():
        raise _MixedSignsError(signs)
    return int(signs[0])


def _groups(term: Law, table: Table) -> Iterator[Rows | Table]:
    """The rows, parted wherever a sign changes the shape of the term; bare if it has none."""
    try:
        shape = shape_of(term, functools.cache(functools.partial(_common_sign, table)))
    except _MixedSignsError as mixed:
        for sign in np.unique(mixed.signs):
            yield from _groups(term, table[mixed.signs == sign])
    except NoColumnFormError:
        yield table
    else:
        yield Rows(shape, table)


def grouped(term: Law, table: Table) -> tuple[list[Rows], list[Table]]:
    """The sums that whole columns can give, and the rows that remain."""
    leaves = (leaf for node in nodes(term) for leaf in node._leaves() if isinstance(leaf, Expr))
    formulas = {leaf for leaf in leaves if leaf.args and variables(leaf) <= table.columns.keys()}
    undefined = np.zeros(len(table), dtype=bool)
    for formula in filter(table.names_in, formulas):
        undefined |= np.isnan(table.signs(formula))
    found = [table[undefined], *(() if undefined.all() else _groups(term, table[~undefined]))]
    return [g for g in found if isinstance(g, Rows)], [g for g in found if isinstance(g, Table)]


def row_law(term: Law, row: Mapping[Expr, Expr]) -> Law:
    """The term with one row's values, which may make it a constant."""
    if term.symbols.isdisjoint(row):
        return term

    def given(leaf: object) -> object:
        if isinstance(leaf, Law):
            return row_law(leaf, row)
        return substitute(leaf, row) if isinstance(leaf, sympy.Basic) else leaf

    for quantity, value in limits(term).items():
        if substitute(quantity, row) == 0:
            for part in getattr(term, "parts", ()):
                given(part)
            return constant(given(value))
    return term._rebuilt(given)
