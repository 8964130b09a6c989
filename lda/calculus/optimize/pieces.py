"""Which clauses are empty, have no interior, or hold only at the edge of the conjugate's domain."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import Bounds
from lda.calculus.arithmetic.constants import ZERO, sign
from lda.calculus.arithmetic.matrices import multiplied_out, solve_linear
from lda.calculus.formulas.normal_form import Inequality
from lda.calculus.optimize.branch import Constraint, Piece, substituted
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.convexity import is_concave
from lda.calculus.univariate.solution_sets import is_defined

_CLEAR = 1e-7
"""A linear program in floats may be off by this much, so less room than this is checked exactly."""
MOST_FACES = 729
"""So many faces of the domain are examined for one clause: all those of a cube in 6 dimensions."""
Row = tuple[Constraint, bool]
"""A constraint, and whether it is strict."""


class Presolver:
    """Turns clauses into pieces. It drops only what it can prove empty."""

    def __init__(self, conjugate: Conjugate, variables: Sequence[Expr]) -> None:
        self.conjugate, self.variables = conjugate, variables
        self.constraint = functools.cache(lambda formula: Constraint(formula, variables))

    def piece(self, clause: Sequence[Inequality], pinned: dict[int, int]) -> Piece | None:
        ends = {i: self.conjugate.endpoint(i, direction).end for i, direction in pinned.items()}
        rows: list[Row] = []
        for formula, strict in clause:
            formula = substituted(formula, self.variables, ends)
            constraint = self.constraint(formula)
            if not constraint.used:
                if not is_defined(formula) or (sign(constraint.constant) or 0) < strict:
                    return None
            elif not self._always(constraint):
                rows.append((constraint, strict))
        forced = self._forced(rows)
        if forced is None:
            return None
        edges, thin = forced
        if any(self.conjugate.endpoint(i, direction).cost == oo for i, direction in edges.items()):
            return None
        alone = {i: direction for i, direction in edges.items() if self.conjugate.is_alone(i)}
        if alone:
            return self.piece(clause, pinned | alone)
        constraints, thin = tuple(constraint for constraint, _ in rows), thin - edges.keys()
        return Piece(constraints, pinned, thin, frozenset(c for c, strict in rows if strict))

    def faces(self, piece: Piece) -> Iterator[dict[int, int]]:
        """The faces of the domain that a constraint which is not concave may cut off, as the
        coordinates that they pin. Those with the fewest come first.
        """
        conjugate = self.conjugate
        bent = (c for c in piece.constraints if not is_concave(c, conjugate))
        ends = [
            [(i, way) for way in (-1, 1) if conjugate.endpoint(i, way).cost != oo]
            for i in sorted({i for constraint in bent for i in constraint.used})
            if conjugate.is_alone(i)
        ]
        ends = list(filter(None, ends))
        for count in range(1, len(ends) + 1):
            for chosen in itertools.combinations(ends, count):
                yield from map(dict, itertools.product(*chosen))

    def is_cut_off(self, piece: Piece, face: dict[int, int]) -> bool:
        """Whether a minimum on a face may be no limit of lower points inside the domain.

        K* falls infinitely steeply from a face. So that takes a constraint that vanishes on the
        whole face, or one that is infinitely steep there too.
        """
        ends = {i: self.conjugate.endpoint(i, way).end for i, way in face.items()}
        for constraint in (c for c in piece.constraints if not c.used.isdisjoint(face)):
            slopes = (constraint.formula.diff(self.variables[i]) for i in face)
            if substituted(constraint.formula, self.variables, ends) == 0 or any(
                substituted(slope, self.variables, ends).has(sympy.zoo, sympy.nan, oo, -oo)
                for slope in slopes
            ):
                return True
        return False

    def is_clearly_empty(self, piece: Piece) -> bool:
        """Whether its linear constraints leave no room, by far more than floats can be off."""
        linear = [constraint for constraint in piece.constraints if constraint.is_linear]
        used = sorted({i for constraint in linear for i in constraint.used})
        return len(linear) > 1 and _combination(linear, used)[1] < -_CLEAR

    @property
    def _box(self) -> list[Bounds]:
        ends = zip(self.conjugate.lows, self.conjugate.highs, strict=True)
        return [(np.array([low]), np.array([high])) for low, high in ends]

    def _always(self, constraint: Constraint) -> bool:
        """Whether it holds on the whole domain, or fails only at ends that are never reached."""
        if not constraint.is_linear or (corner := self._corner(constraint, -1)) is None:
            return False
        open_end = any(self.conjugate.endpoint(*end).cost == oo for end in corner.items())
        return (sign(self._at(constraint, corner)) or 0) > -open_end

    def _corner(self, constraint: Constraint, up: int) -> dict[int, int] | None:
        """The finite corner of the domain at which a monotone constraint is greatest, or least."""
        indices, conjugate = constraint.indices, self.conjugate
        if (np.isinf(conjugate.lows[indices]) & np.isinf(conjugate.highs[indices])).any():
            return None
        if constraint.is_linear:
            signs = [sign(constraint.slopes[i]) or 0 for i in indices]
        else:
            slopes = constraint.slope_bounds(self._box)
            signs = [int(low[0] >= 0) - int(high[0] <= 0) for low, high in slopes]
        corner = {i: up * direction for i, direction in zip(indices, signs, strict=True)}
        if not all(signs) or any(
            conjugate.endpoint(*end).end.is_infinite for end in corner.items()
        ):
            return None
        return corner

    def _at(self, constraint: Constraint, corner: dict[int, int]) -> Expr:
        ends = {i: self.conjugate.endpoint(i, direction).end for i, direction in corner.items()}
        return substituted(constraint.formula, self.variables, ends)

    def _forced(self, rows: list[Row]) -> tuple[dict[int, int], frozenset[int]] | None:
        """The ends that the constraints force, and the coordinates of the equations that they
        imply; None if they cannot all hold.
        """
        for constraint, strict in rows:
            if not constraint.is_linear and not constraint.value_bounds(self._box)[0][1][0] >= 0:
                return None
            if (top := self._top(constraint)) is not None and (sign(top) or 0) < strict:
                return None
            corner = self._corner(constraint, 1)
            best = None if corner is None else self._at(constraint, corner)
            if corner is not None and best is not None and is_defined(best) and best.is_finite:
                if (sign(best) or 0) < strict:
                    return None
                if not sign(best) and (constraint.is_linear or self._steep(constraint, corner)):
                    return corner, frozenset()
        linear = [row for row in rows if row[0].is_linear]
        forced = self._farkas(linear) if len(linear) > 1 else ({}, frozenset[int]())
        formulas = {constraint.formula for constraint, _ in rows}
        for constraint, strict in rows:
            if forced is not None and -constraint.formula in formulas:
                forced = None if strict else (forced[0], forced[1] | constraint.used)
        return forced

    def _top(self, constraint: Constraint) -> Expr | None:
        """The highest value of a strictly concave quadratic."""
        used = constraint.indices
        if constraint.is_linear or not constraint.is_quadratic:
            return None
        if not is_concave(constraint, self.conjugate):
            return None
        slopes = [constraint.slopes[i] for i in used]
        matrix = [[-constraint.curvature.get((i, j), ZERO) for j in used] for i in used]
        top = solve_linear(matrix, slopes)
        return top and constraint.constant + sympy.Add(*map(sympy.Mul, top, slopes)) / 2

    def _steep(self, constraint: Constraint, corner: dict[int, int]) -> bool:
        """Whether it falls along every edge from the corner, so that only the corner is left."""
        point = np.zeros(self.conjugate.dimension)
        for i, direction in corner.items():
            point[i] = (self.conjugate.highs if direction > 0 else self.conjugate.lows)[i]
        return bool(np.all(np.abs(constraint.jet(point)[1][constraint.indices]) > 1e-12))

    def _farkas(self, rows: list[Row]) -> tuple[dict[int, int], frozenset[int]] | None:
        """A positive combination of linear constraints that is a constant decides them, if that
        constant is not positive. Floats find the combination, and exact arithmetic checks it.
        """
        used = sorted({i for constraint, _ in rows for i in constraint.used})
        walls: dict[int, tuple[int, int]] = {}
        for i in used:
            for direction in (-1, 1):
                side = self.conjugate.endpoint(i, direction)
                if not side.end.is_infinite:
                    walls[len(rows)] = i, direction
                    wall = self.constraint(direction * (side.end - self.variables[i]))
                    rows = [*rows, (wall, side.cost == oo)]
        chosen, room = _combination([constraint for constraint, _ in rows], used)
        constant = _constant([rows[k][0] for k in chosen], used) if room < _CLEAR else None
        if constant is None or constant > 0:
            return {}, frozenset()
        if constant < 0 or any(rows[k][1] for k in chosen):
            return None
        edges = dict(walls[k] for k in chosen if k in walls)
        return edges, frozenset(i for k in chosen for i in rows[k][0].used)


def _combination(constraints: Sequence[Constraint], used: list[int]) -> tuple[list[int], float]:
    """The constraints that together leave the least room, and how much that is."""
    slopes = np.array([constraint.coefficients[1][used] for constraint in constraints])
    norms = np.linalg.norm(slopes, axis=1)
    slopes /= norms[:, None]
    if len(constraints) <= len(used) and np.linalg.matrix_rank(slopes, 1e-9) == len(constraints):
        return [], np.inf
    from scipy.optimize import linprog

    constants = np.array([constraint.coefficients[0] for constraint in constraints]) / norms
    constants /= np.abs(constants).max() or 1
    equations = np.vstack([slopes.T, np.ones(len(constraints))])
    found = linprog(constants, A_eq=equations, b_eq=np.eye(len(used) + 1)[-1], method="highs-ds")
    if not found.success:
        return [], np.inf
    return np.flatnonzero(found.x > 1e-10).tolist(), found.fun


def _constant(constraints: Sequence[Constraint], used: list[int]) -> int | None:
    """The sign of the constant that a positive combination of these equals, if one does."""
    first, *others = ([constraint.slopes[i] for i in used] for constraint in constraints)

    def dot(a: Sequence[Expr], b: Sequence[Expr]) -> Expr:
        return multiplied_out(sympy.Add(*map(sympy.Mul, a, b)))

    gram = [[dot(a, b) for b in others] for a in others]
    solved = solve_linear(gram, [-dot(a, first) for a in others])
    if solved is None or any(sign(weight) != 1 for weight in solved):
        return None
    weights = [sympy.S.One, *solved]
    if any(sign(dot(weights, column)) for column in zip(first, *others, strict=True)):
        return None
    return sign(dot(weights, [constraint.constant for constraint in constraints])) or 0
