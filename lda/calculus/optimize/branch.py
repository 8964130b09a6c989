"""One smooth problem: minimise K*(x) + tilt·x + offset where some inequalities all hold."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.bounds import BoundFunction
from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.smooth import Smooth


class Constraint(Smooth):
    """The formula must not be negative."""

    @functools.cached_property
    def indices(self) -> list[int]:
        return sorted(self.used)

    @functools.cached_property
    def floats(self) -> FloatFunction:
        return FloatFunction([self.formula], self.variables)

    @functools.cached_property
    def value_bounds(self) -> BoundFunction:
        return BoundFunction([self.formula], self.variables)

    @functools.cached_property
    def slope_bounds(self) -> BoundFunction:
        """For the variables in `indices`."""
        slopes = [self.formula.diff(self.variables[i]) for i in self.indices]
        return BoundFunction(slopes, self.variables)


@dataclass(frozen=True)
class Piece:
    """A clause that is not known to be empty."""

    constraints: tuple[Constraint, ...]
    pinned: Mapping[int, int] = field(default_factory=dict)
    """The coordinates that it forces to their lower (−1) or upper (1) end."""
    thin: frozenset[int] = frozenset()
    """The coordinates of the equations that it implies, if it has no interior."""
    strict: frozenset[Constraint] = frozenset()
    """The constraints that must be positive. A search takes the closure, and checks afterwards."""

    def cut(self, constraints: Sequence[Constraint]) -> Piece:
        return replace(self, constraints=(*self.constraints, *constraints))


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point x = ∇K(θ), with the objective there."""

    theta: Array
    x: Array
    hessian: Array
    value: float
    divisor: float = 1.0
    """What the objective has been divided by, in a fractional program."""


class LocalModel(NamedTuple):
    """The objective to second order, in the free coordinates, scaled so that K* has Hessian 1."""

    to_x: Array
    """A step z moves x by `to_x`·z, and θ by `to_theta`·z."""
    to_theta: Array
    slope: Array
    hessian: Array
    theta_length: float


def whitening(hessian: Array) -> tuple[Array, Array]:
    """L with L·Lᵀ = H, and M with H·M = L: a step z moves x by L·z and θ by M·z."""
    scales = np.sqrt(np.maximum(np.diag(hessian), 1e-300))
    sizes, axes = np.linalg.eigh(hessian / np.outer(scales, scales))
    axes, roots = axes[:, sizes > 1e-14], np.sqrt(sizes[sizes > 1e-14])
    return scales[:, None] * axes * roots, axes / roots / scales[:, None]


def dot(first: Sequence[Expr], second: Sequence[Expr]) -> Expr:
    """A factor 0 cancels even an infinite or undefined one."""
    return sympy.Add(*(a * b for a, b in zip(first, second, strict=True) if a != 0 and b != 0))


