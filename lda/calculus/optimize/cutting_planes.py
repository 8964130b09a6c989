"""The θ that maximises M(θ) = inf over some pieces of K*(x) + power · (θ·x − K(θ)).

M is concave, and each feasible x gives a concave function that lies above it. So the least of
those functions bounds the maximum from above, and Kelley's method closes the gap.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.equations.refinement import Solution, recognised
from lda.calculus.optimize.branch import Branch, Piece, whitening
from lda.calculus.optimize.conjugate import Conjugate
from lda.calculus.optimize.kkt import KKTSystem
from lda.calculus.optimize.multistart import Multistart
from lda.calculus.optimize.sqp import FloatMinimum, quadratic_program
from lda.errors import PrecisionError

_MOST_ROUNDS = 60
_MOST_UNKNOWNS = 90
_MOST_INTEGRALS = 20
_REFINING_GAP, _CLOSED_GAP = 1e-4, 1e-13
"""Relative gaps between the bounds: small enough to try the exact equations; and mere rounding."""
_LEAST_WEIGHT = 1e-7
"""A cut with less weight than this in the master problem does not bind."""


@dataclass(frozen=True)
class Cut:
    """A feasible point, and K* there."""

    minimum: FloatMinimum
    x: Array
    height: float

    @classmethod
    def at(cls, minimum: FloatMinimum) -> Cut:
        branch, state = minimum.branch, minimum.state
        x, height = state.x.copy(), state.value - branch.level - branch.slopes @ state.x
        for i, direction in branch.piece.pinned.items():
            side = branch.conjugate.endpoint(i, direction)
            x[i], height = to_float(side.end), height + to_float(side.cost)
        return cls(minimum, x, float(height))


@dataclass(frozen=True)
class Maximum:
    theta: list[Expr]
    slack: float | None = None
    """If θ is only approximate, how much higher the maximum may be than M(θ)."""
    minima: Sequence[FloatMinimum] = ()
    """If so, the local minima at θ, lowest first."""


class Maximin:
    def __init__(
        self,
        conjugate: Conjugate,
        pieces: Sequence[Piece],
        power: Expr,
        minima: Sequence[FloatMinimum],
    ) -> None:
        """`minima` are those at θ = 0."""
        self.conjugate, self.pieces, self.power = conjugate, pieces, power
        self.factor, self.scale = to_float(power), minima[0].value
        self.cuts, self.best_minima = list(map(Cut.at, minima)), minima
        used = (i for p in pieces for c in p.constraints for i in c.used)
        self.used = sorted({*used, *(i for piece in pieces for i in piece.pinned)})

    def _heights(self, theta: Array) -> Array:
        jet = self.conjugate.jet(theta)
        if jet is None:
            return np.full(len(self.cuts), -np.inf)
        return np.array([c.height + self.factor * (theta @ c.x - jet[0]) for c in self.cuts])

    def _master(self, theta: Array) -> tuple[Array, Array]:
        """The θ that maximises the least of the cuts, and their weights there."""
        used, weights = self.used, np.zeros(len(self.cuts))
        points = np.array([cut.x[used] for cut in self.cuts])
        for _ in range(50):
            jet, heights = self.conjugate.jet(theta), self._heights(theta)
            assert jet is not None
            back = whitening(jet[2][np.ix_(used, used)])[1] * math.sqrt(self.scale / self.factor)
            rises = self.factor * (points - jet[1][used]) @ back / self.scale
            size = back.shape[1]
            solved = quadratic_program(
                np.diag([1.0] * size + [1e-2]),
                -np.eye(size + 1)[-1],
                np.column_stack([rises, -np.ones(len(rises))]),
                (heights - heights.min()) / self.scale,
            )
            if solved is None:
                break
            step, weights = np.zeros(len(theta)), solved[1]
            step[used] = back @ solved[0][:-1]
            trials = (self.conjugate.clipped(theta + step / 2**k) for k in range(30))
            enough = heights.min() - 1e-14 * self.scale
            theta = next((t for t in trials if self._heights(t).min() >= enough), theta)
            if np.linalg.norm(solved[0]) < 1e-11:
                break
        return theta, weights / (weights.sum() or 1)

    def _minima(self, theta: Array) -> list[FloatMinimum]:
        jet = self.conjugate.jet(theta)
        assert jet is not None
        tilt = [sympy.Rational(self.factor * t) for t in theta.tolist()]
        offset = sympy.Rational(-self.factor * jet[0])
        search = Multistart(Branch(self.conjugate, piece, tilt, offset) for piece in self.pieces)
        return search.minima

    def maximum(self) -> Maximum:
        theta, best = self.conjugate.start, np.zeros(self.conjugate.dimension)
        lower, gap, tried = self.scale, math.inf, math.inf
        function = self.conjugate.function
        integrated = self.conjugate.numeric and not self.conjugate.slow
        most_work = function.work + (_MOST_INTEGRALS if integrated else math.inf)
        for _ in range(_MOST_ROUNDS // (3 if self.conjugate.slow or len(self.used) > 6 else 1)):
            with np.errstate(all="ignore"):
                theta, weights = self._master(theta)
            upper, minima = float(self._heights(theta).min()), self._minima(theta)
            if minima and minima[0].value > lower:
                best, lower, self.best_minima = theta, minima[0].value, minima
            gap = (upper - lower) / self.scale
            if gap < min(_REFINING_GAP, tried / 100):
                tried = max(gap, 1e-16)
                exact = self._refined(theta, weights, lower)
                if exact is not None:
                    return Maximum(exact)
            if gap < _CLOSED_GAP or not minima or function.work > most_work:
                break
            self.cuts += map(Cut.at, minima[:16])
        slack = (max(gap, 0) + _CLOSED_GAP) * self.scale
        return Maximum([sympy.Rational(value) for value in best.tolist()], slack, self.best_minima)

    def _refined(self, theta: Array, weights: Array, lower: float) -> list[Expr] | None:
        binding: list[tuple[FloatMinimum, float]] = []
        for cut, weight in zip(self.cuts, weights.tolist(), strict=False):
            if weight > _LEAST_WEIGHT:
                binding = _merged(binding, cut.minimum, weight)
        usable = (m.converged and not m.non_steep for m, _ in binding)
        if self.conjugate.numeric or not binding or not all(usable):
            return None
        saddle = SaddlePoint(self, theta, binding)
        found = saddle.solved() if len(saddle.start) <= _MOST_UNKNOWNS else None
        if found is None:
            return None
        exact, value = found
        minima = self._minima(np.array(list(map(to_float, exact))))
        reached = minima and min(minima[0].value - value, value - lower) >= -1e-11 * self.scale
        return exact if reached else None


def _merged(
    binding: list[tuple[FloatMinimum, float]], minimum: FloatMinimum, weight: float
) -> list[tuple[FloatMinimum, float]]:
    """Cuts from one local minimum, at slightly different θ, become the latest of them."""
    for k, (other, share) in enumerate(binding):
        if other.branch.piece is minimum.branch.piece and other.distance(minimum) < 0.1:
            return [*binding[:k], (minimum, share + weight), *binding[k + 1 :]]
    return [*binding, (minimum, weight)]


class SaddlePoint:
    """At the maximum some local minima tie, and ∇K(θ) is a weighted mean of their points."""

    def __init__(
        self, problem: Maximin, theta: Array, binding: list[tuple[FloatMinimum, float]]
    ) -> None:
        self.problem, self.used = problem, problem.used
        self.binding = [KKTSystem(m, np.flatnonzero(m.multipliers).tolist()) for m, _ in binding]
        weights = np.array([weight for _, weight in binding])
        parts = [theta[self.used], *(kkt.start for kkt in self.binding), weights]
        self.start = np.concatenate(parts)
        self.ends = np.cumsum([0, *map(len, parts)]).tolist()

    def _equations(self, unknowns: Sequence[arb], bits: int) -> tuple[list[arb], arb]:
        """The residuals, and M."""
        conjugate, used = self.problem.conjugate, self.used
        function = conjugate.function
        given, *owns, weights = (
            unknowns[a:b] for a, b in zip(self.ends, self.ends[1:], strict=False)
        )
        theta = [
            given[used.index(i)] if i in used else arb(0) for i in range(len(function.variables))
        ]
        power = ball(self.problem.power, bits)
        tilt = [power * t for t in theta]
        height, missing, _ = function.balls(theta, used, bits)
        residuals, values = [sum(weights, arb(-1))], []
        for kkt, own, weight in zip(self.binding, owns, weights, strict=True):
            residuals += kkt.system(own, bits, tilt)[0] if own else []
            alpha = kkt.theta_balls(own, tilt)
            ends = {i: conjugate.endpoint(i, way) for i, way in kkt.branch.piece.pinned.items()}
            alpha = [arb(0) if i in ends else value for i, value in enumerate(alpha)]
            cost, x, _ = function.balls(alpha, used, bits)
            for i, side in ends.items():
                x[i], cost = ball(side.end, bits), cost - ball(side.cost, bits)
            values.append(sum((alpha[i] + tilt[i]) * x[i] for i in used) - cost)
            missing = [left - weight * own_x for left, own_x in zip(missing, x, strict=True)]
        residuals += [missing[i] for i in used] + [value - values[0] for value in values[1:]]
        origin = function.balls([arb(0)] * len(theta), used, bits)[0]
        return residuals, values[0] + origin - power * (height - origin)

    def system(self, unknowns: Sequence[arb], bits: int) -> tuple[list[arb], list[list[arb]]]:
        """The Jacobian is by differences, with extra digits to pay for them."""
        step = arb(2) ** -bits
        with precision(2 * bits):
            here, columns = self._equations(unknowns, 2 * bits)[0], []
            for k in range(len(unknowns)):
                moved = [(u + step).mid() if j == k else u for j, u in enumerate(unknowns)]
                there = self._equations(moved, 2 * bits)[0]
                columns.append([((b - a) / step).mid() for a, b in zip(here, there, strict=True)])
        return here, [list(row) for row in zip(*columns, strict=True)]

    def solved(self) -> tuple[list[Expr], float] | None:
        point = self.start
        for _ in range(12):  # Least squares first, since the minima may lie on a continuum.
            with precision(64):
                residuals, jacobian = self.system(list(map(arb, point.tolist())), 64)
            matrix = np.array(
                [[*map(float, row), float(r)] for row, r in zip(jacobian, residuals, strict=True)]
            )
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(matrix[:, :-1], matrix[:, -1], 1e-9)[0]
            point = point - step
            if np.abs(step).max() <= 1e-13 * np.abs(point).max():
                break
        signed = [point[self.ends[-2] :]]
        signed += [
            point[b - len(c.active) : b] for c, b in zip(self.binding, self.ends[2:], strict=False)
        ]
        if np.concatenate(signed).min() < -1e-12:
            return None
        try:
            solution = Solution(self.system, point, rigorous=False)
            if not solution.held.keys().isdisjoint(range(len(self.used))):
                return None
            values = solution.values[: len(self.used)]
            closed = is_closed(self.problem.conjugate.function.formula)
            guesses = [recognised(value) if closed else None for value in values]
        except PrecisionError:
            return None
        known = {
            i: v if g is None else g for i, v, g in zip(self.used, values, guesses, strict=True)
        }
        with precision(96):
            value = float(self._equations(solution.balls(96), 96)[1])
        return [known.get(i, ZERO) for i in range(self.problem.conjugate.dimension)], value
