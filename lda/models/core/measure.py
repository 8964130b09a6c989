"""The law of statistics of x, by integration over smooth pieces: the route open to any law."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import (
    ONE,
    ZERO,
    between,
    holds,
    is_finite,
    order,
    to_rational,
)
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Trial, numeric, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.integration.atoms import Atoms, AtomSum
from lda.calculus.integration.closed_forms import MOST_ATOMS, Closed, closed_transform
from lda.calculus.integration.convergence import convergence_domain, divergent_signs
from lda.calculus.integration.piece import Piece, X
from lda.calculus.integration.quadrature import Transform
from lda.calculus.univariate.limits import value_at
from lda.calculus.univariate.solution_sets import (
    evaluate,
    image,
    is_defined,
    stretches,
    turning_points,
)
from lda.errors import InputError
from lda.models.core.cumulant import Cumulant
from lda.models.core.support import Lattice, Support, extended_sum
from lda.models.variates.inversion import mixed, piece_sampler
from lda.models.variates.sampling import Frames, Sampler, shares

_NEGLIGIBLE = 1e-18
"""No float random number can select a part with a smaller probability."""


@dataclass(frozen=True)
class Part:
    """A piece, and the statistics as smooth formulas on it."""

    piece: Piece
    statistics: tuple[Expr, ...]

    @cached_property
    def is_fixed_atom(self) -> bool:
        """Whether it is one point, with no free parameter in its value or weight."""
        numbers = sympy.Tuple(self.piece.log_weight, *self.statistics)
        return self.piece.is_atom and not (variables(numbers) - {X} or numbers.has(Trial))

    def moment(self, power: int, finite: bool = False) -> Expr:
        """∫ gᵏ, for the first statistic. If it is known to be finite, its tails need no test."""
        statistic = self.statistics[0]
        closed = closed_transform(self.piece, [], [], statistic**power)
        if closed is not None and holds(closed.condition):
            return closed.value
        signs = set() if finite else divergent_signs(self.piece, statistic, power)
        if signs:
            return sum(direction**power * oo for direction in signs)
        return numeric(Transform(self.piece, (statistic,)), [ZERO], (power,))

    def support(self) -> Support:
        """The support of the first statistic, with masses that are not normalised."""
        piece, statistic = self.piece, self.statistics[0]
        if piece.is_atom or not statistic.has(X):
            value, mass = statistic.xreplace({X: piece.low}), self.moment(0, piece.is_atom)
            return replace(Support.point(value), low_mass=mass, high_mass=mass)
        if piece.step is None:
            return Support(*image(statistic, X, piece.low, piece.high))
        return self._lattice_support()

    def _lattice_support(self) -> Support:
        piece, statistic = self.piece, self.statistics[0]
        points = {end for end in (piece.low, piece.high) if not end.is_infinite}
        for turn in turning_points(statistic, X, piece.low, piece.high):
            points |= {lattice_point(piece, turn, side) for side in (-1, 1)}
        parts = [Part(Piece.atom(p, piece.height(p)), self.statistics).support() for p in points]
        for end in {piece.low, piece.high} - points:
            parts.append(Support(*[value_at(statistic, X, end)] * 2))
        atoms = Lattice(ZERO, None)
        assert piece.step is not None
        if statistic.is_polynomial(X):
            start, direction = piece.anchor
            first = [
                start + direction * piece.step * k for k in range(sympy.degree(statistic, X) + 1)
            ]
            atoms = Lattice.through(statistic.xreplace({X: point}) for point in first)
        return replace(Support.mixed(parts, [1] * len(parts)), atoms=atoms, discrete=True)


def lattice_point(piece: Piece, point: Expr, side: int, strict: bool = False) -> Expr:
    """The nearest point of the piece's lattice on one side of a point."""
    if point.is_infinite:
        return point
    assert piece.step is not None
    start = piece.anchor[0]
    nearest = start + piece.step * sympy.floor(
        to_rational((point - start) / piece.step, 100) + sympy.S.Half
    )
    beyond = side * order(nearest, point)
    return nearest if beyond > 0 or (beyond == 0 and not strict) else nearest + side * piece.step


