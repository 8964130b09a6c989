"""The measures that others are built from: atoms, formulas, and pieces that are integrated."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import flint
import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.constants import ONE, ZERO, ascending, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_certified
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.inversion.mesh import Mesh
from lda.calculus.inversion.nodes import (
    EPSILON,
    Complexes,
    ComplexFunction,
    Nodes,
    log,
    log_exponential_sum,
)
from lda.calculus.inversion.tables import Allowance, Table
from lda.models.core.cumulant import THETA
from lda.models.core.support import Lattice, Support
from lda.models.laws.observations import Observations
from lda.theory.exact.transform import Leaf, Transform

_MOST_BALL_ATOMS = 300
"""With more atoms, even the search for the saddle point is made in floats."""


def exactly(constant: Expr) -> arb:
    return ball(constant, flint.ctx.prec)


def lattice_through(points: Iterable[Expr]) -> Lattice:
    first, *others = points
    gaps = [point - first for point in others]
    if not all(gap.is_Rational for gap in gaps):
        return Lattice.through([first, *others])
    above, below = math.gcd(*(g.p for g in gaps)), math.lcm(*(g.q for g in gaps))
    return Lattice(first, sympy.Rational(above, below))


def _log_ratio(above: int, below: int) -> float:
    return math.log(ratio) if (ratio := above / below) else math.log(above) - math.log(below)


def _point_rounding(log_weights: Array, points: Array, theta: float) -> float:
    """The mean size of the exponents, under the twist."""
    heights = log_weights + theta * points
    weights = np.exp(heights - heights.max())
    sizes = np.abs(np.nan_to_num(log_weights)) + 2 * np.abs(theta * points)
    return EPSILON * (4 + float(weights[weights > 0] @ sizes[weights > 0] / weights.sum()))


class Atoms(Leaf):
    """Masses at support.low + unit·step, with rising steps. On a lattice the steps are whole."""

    def __init__(
        self,
        support: Support,
        steps: Array,
        log_masses: Array,
        exact: Callable[[int], tuple[Expr, Expr]],
        certified: bool = True,
    ) -> None:
        self.support, self._unit = support, support.span or ONE
        self._steps, self._log_masses, self._exact = steps, log_masses, functools.cache(exact)
        self.is_proved = certified and len(steps) <= _MOST_BALL_ATOMS
        self.ball_cost = 6 + 4.0 * len(steps) if self.is_proved else math.inf
        self.float_cost = min(0.1 * len(steps), 0.3)

    @classmethod
    def of(cls, masses: Mapping[Expr, Expr]) -> Atoms:
        points = sorted(masses) if all(x.is_Rational for x in masses) else ascending(masses)
        support = Support(points[0], points[-1], atoms=lattice_through(points), discrete=True)
        steps = [to_float((x - points[0]) / (support.span or ONE)) for x in points]
        with precision(128):
            log_masses = [float(exactly(masses[x]).log()) for x in points]
        certified = is_certified(sympy.Tuple(*points, *masses.values()))
        pairs = [(x, masses[x]) for x in points]
        return cls(support, np.array(steps), np.array(log_masses), pairs.__getitem__, certified)

    @classmethod
    def observed(cls, data: Observations) -> Atoms:
        first = data.points[0]
        gap = math.gcd(*(point - first for point in data.points))
        lattice = Lattice(data.value(0), sympy.Rational(gap, data.denominator))
        support = Support(data.value(0), data.value(-1), atoms=lattice, discrete=True)
        steps = np.array([(point - first) // (gap or 1) for point in data.points], dtype=float)
        log_masses = np.array([_log_ratio(count, data.rows) for count in data.counts])
        return cls(support, steps, log_masses, lambda i: (data.value(i), data.chance(i)))

    def _terms(self, z: Complexes) -> list[Complexes]:
        pairs = map(self._exact, range(len(self._steps)))
        return [np.exp(z * exactly(x)) * exactly(mass) for x, mass in pairs]

    def log_at(self, nodes: Nodes) -> Complexes:
        if nodes.in_balls:
            return log(functools.reduce(np.add, self._terms(nodes.z)))
        found = log_exponential_sum(self._log_masses, self._steps, exactly(self._unit), nodes)
        shifted: Complexes = found + nodes.z * to_float(self.support.low)
        return shifted

    def rounding(self, theta: arb) -> float:
        own = _point_rounding(self._log_masses, self._steps, float(theta * exactly(self._unit)))
        return own + EPSILON * abs(float(theta * exactly(self.support.low)))

    def log_envelope(self, theta: arb, low: arb, high: arb) -> arb:
        """|Σ pⱼ·exp(it·xⱼ)|² is at most 1 − 2·(1 − cos(t·span))·Σ pⱼ·pₖ over neighbours j, k."""
        mass, pairs = self.log_mass(theta), np.flatnonzero(np.diff(self._steps) == 1)
        if not (self.support.span and len(pairs) and is_within_a_turn(self.support, high)):
            return mass
        if self.is_proved:
            terms = [term[0].real / mass.exp() for term in self._terms(Nodes.real(theta).z)]
            close = sum(terms[i] * terms[i + 1] for i in pairs)
        else:
            points = to_float(self.support.low) + to_float(self._unit) * self._steps
            shares = np.exp(self._log_masses + float(theta) * points - float(mass))
            close = float(shares[pairs] @ shares[pairs + 1])
        return mass + (-2 * close * (1 - (low * exactly(self._unit)).cos())).log1p() / 2

    def table(self, theta: float, allowance: Allowance) -> Table:
        points = self._steps * to_float(self._unit)
        return Table.of(theta, self.support.low, points, self._log_masses)


def is_within_a_turn(support: Support, height: arb) -> bool:
    """Whether frequencies up to this one stay on half of the lattice's circle. A height that is
    a whole fraction of π/span in theory is so only up to rounding.
    """
    return bool(height * exactly(support.span) < 1.5 * arb.pi())


class Formula(Leaf):
    """A measure by its Λ. If it is `falling`, |exp Λ(θ + it)| falls as t grows, on a lattice up to
    π/span, and otherwise is log-concave in log t. Then it is its own envelope.
    """

    def __init__(
        self, cgf: Expr, support: Support, domain: Interval, falling: bool, continued: bool = False
    ) -> None:
        self.function = ComplexFunction(cgf, THETA, continued)
        self.support, self._domain, self._is_falling = support, domain, falling
        self.is_proved = falling and is_certified(cgf)
        self.ball_cost = self.function.ball_cost
        self.float_cost = 0.2 if self.function.has_floats else self.ball_cost

    def edge(self, side: int) -> float:
        return side * to_float(self._domain.end(side))

    def log_at(self, nodes: Nodes) -> Complexes:
        if nodes.in_balls:
            return self.function(nodes)
        if self.function.has_floats and np.isfinite(found := self.function(nodes)).all():
            return found
        return self.function(nodes.as_balls()).astype(complex)

    def log_mass(self, theta: arb) -> arb:
        return self.function(Nodes.real(theta))[0].real

    def rounding(self, theta: arb) -> float:
        """What Arb loses at the precision of floats."""
        with precision(53):
            return float(self.log_mass(+theta).rad()) + 2 * EPSILON

    def log_envelope(self, theta: arb, low: arb, high: arb) -> arb:
        if not self._is_falling or (self.atomic and not is_within_a_turn(self.support, high)):
            return super().log_envelope(theta, low, high)
        return self.function(Nodes(np.array([flint.acb(theta, low)]), theta))[0].real


class Flat(Formula):
    """The uniform law, whose transform has the factor exp(z·width) − 1 over z."""

    def log_envelope(self, theta: arb, low: arb, high: arb) -> arb:
        half = exactly(self.support.high - self.support.low) / 2
        fall = theta * (theta * half).coth() / (theta * theta + low * low).sqrt()
        return self.log_mass(theta) + fall.min(arb(1)).log()


class Typed(Formula):
    """A user's Λ. The only atoms that it shows are those at the ends of its support."""

    def _atomic(self) -> Transform | None:
        ends = {self.support.end(s): self.support.mass(s) for s in (-1, 1) if self.support.mass(s)}
        return Atoms.of(ends) if ends else None


