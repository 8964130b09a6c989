"""The valleys of a scan of vector increments: rays find them, and Lagrange's equations refine."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from flint import arb
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction
from lda.calculus.arithmetic.constants import is_zero, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import Measured, is_closed
from lda.calculus.equations.refinement import Solution, recognised
from lda.calculus.infimum import Evidence, Infimum, Point
from lda.calculus.optimize.normal_form import clauses
from lda.calculus.optimize.rays import directions, lowest
from lda.errors import PrecisionError
from lda.problems.scan import Scan
from lda.theory.scans.stops import Stop
from lda.theory.standardised import Standardised
from lda.theory.twist_rays import TwistRays, trace_rays

LEVEL = sympy.Dummy("level", positive=True)
"""1/t, which g must reach to stop the scan at time t."""
_TIE = 1e-7
_MOST_REFINED = 8


@dataclass(frozen=True, eq=False)
class Branch:
    """Minimise t · (K*(z) + tilt·z + offset) where some smooth formulas in z and 1/t are ≥ 0."""

    standard: Standardised
    window: tuple[Expr, Expr]
    constraints: tuple[Expr, ...]
    tilt: Point
    offset: Expr

    @cached_property
    def floats(self) -> FloatFunction:
        """The constraints, and then the gradient of each."""
        names = [*self.standard.variables, LEVEL]
        slopes = [h.diff(name) for h in self.constraints for name in names]
        return FloatFunction([*self.constraints, *slopes], names)

    @cached_property
    def _numbers(self) -> tuple[Array, float]:
        return np.array(list(map(to_float, self.tilt))), to_float(self.offset)

    def costs(self, means: Array, rates: Array | float) -> Array:
        return np.asarray(rates + np.tensordot(self._numbers[0], means, 1) + self._numbers[1])

    def jet(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The objective and the constraints: their values, and their gradients in (z, log t).

        Also the derivative of (z, log t) by the unknowns (φ, log t).
        """
        twist, time, count = unknowns[:-1], np.exp(unknowns[-1]), len(self.constraints)
        chain, found = np.eye(len(unknowns)), self.standard.conjugate.jet(twist)
        if found is None:
            return np.full(count + 1, np.nan), np.zeros((count + 1, len(unknowns))), chain
        cgf, mean, chain[:-1, :-1] = found
        value = time * float(self.costs(mean, twist @ mean - cgf))
        margins, slopes = np.split(np.array(self.floats([*mean, 1 / time]), dtype=float), [count])
        slopes = slopes.reshape(count, len(unknowns)) * np.append(np.ones(len(mean)), -1 / time)
        gradient = np.append(time * (twist + self._numbers[0]), value)
        return np.append(value, margins), np.vstack([gradient, slopes]), chain

    def descend(self, start: Array) -> Bottom | None:
        from scipy.optimize import minimize

        jet = lru_cache(maxsize=4)(lambda point: self.jet(np.array(point)))
        _, slopes, chain = jet(tuple(start))
        scales = np.linalg.norm(slopes @ chain, axis=1) + 1e-300
        worst = np.append(1e9, np.full(len(self.constraints), -1e9))

        def values(point: Array) -> Array:
            found = jet(tuple(point))[0] / scales
            return np.asarray(np.where(np.isfinite(found), found, worst))

        def gradients(point: Array) -> Array:
            _, slopes, chain = jet(tuple(point))
            return np.asarray(np.nan_to_num(slopes @ chain) / scales[:, None])

        ends = tuple(np.log([to_float(end) for end in self.window]))
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            found = minimize(
                lambda point: values(point)[0],
                start,
                jac=lambda point: gradients(point)[0],
                method="SLSQP",
                bounds=[(None, None)] * (len(start) - 1) + [ends],
                constraints={
                    "type": "ineq",
                    "fun": lambda point: values(point)[1:],
                    "jac": lambda point: gradients(point)[1:],
                },
                options={"ftol": 1e-15, "maxiter": 100},
            ).x
            margins = values(found)[1:]
        if (margins < -1e-7).any() or not np.isfinite(jet(tuple(found))[0]).all():
            return None
        end = next(
            (t for t, e in zip(self.window, ends, strict=True) if abs(found[-1] - e) < 1e-6), None
        )
        return Bottom(
            self, found, float(jet(tuple(found))[0][0]), np.flatnonzero(margins < 1e-6), end
        )