def on_lattice(piece: Piece, point: Expr) -> bool:
    return not point.is_infinite and order(lattice_point(piece, point, 1), point) == 0


def lattice_within(piece: Piece, low: Expr, high: Expr) -> Piece | None:
    """The points of the piece's lattice strictly between two ends, if there are any."""
    first, last = lattice_point(piece, low, 1, True), lattice_point(piece, high, -1, True)
    return replace(piece, low=first, high=last) if order(first, last) <= 0 else None


def _cut(piece: Piece, statistics: Sequence[Expr]) -> Iterator[Part]:
    """The piece, cut wherever a statistic is not smooth."""

    def atom(point: Expr) -> Part:
        values = tuple(evaluate(g, {X: point}) for g in statistics)
        return Part(Piece.atom(point, piece.height(point)), values)

    if piece.is_atom:
        yield atom(piece.low)
        return
    found = stretches(statistics, X, piece.low, piece.high)
    if piece.step is None:
        yield from (Part(replace(piece, low=s.low, high=s.high), s.formulas) for s in found)
        return
    if (
        len(found) == 1
        and found[0].formulas == tuple(statistics)
        and all(g.is_polynomial(X) for g in statistics)
    ):
        yield Part(piece, tuple(statistics))
        return
    cuts = found[0].low, *(s.high for s in found)
    yield from (atom(cut) for cut in cuts if on_lattice(piece, cut))
    for stretch in found:
        if inner := lattice_within(piece, stretch.low, stretch.high):
            yield atom(inner.low) if inner.low == inner.high else Part(inner, stretch.formulas)


