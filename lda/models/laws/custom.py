"""Laws that users define by a formula."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Self, cast

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import (
    ZERO,
    between,
    greatest,
    is_finite,
    least,
    order,
    sign,
    to_float,
)
from lda.calculus.arithmetic.floats import FloatFunction
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import choice, relation
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.integration.closed_forms import logarithm
from lda.calculus.integration.piece import Piece, X
from lda.calculus.univariate.limits import limit, value_at
from lda.calculus.univariate.solution_sets import is_defined, solution_set, stretches, tendency
from lda.calculus.univariate.zeros import TooManyZerosError, zeros
from lda.errors import InputError, UnsupportedError
from lda.models.core.cumulant import THETA, coordinates
from lda.models.core.law import Law
from lda.models.core.measure import Measure, log_of
from lda.models.core.model import Value
from lda.models.core.support import Lattice, Support
from lda.models.laws.vectors import MOST_COORDINATES
from lda.models.variates.sampling import Frames, Sampler

_TWISTS_TRIED, _TWIST_SIZES = 200, (0.05, 8)
"""Where a vector's formula is tested for convexity, in units of 1/σ. Nearer 0 floats may cancel."""
_ROUNDING = 1e-6
"""An eigenvalue of a Hessian in floats may be negative by this share of the largest."""


class _Formula(Law):
    def __init__(self, formula: Value, low: Value = -oo, high: Value = oo) -> None:
        self.formula, self.low, self.high = map(expression, (formula, low, high))
        self._arguments.update(formula=self.formula, low=self.low, high=self.high)
        self._require_variable()
        rising = self.low < self.high if self.low.is_infinite == self.high.is_infinite else None
        if rising is None:
            rising = sympy.S(self.low == -oo or self.high == oo)
        self._require(rising, "high to be above low", self.high)

    def _require_variable(self) -> None:
        """Only a uniform density can do without it."""
        (variable,) = self._bound
        is_uniform = variable == X and not (self.low.is_infinite or self.high.is_infinite)
        if self.formula.free_symbols and not (self.formula.has(variable) or is_uniform):
            raise InputError(
                f"The formula {notation(self.formula)} of a {type(self).__name__} does not mention "
                f"{variable}. Write it in {variable}."
            )

    def __repr__(self) -> str:
        ends = f"low={notation(self.low)}, high={notation(self.high)}"
        return f'{type(self).__name__}("{notation(self.formula)}", {ends})'


class Density(_Formula):
    """The law whose density is proportional to a formula in x, between low and high.

    >>> Density("x * exp(-x)", 0, "inf").mean
    2
    """

    _bound = frozenset({X})

    def _pieces(self) -> list[Piece]:
        return self._normalised

    @cached_property
    def _normalised(self) -> list[Piece]:
        pieces = [
            piece
            for stretch in stretches([self.formula], X, self.low, self.high)
            for piece in self._positive_pieces(stretch.formulas[0], stretch.low, stretch.high)
        ]
        masses = Measure.of(pieces, [X], normalised=False).masses if pieces else []
        if not masses or oo in masses:
            raise InputError(
                f"The density {notation(self.formula)} has {'an infinite' if masses else 'a zero'} "
                "integral, so it cannot be normalised. Check the formula and its range."
            )
        return [piece.times(-log_of(sympy.Add(*masses))) for piece in pieces]

    def _positive_pieces(self, formula: Expr, low: Expr, high: Expr) -> list[Piece]:
        """One piece for each term if all are positive, so that no narrow bump is overlooked."""
        if formula == 0:
            return []
        terms = sympy.Add.make_args(sympy.expand_mul(formula, deep=False))
        if len(terms) > 1 and all(span(term, X, low, high)[0] >= 0 for term in terms):
            return [piece for term in terms for piece in self._positive_pieces(term, low, high)]
        try:
            cuts = zeros(formula, X, low, high)
        except TooManyZerosError:
            if not span(formula, X, low, high)[0] >= 0:
                raise
            cuts = []
        ranges = list(pairwise([low, *cuts, high]))
        for a, b in ranges:
            value = formula.xreplace({X: between(a, b)})
            if not is_defined(value) or sign(value) == -1:
                raise InputError(
                    f"The density {notation(self.formula)} is negative or undefined at "
                    f"x = {brief(between(a, b))}. Correct the formula, or narrow its range."
                )
        return [Piece(logarithm(formula, a, b), a, b) for a, b in ranges]


def truncated(law: Law, low: Expr, high: Expr) -> Law:
    """A continuous law, given that it lies between low and high."""
    pieces = law._pieces()
    if any(piece.step is not None for piece in pieces):
        raise UnsupportedError(f"{law} has atoms, so it cannot be truncated. Use Discrete(...).")
    terms = (
        choice(relation(X, p.low, ">") & relation(X, p.high, "<"), sympy.exp(p.log_weight), ZERO)
        for p in pieces
    )
    return Density(sum(terms), greatest(low, law.support.low), least(high, law.support.high))


