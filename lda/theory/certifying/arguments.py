"""Choosing the argument for each piece of an exponent: the simplest that the checker accepts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.matrices import solve_linear
from lda.calculus.formulas.curvature import constant_hessian, gradient
from lda.calculus.formulas.printing import notation
from lda.certificates.exact import BITS, side
from lda.certificates.exponent import Piece
from lda.certificates.infimum import check_piece
from lda.certificates.minimiser import Context, Stationary
from lda.certificates.records import (
    Argument,
    Dominating,
    Empty,
    Face,
    NotShownError,
    Quadratic,
    Witness,
)
from lda.theory.certifying.boxes import Frames, MissedError, cover
from lda.theory.certifying.minimisers import Candidate, Guess

_MOST_MINIMISERS = 64
_MOST_FACES = 24
_NEAR_TIE = 0.02
"""A local minimum within this share of the level gets a neighbourhood, which saves many boxes."""


def level_above(value: Expr) -> float | None:
    """A float just above a value; None for ∞."""
    if value.is_infinite:
        return None if value > 0 else -math.inf
    with precision(BITS):
        return math.nextafter(float(ball(value, BITS).upper()), math.inf)


def _linear_multipliers(piece: Piece) -> Iterator[list[Expr]]:
    """Weights under which the linear constraints cancel, but for what the ranges bound."""
    names, count = piece.variables, len(piece.constraints)
    rows = {j: gradient(g.formula, names) for j, g in enumerate(piece.constraints)}
    rows = {j: row for j, row in rows.items() if not sympy.Tuple(*row).has(*names)}
    if len(rows) < 2:
        return
    if len(names) == 1:  # On a line two constraints suffice, which spares the linear programme.
        for (i, (a,)), (j, (b,)) in combinations(rows.items(), 2):
            if side(a * b) == -1:
                yield [{i: abs(b), j: abs(a)}.get(k, ZERO) for k in range(count)]
        return
    origin = dict.fromkeys(names, ZERO)
    lines = [(row, piece.constraints[j].formula.xreplace(origin)) for j, row in rows.items()]
    for i, held in enumerate(piece.ranges.values()):
        ways = (way for way in (-1, 1) if not held.end(way).is_infinite)
        lines += [
            ([-way * sympy.S(int(i == k)) for k in range(len(names))], way * held.end(way))
            for way in ways
        ]
    floats = np.array(
        [[float(ball(entry, 64)) for entry in (*row, constant)] for row, constant in lines]
    )
    floats /= np.linalg.norm(floats[:, :-1], axis=1, keepdims=True).clip(1e-300)
    from scipy.optimize import linprog

    equations = np.vstack([floats[:, :-1].T, np.ones(len(lines))])
    found = linprog(
        floats[:, -1] / (np.abs(floats[:, -1]).max() or 1),
        A_eq=equations,
        b_eq=np.eye(len(names) + 1)[-1],
    )
    if not found.success or found.fun > 1e-7:
        return
    first, *others = chosen = np.flatnonzero(found.x > 1e-10).tolist()
    matrix = sympy.Matrix([lines[k][0] for k in chosen])
    gram = (matrix[1:, :] * matrix.T).tolist() if others else []
    solved = solve_linear([row[1:] for row in gram], [-row[0] for row in gram])
    if solved is not None:
        weights = {first: sympy.S.One, **dict(zip(others, solved, strict=True))}
        own = {j: weights.get(k, ZERO) for k, j in enumerate(rows)}
        yield [own.get(j, ZERO) for j in range(count)]


def _highest(piece: Piece, total: Expr) -> list[Expr] | None:
    """Where a linear formula, or a quadratic, is highest within the ranges."""
    names, origin = piece.variables, dict.fromkeys(piece.variables, ZERO)
    hessian = constant_hessian(total, names)
    if hessian is None:
        return None
    slopes = [slope.xreplace(origin) for slope in gradient(total, names)]
    bent = [i for i, row in enumerate(hessian) if row[i] != 0]
    tops = solve_linear([[hessian[i][j] for j in bent] for i in bent], [-slopes[i] for i in bent])
    wanted = [(side(slope) or 0) and side(slope) * sympy.oo for slope in slopes]
    for i, top in zip(bent, tops or [ZERO] * len(bent), strict=True):
        wanted[i] = top
    point = [
        held.nearest(sympy.S(z)) for held, z in zip(piece.ranges.values(), wanted, strict=True)
    ]
    return point if all(z.is_finite and is_closed(z) for z in point) else None


def _emptiness(piece: Piece) -> Iterator[Empty]:
    count = len(piece.constraints)
    alone = [[sympy.S(int(i == j)) for i in range(count)] for j in range(count)]
    for group in (alone, [[sympy.S.One] * count] * (count > 1), _linear_multipliers(piece)):
        for weights in (weights for weights in group if all(map(is_closed, weights))):
            yield Empty(texts := tuple(map(notation, weights)))
            total = sympy.Add(
                *(w * g.formula for w, g in zip(weights, piece.constraints, strict=True))
            )
            if point := _highest(piece, total):
                yield Empty(texts, tuple(map(notation, point)))


@dataclass
class Prover:
    """For one exponent. `level` is just above the infimum that the search has found."""

    guesses: Sequence[Guess]
    frames: Frames
    context: Context
    level: float | None
    prefers_exact: bool = False
    missed: list[Guess] = field(default_factory=list)
    """Points that were met below the level."""
    _faces: int = 0

    def accepted(self, piece: Piece, options: Iterator[Argument]) -> Argument:
        for argument in options:
            with suppress(NotShownError):
                check_piece(piece, argument, self.context)
                return argument
        return None

    def _candidates(self, piece: Piece) -> Iterator[Candidate]:
        only = [] if piece.ranges or piece.levels else [Guess({})]
        for guess in [*only, *self.guesses]:
            with suppress(NotShownError):
                yield Candidate(piece, guess, self.context)

    def _minimisers(self, piece: Piece, seen: list[Stationary]) -> Iterator[Stationary]:
        def is_known(candidate: Candidate) -> bool:
            balls = [ball(z, 64) for z in candidate.point.values()]
            return any(
                all(ball(z, 64).overlaps(b) for z, b in zip(at.point.values(), balls, strict=True))
                for at in seen
            )

        for candidate in self._candidates(piece):
            at = None if is_known(candidate) else candidate.minimiser(self.prefers_exact)
            if at is not None:
                seen.append(at)
                yield at
            if len(seen) >= _MOST_MINIMISERS:
                return

    def _face(self, piece: Piece) -> Iterator[Argument]:
        """Where a guess lies on an atom at the end of a range, and its twist is infinite."""
        for axis, (z, held) in enumerate(piece.ranges.items()):
            for way in (way for way in (-1, 1) if held.holds(way)):
                guesses = (g for g in self.guesses if any(t.is_infinite for t in g.twist))
                if self._faces < _MOST_FACES and any(
                    g.point.get(z) == held.end(way) for g in guesses
                ):
                    self._faces += 1
                    yield Face(axis, way, *map(self.argument, piece.split_at_end(axis, way)))
                    return

    def _cover(self, piece: Piece, seen: Sequence[Stationary]) -> Iterator[Argument]:
        # Boxes alone never settle the lowest point, which lies just below the level.
        is_lowest = any(c.guess is self.guesses[0] for c in self._candidates(piece) if self.guesses)
        if self.level == -math.inf or (is_lowest and piece.ranges and not seen):
            return
        near = math.inf if self.level is None else self.level + _NEAR_TIE * abs(self.level)
        try:
            yield cover(
                piece, self.frames, self.level, [at for at in seen if not ball(at.value, 64) > near]
            )
        except MissedError as error:
            self.missed.append(error.guess)
        except NotShownError:
            return

    def witness(self, piece: Piece, below: Expr) -> Argument:
        """A point of the piece whose exponent is below this."""
        missed = Prover(self.missed, self.frames, self.context, self.level)
        for candidate in (*self._candidates(piece), *missed._candidates(piece)):
            for at in candidate.witnesses():
                with suppress(NotShownError):
                    if side(at.value, below) == -1 and at.is_attained:
                        return Witness(at.record)
        return None

    def _options(self, piece: Piece) -> Iterator[Argument]:
        seen: list[Stationary] = []
        for at in self._minimisers(piece, seen):
            yield Dominating(at.record)
            yield Quadratic(at.record)
        if not any(at.is_attained for at in seen):
            yield from _emptiness(piece)
        yield from self._face(piece)
        yield from self._cover(piece, seen)

    def argument(self, piece: Piece) -> Argument:
        return self.accepted(piece, self._options(piece))
