"""One smooth problem: minimise K*(x) + tilt·x + offset where some inequalities all hold."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.bounds import BoundFunction
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.smooth import ZERO, Mask, Smooth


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

    def cut(self, constraints: Sequence[Constraint]) -> Piece:
        return replace(self, constraints=(*self.constraints, *constraints))


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point x = ∇K(θ), with the objective there."""

    theta: Array
    x: Array
    hessian: Array
    value: float


class Branch:
    """A coordinate that no constraint mentions has θ = −tilt, so only the others are `free`."""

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
        self.square = np.ix_(self.free, self.free)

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