class CGF(_Formula):
    """A law known only by Λ, a formula in theta that holds between low and high. For analysis only.

    >>> CGF("-log(1 - theta)", "-inf", 1).variance
    1

    A formula in theta1, theta2, … is a vector law. It holds around 0 for as far as its logarithms
    and powers are defined, and within low and high, which may be lists.

    >>> CGF("theta1**2/2 - log(1 - theta1 - theta2)").finite
    -theta1 - theta2 + 1 > 0
    """

    _bound = frozenset({THETA})

    def __new__(cls, formula: Value, low: object = -oo, high: object = oo) -> Self:
        is_vector = not _VectorCGF._bound.isdisjoint(expression(formula).free_symbols)
        return cast("Self", super().__new__(_VectorCGF if is_vector else cls))

    def _limit(self, formula: Expr, side: int) -> Expr:
        end = self.high if side > 0 else self.low
        found = tendency(formula, THETA, end, -side)
        if found is None:
            raise UnsupportedError(
                f"Cannot tell how {notation(self.formula)} behaves as theta tends to "
                f"{notation(end)}. Check the range of theta, or write Λ in a simpler form."
            )
        return found

    def _cgf(self) -> Expr:
        """The formula, once it has passed for a cumulant generating function."""
        if order(self.low, ZERO) > 0 or order(self.high, ZERO) < 0:
            raise InputError("The range of a CGF must contain theta = 0.")
        found = stretches([self.formula], THETA, self.low, self.high)
        for stretch in found:
            inside = between(stretch.low, stretch.high)
            if stretch.formulas[0] != found[0].formulas[0] or stretch.formulas[0] == sympy.nan:
                raise InputError(
                    f"The CGF {notation(self.formula)} is undefined or not smooth near theta = "
                    f"{brief(inside)}. Give the range where it is finite: CGF(formula, low, high)."
                )
        formula = found[0].formulas[0]
        if order(value_at(formula, THETA, ZERO, -1 if self.high == 0 else 1), ZERO):
            raise InputError(f"A CGF is 0 at theta = 0, but {notation(formula)} is not.")
        self._require_convex(formula, [s.high for s in found[:-1]])
        return formula

    def _require_convex(self, formula: Expr, cuts: list[Expr]) -> None:
        curvature = formula.diff(THETA, 2)
        poles = [cut for cut in cuts if value_at(formula, THETA, cut).is_infinite]
        try:
            turns = zeros(curvature, THETA, self.low, self.high) if not cuts else []
        except UnsupportedError:
            turns = []
        ends = [self.low, *(cuts or turns), self.high]
        points = [between(a, b) for a, b in pairwise(ends)]
        if poles or any(sign(value_at(curvature, THETA, point)) == -1 for point in points):
            raise InputError(
                f"{notation(formula)} is not finite and convex on its range, so it is not a CGF. "
                "Correct the formula, or give the range where it holds: CGF(formula, low, high)."
            )

    def _domain(self) -> Interval:
        low, high = (
            not end.is_infinite and not self._limit(self.cgf, side).is_infinite
            for end, side in ((self.low, -1), (self.high, 1))
        )
        return Interval(self.low, self.high, low, high)

    def _support(self) -> Support:
        def edge(side: int) -> tuple[Expr, Expr]:
            if not self.domain.end(side).is_infinite:
                return side * oo, ZERO
            end = self._limit(self.slope, side)
            return end, ZERO if end.is_infinite else sympy.exp(
                self._limit(self.cgf - THETA * end, side)
            )

        (low, low_mass), (high, high_mass) = edge(-1), edge(1)
        atoms = Lattice(ZERO, None) if low_mass != 0 or high_mass != 0 else None
        return Support(low, high, low_mass, high_mass, atoms)

    def _moments(self) -> tuple[Expr, Expr]:
        side = -1 if self.high == 0 else 1
        mean, variance = (value_at(self.cgf.diff(THETA, k), THETA, ZERO, side) for k in (1, 2))
        return mean, variance

    def _twisted(self, *theta: Expr) -> Law:
        if theta[0].has(THETA):
            raise UnsupportedError("theta is the variable of a CGF. Name the twist differently.")
        formula = self.cgf.xreplace({THETA: THETA + theta[0]}) - self.cgf_at(theta[0])
        moved = self.domain.mapped(sympy.S.One, -theta[0])
        return CGF(formula, moved.low, moved.high)

    def sampler(self, frames: Frames) -> Sampler:
        raise UnsupportedError(
            "A CGF law is for analysis only: it cannot be sampled. To simulate, give the law by "
            "name or by its density, with Density(...)."
        )


def _edges(formula: Expr, thetas: Sequence[Expr]) -> Iterator[Expr]:
    """What must stay positive on the way from 0, for the formula to remain analytic."""
    origin = dict.fromkeys(thetas, ZERO)
    for node in sympy.preorder_traversal(formula):
        is_power = node.is_Pow and not (node.exp.is_Integer and node.exp > 0)
        if is_power or isinstance(node, sympy.log | sympy.gamma | sympy.loggamma):
            product = attempt(partial(sympy.factor, node.args[0])) or node.args[0]
            for base in (f.base if f.is_Pow else f for f in sympy.Mul.make_args(product)):
                start = base.xreplace(origin)
                if base.has(*thetas) and is_finite(start) and start != 0:
                    yield from _up_to_first_zero(sympy.expand_mul(base / start), thetas)


