"""From a point that a search has found to the record of a minimiser on one piece."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_closed, is_costly
from lda.calculus.arithmetic.matrices import solve_linear
from lda.calculus.formulas.curvature import gradient
from lda.calculus.formulas.printing import notation
from lda.certificates.exact import BITS
from lda.certificates.exponent import Piece, Point
from lda.certificates.minimiser import Context, Stationary, stationary
from lda.certificates.records import Minimiser, NotShownError

_DIGITS = (20, 120)
"""The longer centres are for a point that is very close to an edge, or to the mean."""
_UNDERSTATED = 64
"""A point known only in floats may be off by this multiple of its stated error."""
_INDEPENDENT = 1e-9
_NUDGES = (1e-3, 1e-9, 1e-60)
"""How far a witness is moved into its piece, against the size of its coordinates."""


@dataclass(frozen=True)
class Guess:
    """A local minimum according to a search, in the problem's own coordinates."""

    point: Mapping[Expr, Expr]
    twist: Point = ()
    """The twist of the path that ends there."""
    multipliers: Mapping[Expr, Expr] | None = None
    """By constraint. They are given only for a minimiser of the rate, whose names it then keeps."""


def written(value: Expr, names: Mapping[str, Expr]) -> str | None:
    """As an exact formula, in these names if it has no closed form."""
    named = value
    if not is_closed(value):
        named = value.xreplace(
            {v: sympy.Symbol(name) for name, v in names.items() if not is_closed(v)}
        )
    # The notation has no gamma function, so the checker could not read one.
    return notation(named) if is_closed(named) and not named.has(sympy.gamma) else None


def decimal(value: Expr, digits: int) -> str:
    with precision(4 * digits):
        return str(ball(value, max(BITS, 4 * digits)).mid().str(digits, radius=False))


def _loose(value: Expr) -> arb:
    found = ball(value, 3 * BITS if is_closed(value) else BITS)
    with precision(3 * BITS):
        return found + arb(0, _UNDERSTATED * found.rad())


def _is_plain(value: Expr) -> bool:
    """Whether algebra is sure to be quick with it: a fraction, or a logarithm of one."""
    return is_closed(value) and all(power.exp.is_Integer for power in value.atoms(sympy.Pow))


def _independent(rows: Array) -> list[int]:
    kept: list[int] = []
    for k in range(len(rows)):
        kept += [k] * int(np.linalg.matrix_rank(rows[[*kept, k]], _INDEPENDENT) > len(kept))
    return kept


def positive_combination(rows: Array, target: Array) -> dict[int, float]:
    """Positive weights on independent rows, whose sum is near the target.

    SciPy's `nnls` would do, but importing it takes longer than a whole certificate.
    """
    allowed = list(range(len(rows)))
    while chosen := [allowed[k] for k in _independent(rows[allowed])]:
        weights = np.linalg.lstsq(rows[chosen].T, target)[0]
        if weights.min() > _INDEPENDENT * np.abs(weights).max():
            return dict(zip(chosen, weights.tolist(), strict=True))
        allowed.remove(chosen[int(weights.argmin())])
    return {}


