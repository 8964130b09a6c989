"""What the arguments for its pieces show of an infimum: floors below it, and values above it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import zip_longest
from operator import or_

import sympy
from sympy import Expr

from lda.certificates.convexity import Curvature, check_dominating, check_empty, check_quadratic
from lda.certificates.cover import check_cover
from lda.certificates.exponent import Piece
from lda.certificates.minimiser import Context, Stationary, stationary
from lda.certificates.records import (
    Argument,
    Cover,
    Dominating,
    Empty,
    Face,
    Quadratic,
    Witness,
    require,
)


@dataclass(frozen=True)
class Bracket:
    """The infimum is at least the least floor, and at most the least value that is attained."""

    floors: tuple[Expr, ...] = ()
    minimisers: tuple[Stationary, ...] = ()
    dominating: tuple[Stationary, ...] = ()
    """Those whose own duals bound the exponent on their whole piece."""
    has_boxes: bool = False
    parts: tuple[Bracket, ...] = ()
    """For a whole event, the bracket of each piece."""

    def __or__(self, other: Bracket) -> Bracket:
        """On the union of two sets."""
        return Bracket(
            self.floors + other.floors,
            self.minimisers + other.minimisers,
            self.dominating + other.dominating,
            self.has_boxes or other.has_boxes,
        )

    @property
    def attained(self) -> list[Stationary]:
        return [at for at in self.minimisers if at.is_attained]


@lru_cache(maxsize=1024)
def check_piece(piece: Piece, argument: Argument, context: Context) -> Bracket:
    """Where an argument gives no lower bound, the floor is the piece's own."""
    match argument:
        case Witness(record):
            return Bracket((piece.floor,), (stationary(piece, record, context, True),))
        case Dominating(record):
            check_dominating(at := stationary(piece, record, context, False))
            return Bracket((at.value,), (at,), (at,))
        case Quadratic(record):
            check_quadratic(at := stationary(piece, record, context, False))
            return Bracket((at.value,), (at,))
        case Empty():
            check_empty(piece, argument)
            return Bracket()
        case Face(axis, way, on, off):
            face, interior = piece.split_at_end(axis, way)
            return check_piece(face, on, context) | check_piece(interior, off, context)
        case Cover(level=level, neighbourhoods=nearby):
            found = tuple(stationary(piece, near.minimiser, context, False) for near in nearby)
            for at, near in zip(found, nearby, strict=True):
                Curvature(at).check(near)
            check_cover(piece, argument, found)
            levels = () if level is None else (sympy.Rational(level),)
            return Bracket((*levels, *(at.value for at in found)), found, has_boxes=True)
    return Bracket((piece.floor,))


def check_infimum(
    pieces: Sequence[Piece], arguments: Sequence[Argument], context: Context
) -> Bracket:
    require(len(arguments) <= len(pieces), "the certificate has more pieces than the event")
    parts = tuple(check_piece(*pair, context) for pair in zip_longest(pieces, arguments))
    return replace(reduce(or_, parts, Bracket()), parts=parts)
