"""A local minimum in exact numbers: the conditions of Karush, Kuhn and Tucker, solved."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from flint import arb, arb_mat
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, is_zero, sign
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import (
    Measured,
    is_certified,
    is_closed,
    is_costly,
    is_limited,
)
from lda.calculus.arithmetic.matrices import is_surd, multiplied_out, solve_linear
from lda.calculus.equations.refinement import Solution, recognised
from lda.calculus.optimize.branch import dot
from lda.calculus.optimize.smooth import snapped
from lda.calculus.optimize.sqp import FLAT, FloatMinimum, QuadraticModel
from lda.calculus.univariate.solution_sets import is_defined
from lda.errors import PrecisionError

_NEARLY_ACTIVE = 1e-7
"""Floats cannot tell whether a constraint is active if it is this near, relatively."""
_MOST_ACTIVE_SETS = 4
_SHIFT = 0.03
"""A continuum is confirmed by another solution at this relative distance."""


@dataclass(frozen=True, eq=False)
class RefinedMinimum:
    """A local minimum in exact numbers, with the one in floats that it came from."""

    minimum: FloatMinimum
    theta: tuple[Expr, ...]
    """Infinite in the coordinates that are pinned to an end."""
    point: tuple[Expr, ...]
    value: Expr
    multipliers: dict[int, Expr] | None = None
    """For the active constraints; None if the point is known only in floats."""
    continuum: bool = False
    """Whether it is one of a continuum of minimisers."""


class KKTSystem:
    """θ + tilt = Σ λ·∇g(x) and g(x) = 0 for the active constraints, where x = ∇K(θ).

    The unknowns are θ in the coordinates that those constraints mention, and then λ.
    """

    def __init__(self, minimum: FloatMinimum, active: Sequence[int]) -> None:
        self.minimum, self.branch, self.active = minimum, minimum.branch, list(active)
        self.function = self.branch.conjugate.function
        self.constraints = [self.branch.constraints[k] for k in active]
        self.moving = sorted({i for constraint in self.constraints for i in constraint.used})
        self._blocks = [b for b in self.function.blocks if set(b.indices) & set(self.moving)]

    @property
    def start(self) -> Array:
        state, multipliers = self.minimum.state, self.minimum.multipliers[self.active]
        return np.concatenate([state.theta[self.moving], state.divisor * multipliers])

    def theta_balls(self, unknowns: Sequence[arb], tilt: Sequence[arb]) -> list[arb]:
        given = dict(zip(self.moving, unknowns, strict=False))
        return [given.get(i, -slope) for i, slope in enumerate(tilt)]

    def system(
        self, unknowns: Sequence[arb], bits: int, given: Sequence[arb] | None = None
    ) -> tuple[list[arb], list[list[arb]]]:
        """The residuals and their Jacobian; or for a given tilt, the residuals alone."""
        tilt = given or [ball(slope, bits) for slope in self.branch.tilt]
        moving, size = self.moving, len(self.moving)
        theta, weights = self.theta_balls(unknowns, tilt), unknowns[size:]
        _, x, covariance = self.function.balls(theta, moving, bits)
        jets = [constraint.balls(x, moving, bits) for constraint in self.constraints]
        pull = [sum(w * jet[1][i] for w, jet in zip(weights, jets, strict=True)) for i in moving]
        slope, slope_by_theta = self.branch.gradient_balls(theta, tilt, bits)
        residuals = [slope[i] - force for i, force in zip(moving, pull, strict=True)]
        residuals += [jet[0] for jet in jets]
        if given:
            return residuals, []
        place = {i: k for k, i in enumerate(moving)}
        by_x = arb_mat(size + len(jets), size)
        for k, (weight, (_, gradient, hessian)) in enumerate(zip(weights, jets, strict=True)):
            for (i, j), entry in hessian.items():
                by_x[place[i], place[j]] -= weight * entry
            for i in moving:
                by_x[size + k, place[i]] = gradient[i]
        spread = arb_mat([[covariance.get((i, j), 0) for j in moving] for i in moving])
        rows = (by_x * spread).tolist()
        for (i, j), entry in slope_by_theta.items():
            if i in place and j in place:
                rows[place[i]][place[j]] += entry
        for k, i in enumerate(moving):
            rows[k] += [-jet[1][i] for jet in jets]
        for row in rows[size:]:
            row += [arb(0)] * len(jets)
        return residuals, rows

    def theta(self, values: Sequence[Expr]) -> list[Expr]:
        given = dict(zip(self.moving, values, strict=False))
        return [given.get(i, -slope) for i, slope in enumerate(self.branch.tilt)]

    @cached_property
    def _formulas(self) -> list[Expr]:
        parts = (*self.function.polynomial.values(), *(block.formula for block in self._blocks))
        given = (*parts, *self.branch.tilt, *(c.formula for c in self.constraints))
        if not self.branch.has_convex_objective:  # Then the equations hold the objective itself.
            given = (*given, self.function.formula, self.branch.offset)
        return [formula for formula in given if not formula.is_Rational]

    @cached_property
    def closed(self) -> bool:
        return all(map(is_closed, self._formulas))

    def _linear(self) -> list[Expr] | None:
        """With a quadratic K and linear constraints the conditions are linear in λ."""
        is_linear = all(constraint.is_linear for constraint in self.constraints)
        if self._blocks or not is_linear or not self.branch.has_convex_objective:
            return None

        def point(theta: Sequence[Expr]) -> list[Expr]:
            x = dict(zip(self.moving, self.function.gradient_at(theta, self.moving), strict=True))
            return [x.get(i, ZERO) for i in range(len(theta))]

        free, slopes = point(self.theta([])), self.function.slopes
        pushes = [list(map(operator.sub, point(c.slopes), slopes)) for c in self.constraints]
        gram = [[multiplied_out(dot(c.slopes, push)) for push in pushes] for c in self.constraints]
        if len(gram) > 2 and not all(is_surd(entry) for row in gram for entry in row):
            return None  # The formulas would be too long to be of use.
        weights = solve_linear(gram, [multiplied_out(-c.value_at(free)) for c in self.constraints])
        if weights is None:
            return None
        pulls = (dot(weights, [c.slopes[i] for c in self.constraints]) for i in self.moving)
        tilts = (self.branch.tilt[i] for i in self.moving)
        return [multiplied_out(pull - a) for pull, a in zip(pulls, tilts, strict=True)] + weights

    def _proved(self, values: Sequence[Expr]) -> list[Expr] | None:
        """Closed forms for θ, if they can be guessed and algebra confirms them; and then λ."""
        guesses = []
        for value in values[: len(self.moving)]:
            if (guess := recognised(value)) is None:
                return None
            guesses.append(guess)
        theta = self.theta(guesses)
        x = list(map(_tidy, self.branch.conjugate.point_at(theta)))
        if not all(is_zero(constraint.value_at(x)) for constraint in self.constraints):
            return None
        normals = [list(map(_tidy, c.gradient_at(x, self.moving))) for c in self.constraints]
        gradient = self.branch.gradient_at(theta, x)
        slope = [gradient[i] for i in self.moving]
        gram = [[_tidy(dot(a, b)) for b in normals] for a in normals]
        weights = solve_linear(gram, [_tidy(dot(a, slope)) for a in normals])
        if weights is None:
            return None
        columns = zip(*normals, strict=True)
        missed = (dot(weights, column) - s for column, s in zip(columns, slope, strict=True))
        return (
            [*guesses, *weights]
            if len(normals) == len(slope) or all(map(is_zero, missed))
            else None
        )

    def solution(self, hold: float | None) -> Solution | None:
        try:
            formulas = sympy.Tuple(*self._formulas)
            rigorous, costly = is_certified(formulas), is_costly(formulas)
            return Solution(self.system, self.start, rigorous, hold, costly)
        except PrecisionError:
            return None

    def solved(self) -> list[Expr] | None:
        if not self.active:
            return []
        if self.closed and (exact := attempt(self._linear, 4)) is not None:
            return exact
        if any(map(is_limited, self._formulas)):
            return None
        found = self.solution(0.0 if self.minimum.curvature < FLAT else None) or self.solution(None)
        if found is None:
            return None
        return (attempt(lambda: self._proved(found.values), 3) if self.closed else None) or list(
            map(snapped, found.values)
        )

    def minimiser(self, values: Sequence[Expr]) -> RefinedMinimum:
        branch, conjugate = self.branch, self.branch.conjugate
        theta = self.theta(values)
        x = [
            _tidy(value if conjugate.numeric else snapped(value))
            for value in conjugate.point_at(theta)
        ]
        for constraint in self.constraints:
            if constraint.is_linear and len(constraint.used) == 1:
                (i,) = constraint.used
                x[i] = -constraint.constant / constraint.slopes[i]
        value = branch.value_at(theta, x)
        for i, direction in branch.piece.pinned.items():
            theta[i], x[i] = direction * sympy.oo, conjugate.endpoint(i, direction).end
        flat = abs(self.minimum.curvature) < FLAT
        moved = (self.solution(hold) for hold in (_SHIFT, -_SHIFT)) if flat else iter(())
        continuum = any(other is not None and other.held for other in moved)
        multipliers = dict(zip(self.active, values[len(self.moving) :], strict=True))
        return RefinedMinimum(
            self.minimum, tuple(theta), tuple(x), _tidy(value), multipliers, continuum
        )


def _tidy(constant: Expr) -> Expr:
    if constant.is_Atom or not is_closed(constant):
        return constant
    return attempt(lambda: multiplied_out(constant), 1) or constant


def _is_negative(constant: Expr) -> bool:
    """An undefined constant counts as negative."""
    if is_closed(constant):
        return not is_defined(constant) or sign(constant) == -1
    with precision(96):
        return bool(ball(constant, 96) < -(arb(2) ** -80))


def unrefined(minimum: FloatMinimum, doubt: float = 0.0) -> RefinedMinimum:
    """The minimum with only the digits that SQP found. `doubt` adds to their relative error."""
    branch, state = minimum.branch, minimum.state
    error = doubt + (1e-8 if minimum.converged else 1e-6)

    def known(values: Array, slack: float) -> list[Expr]:
        size = float(np.abs(values).max())
        return [Measured(value, slack * size) if value else ZERO for value in values.tolist()]

    theta = known(branch.conjugate.clipped(state.theta), error if minimum.converged else 1e-3)
    x = known(state.x, 10 * error)
    for i, direction in branch.piece.pinned.items():
        theta[i], x[i] = direction * sympy.oo, branch.conjugate.endpoint(i, direction).end
    if minimum.value == -math.inf:
        return RefinedMinimum(minimum, tuple(theta), tuple(x), -sympy.oo)
    size = abs(minimum.value) + abs(branch.level)
    return RefinedMinimum(
        minimum, tuple(theta), tuple(x), Measured(minimum.value, error * size + 100 * minimum.drift)
    )


def refined(minimum: FloatMinimum) -> RefinedMinimum:
    """The minimum in exact numbers. Floats cannot tell whether a constraint that is within
    rounding of the point is active, so that is decided here.
    """
    if not minimum.converged or minimum.non_steep:
        return unrefined(minimum)
    branch, model = minimum.branch, QuadraticModel(minimum.branch, minimum.state)
    close = (
        np.flatnonzero(np.abs(model.distances) <= _NEARLY_ACTIVE * (1 + model.scale)).tolist()
        if branch.free
        else []
    )
    active = np.flatnonzero(minimum.multipliers).tolist()
    was_continuum = False
    for _ in range(_MOST_ACTIVE_SETS):
        conditions = KKTSystem(minimum, active)
        if not branch.has_convex_objective and branch.free[-1] not in conditions.moving:
            break  # The objective is 0 within rounding, so nothing determines its divisor.
        if (values := conditions.solved()) is None:
            break
        found = conditions.minimiser(values)
        if was_continuum and values[-1] == 0:
            # The added constraint has no multiplier, so it only marks where the continuum ends.
            found = replace(found, continuum=True)
        released = [k for k, weight in (found.multipliers or {}).items() if _is_negative(weight)]
        # On a continuum the point has moved to round numbers, perhaps across any constraint.
        doubtful = range(len(branch.constraints)) if found.continuum else close
        others = (k for k in doubtful if k not in active)
        violated = [k for k in others if _is_negative(branch.constraints[k].value_at(found.point))]
        if not released and not violated:
            return found
        if not released and len(active) >= len(branch.free):
            released = [min(active, key=lambda k: minimum.multipliers[k])]
        was_continuum = found.continuum and not released
        active = [k for k in active if k not in released] + violated[:1]
    return unrefined(minimum)