@dataclass(frozen=True, eq=False)
class Bottom:
    """A local minimum of a branch, in floats."""

    branch: Branch
    unknowns: Array
    value: float
    active: Any
    end: Expr | None
    """The end of the window at which it lies, if it does."""

    @property
    def is_prompt(self) -> bool:
        """Whether the scan stops no earlier on the way."""
        levelled = any(self.branch.constraints[k].has(LEVEL) for k in self.active)
        return levelled or self.end == self.branch.window[0]

    def _multipliers(self) -> Array:
        slopes = self.branch.jet(self.unknowns)[1][:, : None if self.end is None else -1]
        normals = slopes[1:][self.active].T
        found = np.linalg.lstsq(normals, slopes[0])[0]
        size = np.linalg.norm(slopes[0]) + np.exp(self.unknowns[-1]) * np.linalg.norm(
            self.unknowns[:-1]
        )
        if np.linalg.norm(normals @ found - slopes[0]) > 1e-4 * size:
            raise PrecisionError(
                "The most likely way to stop this scan lies on the edge of the support or of the "
                "domain of Λ, which is not handled for vectors. Widen the window, or scale g up."
            )
        return np.asarray(found)

    def _equations(self) -> tuple[list[Expr], list[Expr], Expr]:
        """Lagrange's equations, their unknowns, and the symbol that stands in them for K."""
        branch, standard = self.branch, self.branch.standard
        twists, means, cgf = standard.law.thetas, standard.variables, sympy.Dummy(real=True)
        time = sympy.Dummy(positive=True) if self.end is None else self.end
        margins = [branch.constraints[k].xreplace({LEVEL: 1 / time}) for k in self.active]
        weights = [sympy.Dummy(real=True) for _ in margins]
        cost = sum((a + b) * z for a, b, z in zip(twists, branch.tilt, means, strict=True))
        lagrangian = time * (cost - cgf + branch.offset)
        lagrangian -= sum(w * h for w, h in zip(weights, margins, strict=True))
        moving = [time] if self.end is None else []
        equations = [lagrangian.diff(name) for name in (*means, *moving)] + margins
        return equations, [*twists, *moving, *weights], cgf

    def _solution(self, start: Array) -> tuple[list[Expr], bool]:
        """The unknowns, in closed form where that is proved; and whether they form a continuum."""
        standard, (equations, unknowns, cgf) = self.branch.standard, self._equations()
        names, size = [*unknowns, *standard.variables, cgf], standard.dimension
        function = BallFunction([*equations, *(e.diff(n) for e in equations for n in names)], names)

        def system(point: Sequence[arb], bits: int) -> tuple[list[arb], list[list[arb]]]:
            value, means, hessian = standard.conjugate.function.balls(
                point[:size], range(size), bits
            )
            found, rows = function([*point, *means, value], bits), []
            for first in range(len(equations), len(found), len(names)):
                row = found[first : first + len(names)]
                for j in range(size):
                    row[j] += row[-1] * means[j]
                    row[j] += sum(row[len(point) + i] * hessian[i, j] for i in range(size))
                rows.append(row[: len(point)])
            return found[: len(equations)], rows

        solution = Solution(system, start, rigorous=not standard.conjugate.numeric)
        values = solution.values
        if not standard.conjugate.numeric:
            guesses = [recognised(value) for value in values]
            if None not in guesses:
                twists = guesses[:size]
                known = [
                    *guesses,
                    *standard.conjugate.point_at(twists),
                    standard.conjugate.value_at(twists),
                ]
                if all(
                    is_zero(e.xreplace(dict(zip(names, known, strict=True)))) for e in equations
                ):
                    return guesses, bool(solution.held)
        # A twist that vanishes by symmetry is 0, and no precision would find its sign.
        tiny = (abs(b) < 2.0**-80 * np.abs(start).max() for b in solution.balls(96))
        return [sympy.S.Zero if t else v for t, v in zip(tiny, values, strict=True)], bool(
            solution.held
        )

    def refined(self) -> tuple[Stop, bool]:
        """In exact numbers; and whether it is one of a continuum."""
        branch, size = self.branch, self.branch.standard.dimension
        moving = [np.exp(self.unknowns[-1])] if self.end is None else []
        start = np.concatenate([self.unknowns[:-1], moving, self._multipliers()])
        try:
            values, continuum = self._solution(start)
        except PrecisionError:
            return self.rough(), False
        twists, time = values[:size], values[size] if self.end is None else self.end
        means = branch.standard.conjugate.point_at(twists)
        cost = sum((a + b) * z for a, b, z in zip(twists, branch.tilt, means, strict=True))
        value = time * (cost - branch.standard.conjugate.value_at(twists) + branch.offset)
        value = sympy.expand(value) if is_closed(value) else value
        return Stop(
            value,
            branch.standard.original_point(means),
            branch.standard.original_twist(twists),
            time,
        ), continuum

    def rough(self) -> Stop:
        """With only the digits that the descent can vouch for."""
        standard, twist = self.branch.standard, self.unknowns[:-1]
        mean, time = standard.jets(twist[:, None])[1][:, 0], float(np.exp(self.unknowns[-1]))
        twists, means = (
            [Measured(v, 1e-4 * abs(part).max()) for v in part] for part in (twist, mean)
        )
        when = Measured(time, 1e-4 * time) if self.end is None else self.end
        value = Measured(self.value, 1e-6 * abs(self.value))
        return Stop(value, standard.original_point(means), standard.original_twist(twists), when)