class Candidate:
    """A guess on one piece. It raises `NotShownError` if it is no point of that piece."""

    def __init__(self, piece: Piece, guess: Guess, context: Context) -> None:
        self.piece, self.guess, self.context = piece, guess, context
        self.point = {z: guess.point.get(z, sympy.nan) for z in piece.variables}
        twist = guess.twist or (ZERO,) * (max(piece.levels, default=0) + 1)
        shift = piece.terms[-1].shift if piece.terms else ()
        self.duals = [twist[i] + shift[i] for i in piece.levels]
        self._balls = list(map(_loose, self.point.values()))
        self._values = self._enclosed([g.formula for g in piece.constraints])
        is_there = all(
            _loose(guess.point.get(z, at) - at).contains(0) for z, at in piece.pinned.items()
        )
        is_finite = all(
            b.is_finite() for b in (*self._balls, *self._values, *map(_loose, self.duals))
        )
        if not (is_there and is_finite) or any(value < 0 for value in self._values):
            raise NotShownError("the guess is not in the piece")
        self.tight = [
            j
            for j, (value, g) in enumerate(zip(self._values, piece.constraints, strict=True))
            if value.contains(0) and g.formula.has(*piece.variables)
        ]
        self._normals = [
            gradient(piece.constraints[j].formula, piece.variables) for j in self.tight
        ]
        rows = [list(map(float, self._enclosed(row))) for row in self._normals]
        self._rows = np.array(rows).reshape(len(rows), len(self.point))
        if not np.isfinite(self._rows).all():
            raise NotShownError("the guess is at a kink")
        self._units = 1 / np.where(
            (sizes := np.abs(self._rows).max(axis=0, initial=0)) > 0, sizes, 1
        )

    def _enclosed(self, formulas: Sequence[Expr]) -> list[arb]:
        bits = BITS if any(map(is_costly, formulas)) else 3 * BITS
        return BallFunction(formulas, self.piece.variables)(self._balls, bits)

    def inward(self) -> tuple[float, ...]:
        if not self.tight:
            return ()
        scaled = self._rows * self._units
        direction = np.linalg.lstsq(scaled, np.linalg.norm(scaled, axis=1))[0]
        # Across an equation its two sides cancel, and must do so exactly.
        direction = np.where(np.abs(direction) > _INDEPENDENT, direction, 0) * self._units
        return tuple(float(f"{value:.3g}") for value in direction)

    def _active(self, slopes: Sequence[Expr]) -> dict[int, float]:
        """Multipliers for independent tight constraints, by their place among the tight ones."""
        target = np.array(list(map(float, self._enclosed(slopes)))) * self._units
        sizes = np.linalg.norm(self._rows * self._units, axis=1)
        if not (np.isfinite(target).all() and sizes.all()):
            raise NotShownError("the guess is at a kink")
        weights = positive_combination(self._rows * self._units / sizes[:, None], target)
        return {k: weight / float(sizes[k]) for k, weight in weights.items()}

    def _exact_multipliers(
        self, slopes: Sequence[Expr], active: Sequence[int]
    ) -> list[Expr] | None:
        if self.guess.multipliers is not None:
            formulas = (self.piece.constraints[self.tight[k]].formula for k in active)
            return [self.guess.multipliers.get(formula, ZERO) for formula in formulas]
        rows = [[entry.xreplace(self.point) for entry in self._normals[k]] for k in active]
        columns = _independent((self._rows[list(active)] * self._units).T)
        matrix = [[row[i] for row in rows] for i in columns]
        return solve_linear(matrix, [slopes[i].xreplace(self.point) for i in columns])

    def _texts(self, values: Sequence[Expr], held: Sequence[bool], digits: int) -> tuple[str, ...]:
        names = {**self.context.names, **self.piece.names}
        exact = (
            written(value, names) if holds else None
            for value, holds in zip(values, held, strict=True)
        )
        return tuple(
            text or "~" + decimal(value, digits) for text, value in zip(exact, values, strict=True)
        )

    def _special(self) -> tuple[list[bool], list[bool]]:
        """The coordinates that Newton's method cannot find: ends, and twists that are just 0."""
        piece = self.piece
        ends = [
            any(at == held.end(s) for s in (-1, 1))
            for at, held in zip(self.point.values(), piece.ranges.values(), strict=True)
        ]
        special = {
            block.axes[0] for _, block, at in piece.arguments(self.duals) if block.is_special(at)
        }
        pairs = zip(piece.levels, self.duals, strict=True)
        return ends, [i in special or (piece.is_one_sided and dual == 0) for i, dual in pairs]

    def _records(self, prefers_exact: bool) -> Iterator[Minimiser]:
        """Exact where that is cheap or a tie needs it, and otherwise for Newton's method."""
        piece, point, duals = self.piece, list(self.point.values()), self.duals
        slopes = gradient(piece.lagrangian(duals), piece.variables)
        active, inward = self._active(slopes), self.inward()

        def record(
            holds: tuple[Sequence[bool], Sequence[bool]], digits: int, exact: Sequence[Expr] = ()
        ) -> Minimiser:
            weights = self._texts(
                exact or list(map(sympy.Rational, active.values())),
                [bool(exact)] * len(active),
                digits if exact else 15,
            )
            given = {self.tight[k]: weight for k, weight in zip(active, weights, strict=True)}
            multipliers = tuple(given.get(j, "0") for j in range(len(piece.constraints)))
            return Minimiser(
                self._texts(point, holds[0], digits),
                self._texts(duals, holds[1], digits),
                multipliers,
                inward,
            )

        def exact_records() -> Iterator[Minimiser]:
            everything = [True] * len(point), [True] * len(duals)
            yield record(
                everything, _DIGITS[0], self._exact_multipliers(slopes, list(active)) or ()
            )
            yield record(everything, _DIGITS[0])

        coordinates = [*point, *duals]
        is_exact = all(map(is_closed, coordinates))
        goes_first = is_exact and (prefers_exact or all(map(_is_plain, coordinates)))
        if goes_first or self.guess.multipliers is not None:
            yield from exact_records()
        if self.guess.multipliers is not None:
            return
        ends, special = self._special()
        for digits in _DIGITS:
            yield record((ends, [False] * len(duals)), digits)
            yield record((ends, special), digits)
            if is_exact and not goes_first and digits == _DIGITS[0]:
                yield from exact_records()

    def minimiser(self, prefers_exact: bool) -> Stationary | None:
        with suppress(NotShownError):
            tried = set()
            for record in self._records(prefers_exact):
                with suppress(NotShownError):
                    if record not in tried:
                        tried.add(record)
                        at = stationary(self.piece, record, self.context, False)
                        values = (g.formula.xreplace(at.point) for g in self.piece.constraints)
                        if not any(ball(value, BITS) < 0 for value in values):
                            return at
        return None

    def witnesses(self) -> Iterator[Stationary]:
        """Points that are ever less far inside the piece. The duals give the point where the
        point does not give the duals, as for a singular law.
        """
        piece, inward = self.piece, np.array(self.inward() or [0.0] * len(self.point))
        sizes = np.array([abs(float(value)) for value in self._balls])
        reach = float((sizes[inward != 0] / np.abs(inward[inward != 0])).max(initial=0)) or 1.0
        none = ("0",) * len(piece.constraints)
        for nudge in _NUDGES if self.tight else _NUDGES[:1]:
            digits = _DIGITS[0] if nudge > 10.0 ** -_DIGITS[0] else _DIGITS[1]
            moves = (sympy.Rational(f"{step:.3g}") for step in nudge * reach * inward)
            point = [
                decimal(z + move, digits)
                for z, move in zip(self.point.values(), moves, strict=True)
            ]
            duals = [decimal(dual, digits) for dual in self.duals]
            record = Minimiser(tuple(point), tuple(f"~{dual}" for dual in duals), none)
            for each in (
                record,
                replace(record, point=tuple(f"~{z}" for z in point), duals=tuple(duals)),
            ):
                with suppress(NotShownError):
                    yield stationary(piece, each, self.context, True)
                    break