def _up_to_first_zero(edge: Expr, thetas: Sequence[Expr]) -> list[Expr]:
    """A polynomial may turn positive again. Along a ray it has no zero before θ if, with θ/s for
    θ and the denominator cleared, every derivative at s = 1 is positive (Budan and Fourier).
    """
    if not edge.is_polynomial(*thetas):
        return [edge]
    scale, degree = sympy.Dummy(), sympy.total_degree(edge, *thetas)
    cleared = sympy.expand(edge.xreplace({t: t / scale for t in thetas}) * scale**degree)
    return [cleared.diff(scale, k).xreplace({scale: sympy.S.One}) for k in range(degree)]


class _VectorCGF(CGF):
    """Each coordinate is a scalar `CGF`, which checks the formula along its own axis."""

    _bound = frozenset(coordinates("theta", MOST_COORDINATES))

    def __init__(self, formula: Value, low: object = -oo, high: object = oo) -> None:
        self.formula = expression(formula)
        names = {name for name in variables(self.formula) if re.fullmatch(r"theta\d*", name.name)}
        self.dimension = len(names)
        if self.dimension < 2 or names != set(self.thetas):
            raise InputError(
                f"The CGF {notation(self.formula)} must be written in theta alone, or in theta1, "
                f"theta2, … with none left out, up to the limit of {MOST_COORDINATES}."
            )
        ends = [[expression(end) for end in as_list(given)] for given in (low, high)]
        if not {len(own) for own in ends} <= {1, self.dimension}:
            raise InputError(
                f"low and high of this CGF need {self.dimension} numbers each, or one."
            )
        self.ends = [own * (self.dimension // len(own)) for own in ends]
        self._arguments.update(formula=self.formula, low=self.ends[0], high=self.ends[1])

    def __repr__(self) -> str:
        ends = "".join(
            f", {name}={notation(own)}"
            for name, own in zip(("low", "high"), self.ends, strict=True)
            if not all(end.is_infinite for end in own)
        )
        return f'CGF("{notation(self.formula)}"{ends})'

    def _finite(self) -> Expr:
        rows = zip(self.thetas, *self.ends, strict=True)
        box = (
            room
            for t, low, high in rows
            for room in (t - low, high - t)
            if oo not in sympy.Add.make_args(room)
        )
        return sympy.And(*(edge > 0 for edge in (*_edges(self.formula, self.thetas), *box)))

    def _marginal(self, index: int) -> Law:
        formula, own = self.formula, self.thetas[index]
        others = {theta: ZERO for theta in self.thetas if theta != own}
        for theta in others:
            there = formula.xreplace({theta: ZERO})
            formula = there if is_finite(there) else limit(formula, theta, ZERO, 1) or sympy.nan
        parts = solution_set(self.finite.xreplace(others), own, Interval())
        around = next((part for part in parts if part.surrounds(ZERO)), None)
        if around is None or not is_finite(formula):
            raise InputError(
                f"{self} must be finite all around 0. Check the formula and its range."
            )
        return CGF(formula.xreplace({own: THETA}), around.low, around.high)

    def _cgf(self) -> Expr:
        """The formula, unless it bends downwards at some twist from near 0 to far from it."""
        if self.symbols:
            return self.formula
        size = self.dimension
        units = [1 / to_float(law.spread) for law in self.marginals if law.cgf is not None]
        lengths = np.geomspace(*_TWIST_SIZES, _TWISTS_TRIED)
        points = np.random.default_rng(0).normal(size=(size, _TWISTS_TRIED)) * lengths
        points *= np.array(units)[:, None]
        inside = FloatFunction([self.finite], self.thetas)(points)[0] > 0
        bends = FloatFunction(list(sympy.hessian(self.formula, self.thetas)), self.thetas)
        for point, bend in zip(
            points.T[inside], np.transpose(bends(points[:, inside])), strict=True
        ):
            matrix = bend.reshape(size, size) * np.outer(units, units)
            values = np.linalg.eigvalsh(matrix) if np.isfinite(matrix).all() else [0]
            if values[0] < -_ROUNDING * max(values[-1], 1):
                raise InputError(
                    f"{notation(self.formula)} is not convex at theta = "
                    f"[{', '.join(f'{t:.3g}' for t in point)}], so it is not a CGF. Correct the "
                    "formula, or give the range where it holds: CGF(formula, [low, …], [high, …])."
                )
        return self.formula

    def _twisted(self, *theta: Expr) -> Law:
        if sympy.Tuple(*theta).has(*self.thetas):
            raise UnsupportedError("theta is the variable of a CGF. Name the twist differently.")
        moved = self.cgf.xreplace({t: t + a for t, a in zip(self.thetas, theta, strict=True)})
        ends = ([end - a for end, a in zip(own, theta, strict=True)] for own in self.ends)
        return _VectorCGF(moved - self.cgf_at(*theta), *ends)
