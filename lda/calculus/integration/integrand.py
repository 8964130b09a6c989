"""The integrand gᵏ exp(H + θ·g) of a piece: its values, and bounds on boxes and tails.

A piece is cut into arms, each with a coordinate u that runs from 0 to one end. On an interval, u
is about the logarithm of the reciprocal distance to that end, or of the distance covered if the end
is infinite. Poles, heavy tails and extreme scales are all tame there. On a lattice, u counts the
points. Nothing here depends on θ, so that it serves every θ.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy
from flint import acb, arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision, rising_precisions
from lda.calculus.arithmetic.implicit import is_certified, is_closed
from lda.calculus.integration.analytic import AnalyticFunction
from lda.calculus.integration.asymptotics import (
    LOG,
    Asymptotics,
    Expansion,
    NoExpansionError,
    Y,
)
from lda.calculus.integration.dominant import with_dominant_terms_out
from lda.calculus.integration.piece import Piece, X

U = sympy.Dummy("u", real=True)
_LOG_Y = sympy.Dummy("w", real=True)
_TRIAL_STARTS = 4, 16, 64, 512
"""A tail counts as bounded if it has an expansion from one of these values of log y."""

Node = tuple[arb, list[arb]]
"""H and the statistics at a point."""


@dataclass(frozen=True)
class Enclosure:
    """A form on a box: its functions and their second derivatives, and bounds on the rest."""

    values: list[acb]
    curvatures: list[acb]
    factor: arb
    statistics: list[arb]


class Form:
    """The integrand as factor · exp(Σ cⱼ fⱼ(u)), where each cⱼ is affine in θ.

    A term that H and g share is one function. Otherwise its two enclosures would not cancel near
    the end of the domain of θ.
    """

    def __init__(self, formulas: Sequence[Expr], factor: Expr, arm: Arm) -> None:
        columns: dict[Expr, list[Expr]] = {}
        for i, formula in enumerate(formulas):
            for term in sympy.Add.make_args(formula):
                coefficient, function = term.as_independent(Y, U, as_Add=False)
                columns.setdefault(function, [sympy.S.Zero] * len(formulas))[i] += coefficient
        shared = {f: c for f, c in columns.items() if sum(entry != 0 for entry in c) > 1}
        own = [
            sympy.Add(*(c[i] * f for f, c in columns.items() if f not in shared))
            for i in range(len(formulas))
        ]
        pairs = [*shared.items()]
        pairs += [(f, [*sympy.eye(len(own)).row(i)]) for i, f in enumerate(own) if f != 0]
        self._columns = [column for _, column in pairs]
        functions = [arm.in_coordinate(function) for function, _ in pairs]
        self.is_known = AnalyticFunction([*functions, arm.in_coordinate(factor)], U).is_known
        slopes = [f.diff(U) if self.is_known else f for f in functions]
        curvatures = [f.diff(U) if self.is_known else f for f in slopes]
        self.tangents = BallFunction([*functions, *slopes], [U])
        self._on_box = AnalyticFunction([*functions, *curvatures, arm.in_coordinate(factor)], U)
        self.is_known = self.is_known and self._on_box.is_known
        self._count = len(formulas) - 1
        self._matrix = functools.cache(self._balls)

    def _balls(self, bits: int) -> list[list[arb]]:
        return [[ball(entry, bits) for entry in column] for column in self._columns]

    def coefficients(self, point: Sequence[arb], bits: int) -> list[arb]:
        return [exponent((column[0], column[1:]), point) for column in self._matrix(bits)]

    def on(self, box: acb, bits: int) -> Enclosure | None:
        """None unless it is proved to be analytic on the box."""
        found = self._on_box(box, bits)
        if found is None:
            return None
        values, curvatures = found[: len(self._columns)], found[len(self._columns) : -1]
        terms = list(zip(self._matrix(bits), values, strict=True))
        statistics = [sum((c[i + 1] * v for c, v in terms), acb(0)) for i in range(self._count)]
        return Enclosure(
            values, curvatures, found[-1].abs_upper(), [g.abs_upper() for g in statistics]
        )


def exponent(node: Node, point: Sequence[arb]) -> arb:
    """H + θ·g."""
    total, statistics = node
    for theta, g in zip(point, statistics, strict=True):
        total = total + theta * g
    return total


@dataclass(frozen=True)
class Tail:
    """Expansions from some point on: of the log-weight per unit of log y, g, and log |g|."""

    asymptotics: Asymptotics
    log_weight: Expansion
    statistics: list[Expansion]
    log_sizes: list[Expansion]


class Arm:
    """The part of a piece between a point inside it and the end on one side of that point.

    The piece has a finite end, its anchor. The side is −1 for the anchor and 1 for the other end,
    and a lattice has only the second arm. The variable y tends to ∞ at the end.
    """

    def __init__(self, piece: Piece, statistics: Sequence[Expr], side: int) -> None:
        self.is_lattice = piece.step is not None
        start, direction = piece.anchor
        length = piece.high - piece.low
        self.length = math.inf
        self._log_y, stretch = U, sympy.S.Zero
        if piece.step is not None:
            x, self._log_y = start + direction * piece.step * Y, sympy.log(U)
            self._per_log_y, jacobian = sympy.log(Y), sympy.S.Zero
            self.length = math.inf if length.is_infinite else int(length / piece.step) + 1
        elif length.is_infinite:
            x = start + direction * Y**side
            self._per_log_y = jacobian = side * sympy.log(Y)
        else:
            x, stretch = (
                (piece.high if side > 0 else start) - side / Y,
                sympy.log(1 + sympy.exp(-U)),
            )
            self._log_y = U + stretch - sympy.log(length)
            self._per_log_y = -sympy.log(Y)
            jacobian = self._per_log_y - stretch
        self._jacobian = jacobian
        self._given = [f.xreplace({X: x}) for f in (piece.log_weight, *statistics)]
        self._has_proved_constants = is_certified(sympy.Tuple(*self._given, self._log_y))
        formulas = [self._given[0] + jacobian, *self._given[1:]]
        self.function = BallFunction([*map(self.in_coordinate, formulas)], [U])
        self._start = BallFunction([self._log_y], [U])
        self.tail = functools.cache(self._tail)

    def in_coordinate(self, formula: Expr) -> Expr:
        if self.is_lattice:
            return formula.xreplace({Y: U})
        return formula.xreplace({Y: sympy.exp(_LOG_Y)}).xreplace({_LOG_Y: self._log_y})

    def evaluate(self, u: arb, bits: int) -> tuple[Node, int]:
        """Also the precision that it took: near an end, x loses the digits that tell it apart."""
        reach = 0 if self.is_lattice else int(3 * abs(float(u)))
        for working in rising_precisions(bits + 32, 2 * bits + 256 + reach):
            values = self.function([u], working)
            if all(value.rel_one_accuracy_bits() > bits + 8 for value in values):
                break
        return (values[0], values[1:]), working

    @functools.cached_property
    def _rewritten(self) -> list[Expr]:
        """y is 0 at the first point of a lattice, where this form may be undefined."""
        return [with_dominant_terms_out(formula) for formula in self._given]

    @functools.cached_property
    def forms(self) -> list[Form]:
        """Equal forms, each of which is the tightest on some boxes. Empty if none is analytic."""
        variants = [(tuple(self._given), sympy.S.One), (tuple(self._rewritten), sympy.S.One)]
        if self.has_tail_bound:  # Otherwise its loose bounds would have to serve far out.
            rest, factor = _without_whole_logs(self._given[0])
            variants.append(((rest, *self._given[1:]), factor))
        forms = (
            Form([formulas[0] + self._jacobian, *formulas[1:]], factor, self)
            for formulas, factor in dict.fromkeys(variants)
        )
        return [form for form in forms if form.is_known]

    def _expansions(self, start: arb) -> Tail | None:
        asymptotics = Asymptotics(start)
        with contextlib.suppress(NoExpansionError):
            log_weight = asymptotics.ceiling(self._rewritten[0] + self._per_log_y)
            statistics = [asymptotics.of(g) for g in self._rewritten[1:]]
            log_sizes = [*map(asymptotics.log_ceiling, statistics)]
            short = asymptotics.shortened
            return Tail(asymptotics, short(log_weight), [*map(short, statistics)], log_sizes)
        return None

    def _tail(self, u: float, bits: int) -> Tail | None:
        """It covers u and beyond. A falling sum is below the integral from one point earlier."""
        with precision(bits + 32):
            start = self._start([arb(u) - int(self.is_lattice)], bits + 32)[0]
            return self._expansions(start.lower()) if start >= 1 else None

    def _is_sharp(self, tail: Tail) -> bool:
        """Whether the expansions can show convergence wherever it holds."""
        lead = max(tail.log_weight, default=LOG)
        coefficient = arb(tail.log_weight.get(lead, 1))
        if coefficient < 0 and lead > max([LOG, *(m for g in tail.statistics for m in g)]):
            return True
        for term in sympy.Add.make_args(self._rewritten[0]):
            try:
                tail.asymptotics.of(term)
            except NoExpansionError:  # A ceiling is reached again and again only by a wave.
                inner = {f.func for f in term.atoms(sympy.Function) if f.has(Y)}
                if not inner <= {sympy.log, sympy.sin, sympy.cos}:
                    return False
        return lead < LOG or not coefficient.contains(0)

    @functools.cached_property
    def has_tail_bound(self) -> bool:
        if self.length < math.inf:
            return True
        with precision(128):
            tails = (self._expansions(arb(start)) for start in _TRIAL_STARTS)
            return any(map(self._is_sharp, filter(None, tails)))

    @functools.cached_property
    def is_enclosed(self) -> bool:
        """Whether every error of its integral or sum has a proved bound."""
        return self.has_tail_bound and (self.is_lattice or bool(self.forms))

    @property
    def is_certified(self) -> bool:
        return self._has_proved_constants and self.is_enclosed


def _without_whole_logs(log_weight: Expr) -> tuple[Expr, Expr]:
    """The weight as exp(rest) · factor, so that zeros of the factor are no singularities."""
    rest, factor = sympy.S.Zero, sympy.S.One
    for term in sympy.Add.make_args(log_weight):
        power, function = term.as_coeff_Mul()
        is_whole = isinstance(function, sympy.log) and power.is_Integer and power > 0
        if is_whole and any(f.has(Y) for f in function.args[0].atoms(sympy.Function)):
            factor *= function.args[0] ** power
        else:
            rest += term
    return rest, factor


def without_constant(piece: Piece) -> tuple[Piece, Expr]:
    """The piece less the numerical constants in its log-weight, and their sum."""
    terms = sympy.Add.make_args(piece.log_weight)
    constant = sympy.Add(*(t for t in terms if not t.has(X) and not is_closed(t)))
    return replace(piece, log_weight=piece.log_weight - constant), constant


@functools.lru_cache(maxsize=32)
def arms(piece: Piece, statistics: tuple[Expr, ...]) -> list[Arm]:
    """The arms of each half in turn. A law's mass, moments and transform all share them."""
    sides = (-1, 1) if piece.step is None else (1,)
    return [Arm(half, statistics, side) for half in piece.halves() for side in sides]