class Integrated(Leaf):
    """The image of a piece under a statistic: in floats by quadrature, and in balls by its closed
    form if it has one. `error` is what a check of the total mass has shown.
    """

    def __init__(self, mesh: Mesh, support: Support, domain: Interval, cgf: Expr | None) -> None:
        self._mesh, self.support, self._domain, self.error = mesh, support, domain, 0.0
        self._function = None if cgf is None else ComplexFunction(cgf, THETA)
        self.ball_cost = self._function.ball_cost if self._function else math.inf
        self.float_cost = 0.3 if support.discrete else 5.0

    def edge(self, side: int) -> float:
        return side * to_float(self._domain.end(side))

    def log_at(self, nodes: Nodes) -> Complexes:
        if nodes.in_balls:
            assert self._function is not None
            return self._function(nodes)
        points = self._mesh.points(float(nodes.theta), float(np.abs(nodes.z.imag).max()))
        return log_exponential_sum(*points, arb(1), nodes)

    def rounding(self, theta: arb) -> float:
        return _point_rounding(*self._mesh.points(float(theta)), float(theta)) + self.error

    def table(self, theta: float, allowance: Allowance) -> Table:
        log_masses, points = self._mesh.points(theta)
        found = Table.of(theta, ZERO, points, log_masses)
        return replace(found, lost=found.lost + EPSILON**2, rounding=self.rounding(arb(theta)))