class Branch:
    """The objective on one piece. A coordinate that no constraint mentions has θ = −tilt at the
    minimum, so only the others are `free`.
    """

    has_convex_objective = True

    def __init__(
        self,
        conjugate: Conjugate,
        piece: Piece,
        tilt: Sequence[Expr] | None = None,
        offset: Expr = ZERO,
    ) -> None:
        self.conjugate, self.piece, self.constraints = conjugate, piece, piece.constraints
        self.tilt = list(tilt or [ZERO] * conjugate.dimension)
        self.offset = offset
        for i, direction in piece.pinned.items():
            side = conjugate.endpoint(i, direction)
            self.offset += side.cost + self.tilt[i] * side.end
            self.tilt[i] = ZERO
        self.slopes = np.array([to_float(slope) for slope in self.tilt])
        self.level = to_float(self.offset)
        used = {i for constraint in self.constraints for i in constraint.used}
        self.start = -self.slopes
        self.bounded = bool((conjugate.clipped(self.start) == self.start).all())
        """Whether the objective has a minimum when there are no constraints."""
        self.bounded = self.bounded and conjugate.jet(self.start) is not None
        if not self.bounded:
            self.start = conjugate.start
            used |= set(np.flatnonzero(self.slopes + self.start).tolist())
        self.free = sorted(used)
        self.square = self.cgf_square = np.ix_(self.free, self.free)
        """Indices of the free rows and columns in a constraint's Hessian, and in that of K."""

    @functools.cached_property
    def _planes(self) -> tuple[Array, Array, list[int]]:
        """The constraints' constants and slopes, and which of them are not linear."""
        jets = [constraint.coefficients for constraint in self.constraints]
        slopes = np.array([jet[1] for jet in jets]).reshape(len(jets), len(self.slopes))
        curved = [k for k, constraint in enumerate(self.constraints) if not constraint.is_linear]
        return np.array([jet[0] for jet in jets]), slopes, curved

    def jets(self, x: Array) -> tuple[Array, Array, dict[int, Array]]:
        """The constraints' values, their gradients in rows, and the Hessians that are not 0."""
        constants, slopes, curved = self._planes
        values, gradients, hessians = constants + slopes @ x, slopes.copy(), {}
        for k in curved:
            values[k], gradients[k], hessians[k] = self.constraints[k].jet(x)
        return values, gradients, hessians

    def twists(self, thetas: Array) -> Array:
        """θ within the domain of K, and infinite where it is pinned; for one point or columns."""
        thetas = self.conjugate.clipped(thetas).copy()
        for i, direction in self.piece.pinned.items():
            thetas[i] = direction * np.inf
        return thetas

    def state(self, theta: Array) -> Iterate | None:
        """None outside the domain of K, and so far out that rounding swamps the objective."""
        jet = self.conjugate.jet(theta)
        if jet is None:
            return None
        value = float((theta + self.slopes) @ jet[1]) - jet[0] + self.level
        rounding = 1e-15 * float((np.abs(theta) + np.abs(self.slopes)) @ np.abs(jet[1]))
        if rounding > 1e-4 * (1 + abs(value) + abs(self.level)):
            return None
        return Iterate(theta, jet[1], jet[2], value)

    def local_model(self, state: Iterate) -> LocalModel:
        to_x, to_theta = whitening(state.hessian[self.cgf_square])
        slope = to_x.T @ (state.theta + self.slopes)[self.free]
        length = float(np.linalg.norm(to_x.T @ state.theta[self.free]))
        return LocalModel(to_x, to_theta, slope, np.eye(len(slope)), length)

    def sections(self) -> list[tuple[Branch, list[float]]]:
        """The branches in which rays look for starts, each with the coordinates that it fixes."""
        return [(self, [])]

    def value_at(self, theta: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        """The objective at x = ∇K(θ), exactly."""
        return dot(self.gradient_at(theta, x), x) - self.conjugate.value_at(theta) + self.offset

    def gradient_at(self, theta: Sequence[Expr], x: Sequence[Expr]) -> list[Expr]:
        """The objective's gradient in x, times any divisor, exactly."""
        return [t + slope for t, slope in zip(theta, self.tilt, strict=True)]

    def gradient_balls(
        self, theta: Sequence[arb], tilt: Sequence[arb], bits: int
    ) -> tuple[list[arb], dict[tuple[int, int], arb]]:
        """That gradient in balls, and those of its derivatives in θ that are not 0."""
        return list(map(arb.__add__, theta, tilt)), {(i, i): arb(1) for i in range(len(theta))}

    def margins(self, points: Array) -> Array:
        """The least constraint at each point, or nan; the first axis is the free coordinates."""
        whole = np.zeros((self.conjugate.dimension, *points.shape[1:]))
        whole[self.free] = points
        constants, slopes, curved = self._planes
        flat = whole.reshape(len(whole), -1)
        values = constants[:, None] + slopes @ flat
        for k in curved:
            values[k] = self.constraints[k].floats(flat)[0]
        return np.asarray(values.min(axis=0, initial=np.inf).reshape(points.shape[1:]))

    def values(self, points: Array, thetas: Array, steps: int) -> tuple[Array, Array, Mask]:
        """As `Conjugate.invert`, with lower bounds on the whole objective."""
        thetas, bounds, done = self.conjugate.invert(points, thetas, self.free, steps)
        return thetas, bounds + self.slopes[self.free] @ points + self.level, done


def substituted(formula: Expr, variables: Sequence[Expr], values: Mapping[int, Expr]) -> Expr:
    return sympy.S(formula.xreplace({variables[i]: value for i, value in values.items()}))
