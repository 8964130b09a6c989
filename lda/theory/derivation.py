"""Λ, Λ*, the twist and the twisted law as formulas, each checked numerically before it is shown."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import sympy
from sympy import Expr, Rational

from lda.calculus.arithmetic.balls import BallFunction, ball, ball_at, fraction
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, to_rational
from lda.calculus.arithmetic.implicit import is_closed, published
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import notation
from lda.calculus.formulas.rewriting import rewritings
from lda.calculus.integration.closed_forms import without_quadrature
from lda.calculus.univariate.limits import value_at
from lda.calculus.univariate.roots import algebraic_solutions
from lda.errors import Error
from lda.models.core.cumulant import THETA, coordinates, written_interval
from lda.models.core.increments import Increments

_BITS = 512
_MOST_LAWS = 64
"""With more different coordinates than this, Λ* is too long to read, and only `derive` gives it."""
UNKNOWN_DOMAIN = "where Λ is finite"
Point = dict[Expr, Expr]


@dataclass(frozen=True)
class Formulas:
    """Formulas in theta and x (theta1, x1, … for vectors); None where there is no closed form."""

    cgf: Expr | None
    cgf_integral: Expr | None
    """The definition of Λ, unevaluated, where it has no closed form."""
    domain: str
    rate_function: Expr | None
    twist: tuple[Expr, ...] | None
    twisted_law: str | None
    mean: Expr | tuple[Expr | None, ...] | None
    variance: Expr | tuple[Expr | None, ...] | None
    notes: tuple[str, ...]
    provisos: tuple[str, ...] = ()
    """With free parameters: where the formulas hold, and which were withheld."""


def _value(formula: Expr, point: Point) -> Expr:
    return fraction(ball_at(formula, point, _BITS if is_closed(formula) else 64))


def _agree(formula: Expr, point: Point, truth: Expr) -> bool:
    """Whether the formula has the true value there, to a dozen digits."""
    try:
        found, wanted = ball_at(formula, point, _BITS), ball(truth, 64)
    except Error:
        return False
    return bool(abs(found - wanted) <= abs(wanted) * 1e-12 + 1e-100)


def _moderation(law: Increments, theta: Expr) -> Expr:
    """With a rare value far from the rest, a twist that the variance calls small is extreme."""
    share = sympy.S.One
    if is_closed(law.cgf) and law.variance.is_finite and law.variance != 0:
        growth = BallFunction([law.slope.diff(THETA) / law.spread**2], [THETA])
        while (found := growth([ball(share * theta, _BITS)], _BITS)[0]) > 1e40 or found < 1e-40:
            share /= 4
    return share


def _inner_twists(law: Increments) -> list[Expr]:
    """Twists near 0 and far from it, on each side where Λ is finite."""
    found = []
    for side in (1, -1):
        end, unit = law.domain.end(side), side / law.spread
        if end.is_infinite:
            unit *= _moderation(law, unit * Rational(23, 7))
            found += [unit * Rational(3, 11), unit * Rational(23, 7)]
        elif end != 0:
            found += [to_rational(end) * Rational(2, 11), to_rational(end) * Rational(13, 14)]
    return found


class LawDerivation:
    """The formulas of a model whose free parameters, if it has any, carry trial values."""

    def __init__(
        self, model: Increments, search: bool, symbolic: bool = False, solvable: bool = True
    ) -> None:
        self.model, self.search, self.symbolic = model, search, symbolic
        self.solvable = solvable
        """False once SymPy has failed to find the twist for other values of the parameters."""
        self.seconds = 1.0 if search else 0.1
        self.thetas = model.thetas
        self.marginals = model.marginals

    @cached_property
    def twists(self) -> list[Point]:
        """Points inside the domain at which to check formulas."""
        columns = [_inner_twists(law) for law in self.marginals]
        if not all(columns):
            return []
        found = []
        for row in range(max(map(len, columns))):
            point = [c[(row * (i + 1) + i) % len(c)] for i, c in enumerate(columns)]
            shrunk = ([t / 3**k for t in point] for k in range(6))
            found += [next((p for p in shrunk if self.model.admits(p)), None)]
        return [dict(zip(self.thetas, point, strict=True)) for point in found if point]

    def checked(
        self, candidates: Iterable[Expr], points: Sequence[Point], truths: Sequence[Expr]
    ) -> Expr | None:
        """The first candidate that takes the true value at every point, in its tidiest form."""

        def fits(formula: Expr) -> bool:
            pairs = zip(points, truths, strict=True)
            return all(_agree(formula, point, truth) for point, truth in pairs)

        for candidate in filter(fits, candidates):
            tidier = rewritings(candidate, points[0], self.seconds)
            return next(f for f in tidier if f == candidate or fits(f))
        return None

    @cached_property
    def _coordinates(self) -> list[LawDerivation]:
        """Where the coordinates of a vector are independent, the derivation of each. Equal laws
        share one.
        """
        thetas = set(self.thetas)
        is_separable = len(thetas) > 1 and all(
            term.diff(theta).free_symbols & thetas <= {theta}
            for term in sympy.Add.make_args(self.model.cgf)
            if len(own := term.free_symbols & thetas) > 1
            for theta in own
        )
        derived = cache(lambda law: LawDerivation(law, self.search, self.symbolic, self.solvable))
        return [derived(law) for law in self.marginals if is_separable]

    def _renamed(self, formulas: Iterable[Expr | None]) -> list[Expr] | None:
        """A formula of each coordinate, in that coordinate's variables. None if one is missing."""
        found = []
        for formula, own, theta, x in zip(
            formulas, self._coordinates, self.thetas, self.xs, strict=True
        ):
            if formula is None:
                return None
            found.append(formula.xreplace({THETA: theta, own.xs[0]: x}))
        return found

    @cached_property
    def cgf(self) -> Expr | None:
        if self._coordinates:
            terms = self._renamed(own.cgf for own in self._coordinates)
            return terms and sympy.Add(*terms)
        known = self.model.cgf
        if is_closed(known) and (known.count_ops() < 10 or not self.twists):
            return known
        found = known if is_closed(known) else without_quadrature(known) if self.search else None
        if found is None or not self.twists:
            return None
        truths = [_value(known, point) for point in self.twists]
        tidiest = self.checked([found], self.twists, truths)
        return known if tidiest is None and is_closed(known) else tidiest

    @cached_property
    def xs(self) -> list[Expr]:
        """x, known to be positive where it is, so that √(x²) simplifies."""
        names = coordinates("x", self.model.dimension)
        return [
            sympy.Symbol(x.name, positive=True) if law.support.low.is_nonnegative else x
            for x, law in zip(names, self.marginals, strict=True)
        ]

    def _scalar_solutions(self, slope: Expr) -> Iterator[Expr]:
        (x,) = self.xs
        if (known := self.model.twist_formula) is not None:
            yield known.xreplace({coordinates("x", 1)[0]: x})
        yield from algebraic_solutions(slope - x, THETA, self.seconds)
        if self.search and self.solvable:
            yield from attempt(lambda: sympy.solve(slope - x, THETA, check=False), 1.5) or []

    def _joint_solutions(self, gradient: Sequence[Expr]) -> list[Point]:
        equations = [slope - x for slope, x in zip(gradient, self.xs, strict=True)]

        def solve() -> list[Point]:
            found: list[Point] = sympy.solve(equations, self.thetas, dict=True, check=False)
            return [s for s in found if set(s) == set(self.thetas)]

        linear = all(slope.is_polynomial(*self.thetas) for slope in gradient)
        return (attempt(solve, 2 * self.seconds) or []) if linear or self.search else []

    def legendre(self) -> tuple[Expr | None, list[Expr] | None]:
        """Λ*(x) = θ·x − Λ(θ) at the θ inside the domain that solves ∇Λ(θ) = x."""
        if len(set(self._coordinates)) > _MOST_LAWS and not self.search:
            return None, None
        if self._coordinates:
            solved = {own: own.legendre() for own in dict.fromkeys(self._coordinates)}
            terms = self._renamed(solved[own][0] for own in self._coordinates)
            twists = (solved[own][1] or [None] for own in self._coordinates)
            return terms and sympy.Add(*terms), self._renamed(twist[0] for twist in twists)
        if self.cgf is None or not self.twists or any(m.variance == 0 for m in self.marginals):
            return None, None
        gradient = [self.cgf.diff(theta) for theta in self.thetas]
        means = [
            {x: _value(slope, point) for x, slope in zip(self.xs, gradient, strict=True)}
            for point in self.twists
        ]
        is_scalar = len(gradient) == 1
        joint = [] if is_scalar else self._joint_solutions(gradient)
        twist = []
        for theta in self.thetas:
            solutions = (
                self._scalar_solutions(*gradient) if is_scalar else (s[theta] for s in joint)
            )
            found = self.checked(solutions, means, [point[theta] for point in self.twists])
            if found is None:
                return None, None
            twist.append(found)
        dual = sum(t * x for t, x in zip(self.thetas, self.xs, strict=True)) - self.cgf
        truths = [_value(dual, t | x) for t, x in zip(self.twists, means, strict=True)]
        rate = dual.xreplace(dict(zip(self.thetas, twist, strict=True)))
        return self.checked([rate], means, truths), twist

    def moment(self, order: int) -> Any:
        """The mean or the variance, of each coordinate."""
        values = [(law.mean, law.variance)[order - 1] for law in self.marginals]
        if len(values) > 1:
            return tuple(map(self._constant, values))
        if not is_closed(values[0]) and (cgf := self.cgf) is not None:
            found = attempt(lambda: value_at(cgf.diff(THETA, order), THETA, ZERO))
            values = [found] if found is not None and _agree(found, {}, values[0]) else values
        return self._constant(values[0])

    def _constant(self, value: Expr) -> Expr | None:
        if value.has(sympy.nan) or not is_closed(value):
            return None
        plain = value.is_infinite or value.count_ops() < 3
        tidier = None if plain else self.checked([value], [{}], [value])
        return published(value if tidier is None else tidier)

    def printable(self, *constants: Expr) -> bool:
        """A numerical constant would print as its value at the trial values alone."""
        return not self.symbolic or all(map(is_closed, constants))

    def domain(self) -> str:
        if self.model.dimension == 1:
            return written_interval(self.model.domain, "theta")
        if self.model.finite == sympy.true:
            return " and ".join(written_interval(Interval(), t.name) for t in self.thetas)
        return notation(self.model.finite) if is_closed(self.model.finite) else UNKNOWN_DOMAIN

    def twisted_law(self) -> str | None:
        if not hasattr(self.model, "twisted") or any(m.domain.is_point for m in self.marginals):
            return None
        try:
            return str(self.model.twisted(self.thetas))
        except Error:  # Its weights have no closed form.
            return None

    def range_notes(self) -> Iterator[str]:
        """Where the formula for Λ* holds, and what Λ* is elsewhere."""
        law = self.model
        low, high = (law.mean_at(law.domain.end(side)) for side in (-1, 1))
        if not self.printable(low, high, law.domain.low, law.domain.high):
            return
        if not (low.is_infinite and high.is_infinite):
            inside = written_interval(Interval(low, high), "x")
            yield f"The formulas for Λ* and the twist hold for {inside}."
        for side, end in ((-1, low), (1, high)):
            edge = law.domain.end(side)
            if not end.is_infinite and not edge.is_infinite:
                yield (
                    f"Beyond x = {notation(end)} the twist stays at {notation(edge)}, and Λ* is "
                    "a straight line with that slope."
                )
            elif (
                not end.is_infinite
                and law.support.mass(side) != 0
                and self.printable(law.support.mass(side))
            ):
                base, power = law.support.mass(side).as_base_exp()
                value = -power * sympy.log(base)
                yield f"At x = {notation(end)}, Λ* is {notation(value)}."

    def notes(self, solved: bool) -> Iterator[str]:
        law = self.model
        if law.dimension == 1:
            for side, name in ((-1, "left"), (1, "right")):
                if law.domain.end(side) == 0:
                    yield f"The {name} tail is heavy: Λ is infinite on that side of 0."
            if solved:
                yield from self.range_notes()
        if self.search and not solved and self.twists:
            missing = "Λ" if self.cgf is None else "Λ* or the twist"
            yield f"No closed form was found for {missing}; the analysis computes numerically."

    def formulas(self) -> Formulas:
        logging.getLogger(__name__).info("Looking for closed forms")
        law = self.model
        rate, twist = self.legendre()
        return Formulas(
            cgf=None if self.cgf is None else published(self.cgf),
            cgf_integral=attempt(lambda: published(law.cgf)) if self.cgf is None else None,
            domain=self.domain(),
            rate_function=None if rate is None else published(rate),
            twist=None if twist is None else tuple(map(published, twist)),
            twisted_law=self.twisted_law(),
            mean=self.moment(1),
            variance=self.moment(2),
            notes=tuple(self.notes(solved=twist is not None)),
        )