class Space:
    """The means that stop a scan, as a union of smooth pieces, and a cloud of twists among them."""

    def __init__(self, problem: Scan, standard: Standardised) -> None:
        self.standard, self.window = standard, problem.window
        self._g = standard.floats(problem.g)
        self._ends = [to_float(end) for end in problem.window]
        found = clauses(sympy.Ge(problem.g, LEVEL, evaluate=False), [*standard.variables, LEVEL])
        self.pieces = [tuple(standard.float_formula(h.formula) for h in clause) for clause in found]
        count = 16 if standard.conjugate.slow else 96 if standard.rank == 2 else 600
        self._compass = directions(standard.rank, count)

    def _times(self, means: Array) -> tuple[Array, NDArray[np.bool_]]:
        """When each mean stops the scan, held within the window; and whether it does."""
        first, last = self._ends
        g = np.nan_to_num(self._g(means)[0], nan=-np.inf)
        return 1 / np.clip(g, 1 / last, 1 / first), g >= 1 / last

    @cached_property
    def _cloud(self) -> TwistRays:
        """Far enough out that nothing beyond can be the minimiser."""
        radius, finest = 2.0, 0.25 if self.standard.conjugate.slow else 0.03
        while True:
            fan = trace_rays(self.standard, self.standard.whitening @ self._compass, finest, radius)
            times, inside = self._times(fan.means)
            needed = np.sqrt((times * fan.radii**2)[inside].min(initial=np.inf) / self._ends[0])
            if needed <= radius or radius > 1e5 or fan.radii.max() < 0.9 * radius:
                return fan
            radius = 1.1 * needed if np.isfinite(needed) else 8 * radius

    def _starts(self, branch: Branch) -> Iterator[Array]:
        fan = self._cloud
        times = self._times(fan.means)[0]
        margins = branch.floats([*fan.means, (1 - 1e-9) / times])[: len(branch.constraints)]
        shortfalls = np.nan_to_num(-np.min([0 * times, *margins], axis=0), nan=np.inf)
        values = np.where(shortfalls > 0, np.inf, times * branch.costs(fan.means, fan.radii**2 / 2))
        if np.isinf(values).all():  # A piece too thin for the rays is still found from outside.
            values = shortfalls
        steps = values[1:].argmin(axis=0) + 1
        best = values[steps, np.arange(len(steps))]
        rays = np.flatnonzero(np.isfinite(best))
        for k in rays[
            lowest(self._compass[:, rays], best[rays], 3 if self.standard.conjugate.slow else 6)
        ]:
            yield np.append(fan.twists[:, steps[k], k], np.log(times[steps[k], k]))

    def _branches(self, thetas: Sequence[Point], power: Expr) -> Iterator[Branch]:
        """One for each piece and each twist, where that twist's tangent is the highest."""
        standard = self.standard
        lines = []
        for theta in thetas:
            shift = sum(t * m for t, m in zip(theta, standard.origins, strict=True))
            twist = standard.standard_twist(theta)
            lines.append((twist, shift - standard.law.cgf_at(*theta)))
        heights = [sum(map(sympy.Mul, twist, standard.variables)) + level for twist, level in lines]
        for (twist, level), height in zip(lines, heights, strict=True):
            highest = tuple(height - other for other in heights if other != height)
            for piece in self.pieces:
                tilt = tuple(power * phi for phi in twist)
                yield Branch(standard, self.window, piece + highest, tilt, power * level)

    def bottoms(self, thetas: Sequence[Point] = (), power: Expr = sympy.S.Zero) -> list[Bottom]:
        """The distinct local minima, lowest first."""
        branches = self._branches(thetas or [(sympy.S.Zero,) * self.standard.dimension], power)
        found = (branch.descend(start) for branch in branches for start in self._starts(branch))
        kept: list[Bottom] = []
        for new in sorted(filter(None, found), key=lambda bottom: bottom.value):
            twist = new.unknowns[:-1]
            if all(
                np.abs(twist - old.unknowns[:-1]).max() > 1e-3 * np.abs(twist).max() for old in kept
            ):
                kept.append(new)
        return kept


def space_infimum(bottoms: Sequence[Bottom]) -> Infimum[Stop]:
    """Those that floats cannot tell from the lowest are refined, and then compared again."""
    tied = [b for b in bottoms if b.value <= bottoms[0].value + _TIE * abs(bottoms[0].value)]
    stops, continuum = [], False
    for bottom in tied[:_MOST_REFINED]:
        stop, flat = bottom.refined()
        stops += [] if flat and continuum else [stop]
        continuum = continuum or flat
    values = [to_rational(stop.value, 80) for stop in stops]
    best = [s for s, v in zip(stops, values, strict=True) if v - min(values) <= abs(v) / 10**20]
    best.sort(key=lambda stop: [-round(to_float(x), 9) for x in stop.point])
    others = [bottom.rough() for bottom in bottoms[len(tied) :]]
    return Infimum(best, others, [(best[0], best[0])] * continuum, Evidence.NUMERICAL)