class Measure(Cumulant):
    """The image of a weight under statistics. Its total mass may be any number, even infinite."""

    def __init__(self, parts: Sequence[Part], normalised: bool = False) -> None:
        self.parts = parts
        self.normalised = normalised
        self.dimension = len(parts[0].statistics)

    @classmethod
    def of(
        cls, pieces: Sequence[Piece], statistics: Sequence[Expr], normalised: bool = True
    ) -> Measure:
        parts = [part for piece in pieces for part in _cut(piece, statistics)]
        for part in parts:
            piece = part.piece
            inside = (
                piece.low
                if piece.step is not None and not piece.low.is_infinite
                else between(piece.low, piece.high)
            )
            for given, smooth in zip(statistics, part.statistics, strict=True):
                value = smooth.xreplace({X: inside})
                if not is_defined(value) or value.is_infinite:
                    raise InputError(
                        f"The statistic {notation(given)} is undefined at x = {brief(inside)}, "
                        "which the law can take. Change the statistic or the law."
                    )
        return cls(parts, normalised)

    def _integrated_mean(self, theta: Expr) -> Expr:
        return self.tilted([theta]).mean

    def tilted(self, theta: Sequence[Expr], log_mass: Expr | None = None) -> Measure:
        """This measure times exp(θ·g), normalised if the log of its new mass is given."""
        pieces = [
            p.piece.tilted(p.statistics, theta).times(-(log_mass or ZERO)) for p in self.parts
        ]
        parts = [replace(p, piece=piece) for p, piece in zip(self.parts, pieces, strict=True)]
        return Measure(parts, normalised=log_mass is not None)

    @cached_property
    def transforms(self) -> list[Closed]:
        def transform(part: Part) -> Closed:
            closed = closed_transform(part.piece, part.statistics, self.thetas)
            return closed or Closed(numeric(Transform(part.piece, part.statistics), self.thetas))

        listed, others = self._many_atoms
        summed = [Closed(numeric(listed, self.thetas))] if listed else []
        return summed + [transform(part) for part in others]

    @cached_property
    def _many_atoms(self) -> tuple[AtomSum | None, Sequence[Part]]:
        """The atoms as one kernel, if they are too many for a formula; and the other parts."""
        atoms = [part for part in self.parts if part.is_fixed_atom]
        if len(atoms) <= MOST_ATOMS:
            return None, self.parts
        columns = ([g.xreplace({X: p.piece.low}) for g in p.statistics] for p in atoms)
        heights = [part.piece.height(part.piece.low) for part in atoms]
        kernel = AtomSum(Atoms(list(zip(*columns, strict=True)), heights), (ZERO,) * self.dimension)
        return kernel, [part for part in self.parts if not part.is_fixed_atom]

    def _cgf(self) -> Expr:
        return log_of(sympy.Add(*(transform.value for transform in self.transforms)))

    def _finite(self) -> Expr:
        return sympy.And(*(transform.condition for transform in self.transforms))

    @cached_property
    def convergence(self) -> Interval | None:
        """The domain, or None if the integral diverges for every θ."""
        domain = Interval()
        for part in self.parts:
            allowed = convergence_domain(part.piece, part.statistics[0])
            if allowed is None:
                return None
            domain &= allowed
        return None if domain.is_empty else domain

    def _domain(self) -> Interval:
        assert self.convergence is not None
        return self.convergence

    @cached_property
    def masses(self) -> list[Expr]:
        return [part.moment(0, finite=self.normalised) for part in self.parts]

    @property
    def mass(self) -> Expr:
        return sympy.S.One if self.normalised else sympy.Add(*self.masses)

    @property
    def log_mass(self) -> Expr:
        return log_of(self.mass)

    def _moments(self) -> tuple[Expr, Expr]:
        light = self.convergence is not None and self.convergence.surrounds(ZERO)
        listed, others = self._many_atoms
        if self.dimension > 1 or (listed and all(v.is_Rational for v in listed.atoms.values[0])):
            listed, others = None, self.parts  # These sums are short, and exact.
        first, second = (
            [part.moment(k, light) for part in others]
            + ([numeric(listed, [ZERO], (k,))] if listed else [])
            for k in (1, 2)
        )
        if not is_finite(*first):
            return extended_sum(*first), oo
        mean = sympy.Add(*first) / self.mass
        return mean, oo if oo in second else sympy.Add(*second) / self.mass - mean**2

    def _support(self) -> Support:
        """Its masses are those of the measure, which need not add up to 1."""
        return Support.mixed([part.support() for part in self.parts], [1] * len(self.parts))

    def _start(self) -> Expr:
        if self.normalised:
            return ZERO
        domain = self.domain
        return domain.low if domain.is_point else between(domain.low, domain.high)

    @property
    def _twist_scale(self) -> Expr:
        return 1 / self.spread if self.normalised else sympy.S.One

    @property
    def shares(self) -> Array:
        """Each part's share of a total mass that is finite."""
        several = len(self.parts) > 1
        return shares([part.moment(0, finite=True) if several else ONE for part in self.parts])

    def sampler(self, frames: Frames) -> Sampler:
        weights = self.shares
        kept = [i for i, weight in enumerate(weights) if weight > _NEGLIGIBLE]
        outputs = [[f(g) for f, g in zip(frames, p.statistics, strict=True)] for p in self.parts]
        samplers = [piece_sampler(self.parts[i].piece, outputs[i]) for i in kept]
        return mixed(samplers, weights[kept], self.dimension)


def log_of(positive: Expr) -> Expr:
    """The logarithm of a positive expression, with its exponentials and powers taken out."""
    terms, rest = [], []
    for factor in sympy.Mul.make_args(positive):
        base, power = factor.as_base_exp()
        if base == sympy.E:
            terms.append(power)
        elif not power.is_Integer or base.is_positive:
            terms.append(power * sympy.log(base))
        else:
            rest.append(factor)
    return sympy.Add(*terms) + sympy.log(sympy.Mul(*rest))
