"""The density of a sum of independent terms, where it has a closed form."""

import functools
from collections.abc import Sequence
from itertools import pairwise

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import between, greatest, least, order
from lda.calculus.integration.closed_forms import MOST_ATOMS, closed_transform, logarithm
from lda.calculus.integration.piece import Piece, X
from lda.calculus.univariate.zeros import distinct
from lda.models.core.law import Law
from lda.models.laws.continuous import Gamma, Normal
from lda.models.laws.discrete import Binomial, Discrete, Poisson, Proportions

_SUM = sympy.Dummy("s", real=True)
_MOST_PIECES = 500
_MOST_PAIRS = 250_000


def _table_of_sums(first: Discrete, second: Discrete) -> Discrete | None:
    if not (first.table and second.table) or len(first.atoms) * len(second.atoms) > _MOST_PAIRS:
        return None
    table = first.table + second.table
    values = [table.value(i) for i in range(len(table.points))]
    return Discrete(values, Proportions([*map(sympy.Integer, table.counts)]))


def _same_family(first: Law, second: Law) -> Law | None:
    if isinstance(first, Discrete) and isinstance(second, Discrete):
        return _table_of_sums(first, second)
    if all(law.cgf.is_polynomial(*law.thetas) and law.variance != 0 for law in (first, second)):
        return Normal(first.mean + second.mean, sympy.sqrt(first.variance + second.variance))
    if isinstance(first, Gamma) and isinstance(second, Gamma) and first.rate == second.rate:
        return Gamma(first.shape + second.shape, rate=first.rate)
    if isinstance(first, Poisson) and isinstance(second, Poisson):
        return Poisson(first.rate + second.rate)
    if isinstance(first, Binomial) and isinstance(second, Binomial) and first.p == second.p:
        return Binomial(first.trials + second.trials, first.p)
    return None


def _atoms(piece: Piece) -> list[Piece] | None:
    if piece.step is None:
        return None
    count = (piece.high - piece.low) / piece.step
    if not count.is_Integer or count > MOST_ATOMS:
        return None
    points = (piece.low + k * piece.step for k in range(count + 1))
    return [Piece.atom(point, piece.height(point)) for point in points]


def _densities(first: Piece, second: Piece) -> list[Piece] | None:
    """∫ first(x) · second(s − x) dx, on each range of s where the same ends bind."""
    ends = [(a, b) for a in (first.low, first.high) for b in (second.low, second.high)]
    cuts = distinct([a + b for a, b in ends if not (a.is_infinite or b.is_infinite)])
    exponent = first.log_weight + second.log_weight.xreplace({X: _SUM - X})
    pieces = []
    for low, high in pairwise([-oo, *cuts, oo]):
        inside = {_SUM: between(low, high)}
        moving = [-end if end.is_infinite else _SUM - end for end in (second.high, second.low)]
        fixed = [end.xreplace(inside) for end in moving]
        start, stop = greatest(first.low, fixed[0]), least(first.high, fixed[1])
        if order(start, stop) >= 0:
            continue
        limits = moving[0] if start == fixed[0] else start, moving[1] if stop == fixed[1] else stop
        closed = closed_transform(Piece(exponent, *limits), [], [])
        if closed is None:
            return None
        density: Expr = closed.value.xreplace({_SUM: X})
        pieces.append(Piece(logarithm(sympy.powsimp(density), low, high), low, high))
    return pieces


def _pair(first: Piece, second: Piece) -> list[Piece] | None:
    for one, other in ((first, second), (second, first)):
        atoms = _atoms(one)
        if atoms is not None:
            return [other.mapped(sympy.S.One, atom.low).times(atom.log_weight) for atom in atoms]
    return _densities(first, second) if first.step is None and second.step is None else None


def _both(first: list[Piece] | None, second: list[Piece] | None) -> list[Piece] | None:
    if first is None or second is None or len(first) * len(second) > _MOST_PIECES:
        return None
    found = [_pair(a, b) for a in first for b in second]
    return None if None in found else [piece for pieces in found for piece in pieces or []]


def convolved(terms: Sequence[Law]) -> list[Piece] | None:
    merged: list[Law] = []
    for term in terms:
        for i, earlier in enumerate(merged):
            if (joint := _same_family(earlier, term)) is not None:
                merged[i] = joint
                break
        else:
            merged.append(term)
    densities: list[list[Piece] | None] = [law._pieces() for law in merged]
    return functools.reduce(_both, densities)
