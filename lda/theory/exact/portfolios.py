"""The transform of a portfolio, from whole columns."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.inversion.counts import Counts, Damping, survival
from lda.calculus.inversion.nodes import EPSILON, Complexes, Nodes
from lda.models.core.law import constant
from lda.models.core.support import Support
from lda.models.laws.algebra import Sum
from lda.models.portfolio.float_cgf import row_cgf
from lda.models.portfolio.law import Gathered
from lda.models.portfolio.rows import Rows, row_law
from lda.theory.exact.algebra import Added, Scaled
from lda.theory.exact.laws import repeated, transform_of
from lda.theory.exact.leaves import exactly, is_within_a_turn
from lda.theory.exact.row_counts import as_counts, waves
from lda.theory.exact.transform import Leaf, Transform

MOST_PROVED_ROWS = 36
"""Up to so many different rows, each has its own transform, in balls."""
_WIDEST_LATTICE = 1e4
"""A sum with a larger deviation, in steps, needs the routes of `DiscreteColumns`."""
_CELLS = 1 << 15
_CELL_COST, _SERIES_COST, _FACTOR_COST = 0.1, 0.5, 0.01
"""Microseconds at each node: for one row; for a series over all rows; for a row that it leaves."""
_HIGHEST_COST = 450.0
"""The most that a node is said to cost, so that the time allowed grows with a long table."""
_DEEP = 60.0
"""A characteristic function below exp(−deep) adds nothing in floats."""
_MANY_NODES = 1000
"""With more, it pays to find first which of them are that deep."""
_MOST_POINTS, _STEPS_A_SECOND = 2.5e7, 4e9
"""For the recursion: 200 MB; and its steps for one second of effort, which take a few."""
_LEAST_TAIL = 1e-280
"""Below this, underflow in the recursion may have cost digits."""


class Columns(Leaf):
    """The sum over rows in floats; or with `atoms`, only the atoms, if it has a density too."""

    def __init__(self, law: Rows, atoms: bool = False) -> None:
        self._law, self._repeats = law, law.table.counts.astype(float)
        self._cgf, self._frequency = row_cgf(law.term, law.table), math.inf if atoms else None
        own = law.support
        self.support = Support(own.low, own.high, atoms=own.atoms, discrete=True)
        if atoms and own.atoms and own.atoms.span == 0:
            self.support = Support.point(own.atoms.origin)
        elif not (atoms or own.discrete):
            self.support = replace(self.support, atoms=None, discrete=False)
        self.float_cost = min(_CELL_COST * len(law.table), _HIGHEST_COST)

    def edge(self, side: int) -> float:
        return side * to_float(self._law.domain.end(side))

    def _atomic(self) -> Transform | None:
        return Columns(self._law, atoms=True) if self._law.support.atoms else None

    def _rows_at(self, z: Complexes, frequency: float | None) -> Complexes:
        return self._cgf(np.broadcast_to(z[:, None], (len(z), len(self._repeats))), frequency)

    def _total(self, z: Complexes, frequency: float | None) -> Complexes:
        blocks = np.array_split(z, min(len(z), 1 + len(z) * len(self._repeats) // _CELLS))
        sums = [(self._rows_at(block, frequency) * self._repeats).sum(axis=1) for block in blocks]
        return np.concatenate(sums)

    def log_at(self, nodes: Nodes) -> Complexes:
        if self.support.span == 0:
            return np.asarray(self._log_atom + nodes.z * to_float(self.support.low))
        return self._total(nodes.z if nodes.z.imag.any() else nodes.z.real, self._frequency) + 0j

    @functools.cached_property
    def _log_atom(self) -> float:
        return float(self._total(np.zeros(1), self._frequency)[0])

    def rounding(self, theta: arb) -> float:
        """Each row errs in proportion to its Λ, and by a little more that is of either sign."""
        sizes = np.abs(self._rows_at(np.array([float(theta)]), self._frequency)[0]) * self._repeats
        return EPSILON * float(2 * sizes.sum() + np.linalg.norm(8 * sizes + 2 * self._repeats))

    def log_envelope(self, theta: arb, low: arb, high: arb) -> arb:
        if self.support.discrete:
            return self.log_mass(theta)
        return arb(float(self._total(np.array([float(theta)]), float(low))[0]))

    def own_width(self, theta: arb) -> float:
        """From the frequency at which the densities have damped it, or have begun to."""
        if self.support.discrete:
            return super().own_width(theta)
        mass, width = self.log_mass(theta), self.moments(float(theta))[1]
        room = float(mass - self.atomic.log_mass(theta)) if self.atomic else math.inf
        floor = mass - min(_DEEP, room / 3)
        widths = (width / 2**k for k in range(30))
        return next((w for w in widths if self.log_envelope(theta, 1 / arb(w), arb(0)) < floor), 0)


class DiscreteColumns(Columns):
    """Rows that have no density. Their transform may die away and yet return."""

    may_return = True

    def __init__(self, law: Rows) -> None:
        super().__init__(law)
        self.unit = self.support.span or ONE
        self.counts = functools.lru_cache(maxsize=2)(self._twisted_counts)
        self._damping = functools.lru_cache(maxsize=2)(self._twisted_damping)
        self._recursion = _Recursion([self], self.support)
        if counts := self.counts(0.0):
            common = np.count_nonzero(np.abs(counts.p) > 0.05)
            self.float_cost = _SERIES_COST + _FACTOR_COST * min(int(common), 4 * int(_DEEP))

    def _in_units(self, gaps: Array) -> Array:
        steps = gaps / to_float(self.unit)
        return np.rint(steps) if self.support.span else steps

    def _twisted_counts(self, theta: float) -> Counts | None:
        table = self._law.table
        if (parts := as_counts(self._law.term, table, np.full(len(table), theta))) is None:
            return None
        repeats, (shifts, gaps, trials, p) = np.tile(self._repeats, len(parts)), np.hstack(parts)
        shift = math.fsum((shifts * repeats).tolist()) / to_float(self.unit)
        return Counts(shift, self._in_units(gaps), trials * repeats, p)

    def _twisted_damping(self, theta: float) -> Damping | None:
        table = self._law.table
        if not (found := waves(self._law.term, table, np.full(len(table), theta))):
            return None
        gaps, weights = np.hstack([(gap, weight * self._repeats) for gap, weight in found])
        return Damping(self._in_units(gaps), weights, bool(self.support.span))

    def log_at(self, nodes: Nodes) -> Complexes:
        if nodes.turn is None:
            return super().log_at(nodes)
        theta, turn = float(nodes.theta), float(nodes.turn * exactly(self.unit))
        mass, places = float(self.log_mass(nodes.theta)), np.arange(len(nodes.z))
        found = np.full(len(places), mass - 2 * _DEEP, dtype=complex)
        damping = self._damping(theta) if len(places) > _MANY_NODES else None
        if damping and damping.weights.sum() > _DEEP:
            places = np.flatnonzero(damping.depths(turn, len(places)) < _DEEP)
        if counts := self.counts(theta):
            found[places] = mass + counts.log_characteristic(turn, places)
        else:
            found[places] = self._total(nodes.z[places], None)
        return found

    def log_envelope(self, theta: arb, low: arb, high: arb) -> arb:
        is_covered = not self.support.span or is_within_a_turn(self.support, high)
        damping = self._damping(float(theta)) if is_covered else None
        depth = damping.least_depth(float(low * exactly(self.unit))) if damping else 0
        return self.log_mass(theta) - depth

    def recursion(self, level: Expr, side: int, effort: float) -> tuple[arb, arb] | None:
        return self._recursion(level, side, effort)


class _Recursion:
    """Over the trials of all these rows, whose sum has this support."""

    def __init__(self, parts: Sequence[DiscreteColumns], support: Support) -> None:
        self._support, self._tails = support, dict[int, tuple[Array, float]]()
        columns = [
            (np.rint(c.gaps * to_float(part.unit / support.span)), c.trials, c.p)
            for part in parts
            if support.span and (c := part.counts(0.0))
        ]
        is_whole = len(columns) == len(parts)
        self._gaps, self._trials, self._p = np.hstack(columns) if is_whole else np.zeros((3, 1))

    def __call__(self, level: Expr, side: int, effort: float) -> tuple[arb, arb] | None:
        trials, unit, end = self._trials, self._support.span, self._support.end(-side)
        if not (unit and 0 < trials.min() <= trials.max() < 1e6):
            return None
        steps = to_float(side * (level - end) / unit)
        first, terms = math.ceil(steps), int(trials.sum())
        most = int(min(_MOST_POINTS, _STEPS_A_SECOND * effort / terms))
        if not 0 < first <= most:
            return None
        if first > len(self._tails.get(side, [()])[0]):
            length = min(most, first * 5 // 4) if self._tails else first  # A search will ask again.
            rows = np.repeat(np.arange(len(self._p)), trials.astype(np.intp))
            gaps, p = side * self._gaps[rows].astype(np.intp), self._p[rows]
            self._tails.clear()
            chances = np.where(gaps > 0, p, 1 - p), np.where(gaps > 0, 1 - p, p)
            self._tails[side] = survival(np.abs(gaps), *chances, length)
        tails, excess = self._tails[side]
        if (tail := float(tails[first - 1])) < _LEAST_TAIL:
            return None
        excess += float(tails[first:].sum()) + (first - steps) * tail
        error = arb(1, EPSILON * (4 * terms + 40 * -math.log(tail) + 40))
        return tail * error, excess * error * exactly(unit)


class _Groups(Added):
    """Groups of discrete rows, such as those of each sign, which share one recursion."""

    def __init__(self, groups: Sequence[Rows]) -> None:
        super().__init__([transform_of(group) for group in groups])
        own = zip(groups, self.parts, strict=True)
        columns = [p if isinstance(p, DiscreteColumns) else DiscreteColumns(g) for g, p in own]
        self._recursion = _Recursion(columns, self.support)

    def recursion(self, level: Expr, side: int, effort: float) -> tuple[arb, arb] | None:
        return self._recursion(level, side, effort)


@transform_of.register
def _rows(law: Rows, n: int = 1) -> Transform:
    if law.support.span == 0:
        return transform_of(constant(law.mean), n)
    table, span = law.table, law.support.span
    is_fine = law.support.discrete and not (span and to_float(law.spread / span) < _WIDEST_LATTICE)
    if (table.size if is_fine else len(table)) > MOST_PROVED_ROWS:
        return repeated((DiscreteColumns if law.support.discrete else Columns)(law), n)
    terms = (row_law(law.term, table.row(i)) for i in range(len(table)))
    return repeated(Added(list(map(transform_of, terms, table.counts.tolist()))), n)


@transform_of.register
def _gathered(law: Gathered, n: int = 1) -> Transform:
    """Constant rows only shift the others, which so keep any route of their own."""
    terms = law.total.parts if isinstance(law.total, Sum) else [law.total]
    varying = [term for term in terms if term.support.span != 0]
    groups = [term for term in varying if isinstance(term, Rows) and term.support.discrete]
    shift = n * sum((term.mean for term in terms if term.support.span == 0), ZERO)
    if len(varying) == len(groups) > 1 and sum(g.table.size for g in groups) > MOST_PROVED_ROWS:
        return Scaled(repeated(_Groups(groups), n), ONE, shift)
    if len(varying) != 1 or len(terms) == 1:
        return transform_of(law.total, n)
    return Scaled(transform_of(varying[0], n), ONE, shift)
