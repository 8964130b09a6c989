"""Two laws side by side: the cells on which the ratio of their densities is one smooth formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import order
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.piece import Piece, X
from lda.calculus.univariate.zeros import distinct
from lda.errors import UnsupportedError
from lda.models.core.law import Law
from lda.models.core.measure import Measure, Part, lattice_within, on_lattice


@dataclass(frozen=True)
class Cell:
    """A piece of one law, and the log-density that another law has on it: −∞ if it has none."""

    piece: Piece
    other: Expr

    @property
    def log_ratio(self) -> Expr:
        """log(other/own)."""
        return sympy.expand_mul(self.other - self.piece.log_weight)


def _log_sum(weights: Sequence[Expr]) -> Expr:
    if len(weights) < 2:
        return weights[0] if weights else -oo
    # With the first term taken out, what the terms share cancels before any limit is sought.
    ratios = (sympy.exp(sympy.expand(w - weights[0], log=False)) for w in weights)
    return weights[0] + sympy.log(sympy.Add(*ratios))


def _covers(outer: Piece, inner: Piece) -> bool:
    if (outer.step is None) != (inner.step is None):
        return False
    if order(outer.low, inner.low) > 0 or order(inner.high, outer.high) > 0:
        return False
    if outer.step is None or inner.step is None:
        return True
    fine_enough = inner.is_atom or (inner.step / outer.step).is_Integer
    return bool(fine_enough and on_lattice(outer, inner.anchor[0]))


def _cut(piece: Piece, cuts: Sequence[Expr]) -> Iterator[Piece]:
    inside = () if piece.is_atom else filter(Interval(piece.low, piece.high).surrounds, cuts)
    ends = [piece.low, *inside, piece.high]
    if piece.step is None:
        yield from (replace(piece, low=low, high=high) for low, high in pairwise(ends))
        return
    for point in dict.fromkeys(ends):
        if on_lattice(piece, point):
            yield replace(piece, low=point, high=point)
    yield from filter(None, (lattice_within(piece, *pair) for pair in pairwise(ends)))


class _Density:
    """Pieces, with the atoms at fractions looked up by value, since a table has many."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = pieces
        self.atoms: dict[Expr, list[Piece]] = {}
        self.others: list[Piece] = []
        for piece in pieces:
            is_listed = piece.is_atom and piece.low.is_Rational
            (self.atoms.setdefault(piece.low, []) if is_listed else self.others).append(piece)

    def on(self, where: Piece) -> Expr:
        near = (
            [*self.atoms.get(where.low, ()), *self.others] if where.low.is_Rational else self.pieces
        )
        total = _log_sum([piece.log_weight for piece in near if _covers(piece, where)])
        return total.xreplace({X: where.low}) if where.is_atom else total


def cells(own: Law, other: Law) -> list[Cell]:
    """The support of the first law, in disjoint cells."""
    mine, theirs = own._pieces(), other._pieces()
    steps = {piece.step for piece in (*mine, *theirs) if not piece.is_atom} - {None}
    if len(steps) > 1:
        raise UnsupportedError(
            f"{own} and {other} lie on different lattices. Choose a proposal on the law's own."
        )
    ends = [end for piece in (*mine, *theirs) for end in (piece.low, piece.high)]
    cuts = distinct([end for end in set(ends) if not end.is_infinite])
    places = {(p.low, p.high, p.low == p.high or p.step): p for m in mine for p in _cut(m, cuts)}
    density, other_density = _Density(mine), _Density(theirs)
    return [
        Cell(replace(place, log_weight=density.on(place)), other_density.on(place))
        for place in places.values()
    ]


def ratio_measure(law: Law, proposal: Law, statistics: Sequence[Expr], moment: Expr) -> Measure:
    """The statistics under pʳ/qʳ⁻¹ (Sadowsky and Bucklew, 1989), where q has mass."""
    shared = [cell for cell in cells(law, proposal) if cell.other != -oo]
    pieces = [cell.piece.times((1 - moment) * cell.log_ratio) for cell in shared]
    return Measure.of(pieces, statistics, normalised=False)


def weighted_draws(
    law: Law, proposal: Law, statistics: Sequence[Expr], origin: Sequence[Expr]
) -> Measure:
    """Under the proposal: the statistics, then log(p/q), then whether p is 0."""
    parts = []
    for cell in cells(proposal, law):
        if cell.other == -oo:
            parts.append(Part(cell.piece, (*origin, sympy.S.Zero, sympy.S.One)))
            continue
        for part in Measure.of([cell.piece], statistics).parts:
            parts.append(Part(part.piece, (*part.statistics, cell.log_ratio, sympy.S.Zero)))
    return Measure(parts, normalised=True)
