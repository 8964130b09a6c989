"""The convex conjugate K*(x) = sup θ·x − K(θ), which is known only through K."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import float_bounds
from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.calculus.optimize.smooth import Jet, Smooth
from lda.errors import PrecisionError

PENALTY = 1e6
"""The curvature with which K is continued past the end of a domain where it is not steep."""
_INSIDE = 1e-12
"""K is evaluated this far inside such an end, where its formula may be singular."""


@dataclass(frozen=True)
class Endpoint:
    """One end of the range of one coordinate."""

    end: Expr
    """K* is infinite beyond this x."""
    cost: Expr = oo
    """K* of this coordinate alone at the end, where θ is infinite. It is ∞ at an open end."""
    theta_limit: Expr | None = None
    """The θ at which the domain of K ends with a finite slope. Past that slope K* is linear."""


class Conjugate:
    """A point x is reached as ∇K(θ), where K*(x) = θ·x − K(θ). So K* itself is never needed.

    `domain` holds where K is finite, `sides` gives a lower and an upper end for each coordinate,
    and `centre` is ∇K(0), to be given only if K(0) = 0.
    """

    def __init__(
        self,
        function: Expr,
        variables: Sequence[Expr],
        domain: Expr = sympy.true,
        sides: Sequence[tuple[Endpoint, Endpoint]] | None = None,
        centre: Sequence[Expr] | None = None,
    ) -> None:
        self.function, self.dimension = Smooth(function, variables), len(variables)
        self.sides = list(sides or [(Endpoint(-oo), Endpoint(oo))] * self.dimension)
        self.centre = centre
        self.lows = np.array([float_bounds(low.end)[0] for low, _ in self.sides])
        self.highs = np.array([float_bounds(high.end)[1] for _, high in self.sides])
        self.theta_limits = np.array(
            [
                [
                    far if side.theta_limit is None else to_float(side.theta_limit)
                    for side, far in zipped
                ]
                for zipped in (zip(pair, (-np.inf, np.inf), strict=True) for pair in self.sides)
            ]
        ).T
        self.has_theta_limits = bool(np.isfinite(self.theta_limits).any())
        frozen = {
            v for v, low, high in zip(variables, *self.theta_limits, strict=True) if low == high
        }
        conditions = [c for c in sympy.And.make_args(domain) if c.free_symbols - frozen]
        self.domain = sympy.And(*conditions)
        self._admits = FloatFunction([self.domain], variables) if conditions else None
        self.numeric = any(block.numeric for block in self.function.blocks)
        self.slow = any(b.numeric and not b.vectorised for b in self.function.blocks)

    def endpoint(self, index: int, direction: int) -> Endpoint:
        return self.sides[index][direction > 0]

    def is_quadratic_in(self, indices: Iterable[int]) -> bool:
        """Whether K is a quadratic in these coordinates, finite everywhere, plus one of others."""
        rows = list(indices)
        others = [i for block in self.function.blocks for i in block.indices]
        coupled = self.function.coefficients[2][np.ix_(rows, others)].any()
        return bool(
            set(rows).isdisjoint(others)
            and not coupled
            and np.isinf(self.theta_limits[:, rows]).all()
        )

    def is_alone(self, index: int) -> bool:
        """Whether K is a function of this coordinate plus a function of the others."""
        function = self.function
        shared = (len(block.indices) > 1 for block in function.blocks if index in block.indices)
        return not any(shared) and not any(i == index != j for i, j in function.curvature)

    @cached_property
    def _coupled_limits(self) -> Array:
        """The limits of θ in coordinates that depend on others. Often only Arb can evaluate K
        there, so searches over many points keep off them.
        """
        tied = [
            self.has_theta_limits and low < high and not self.is_alone(i)
            for i, (low, high) in enumerate(self.theta_limits.T)
        ]
        return np.where(tied, self.theta_limits, [[-np.inf], [np.inf]])

    @cached_property
    def start(self) -> Array:
        """A θ at which K is finite: 0 if possible."""
        size = self.dimension
        ways = np.concatenate([np.eye(size), np.ones((1, size))])
        trials = (s * 2.0**k * way for k in range(-2, 24) for way in ways for s in (-1, 1))
        for theta in itertools.chain([np.zeros(size)], trials):
            if self.jet(theta) is not None:
                return theta
        raise PrecisionError(
            "No point was found at which the function to be transformed is finite. "
            "Rescale the problem."
        )

    def clipped(self, theta: Array, margin: float = 0.0) -> Array:
        if not self.has_theta_limits:
            return theta
        low, high = self.theta_limits if theta.ndim == 1 else self.theta_limits[:, :, None]
        return np.asarray(np.minimum(np.maximum(theta, low + margin), high - margin))

    def admits(self, theta: Array) -> Mask:
        """Whether K is finite at a point, or at each of some columns."""
        finite = np.isfinite(theta).all(axis=0)
        if self._admits is not None:
            finite = finite & (self._admits(self.clipped(theta, _INSIDE))[0] > 0)
        return np.asarray(finite)

    def jet(self, theta: Array) -> Jet | None:
        """K, x and the Hessian. Past a limit of θ, K continues as a parabola, so x can move on."""
        if not self.admits(theta):
            return None
        value, x, hessian = self.function.jet(self.clipped(theta, _INSIDE))
        if self.has_theta_limits:
            beyond = theta - self.clipped(theta)
            value += float((x + PENALTY * beyond / 2) @ beyond)
            x = x + PENALTY * beyond
            free = (beyond != 0) | (self.theta_limits[0] == self.theta_limits[1])
            hessian = hessian + np.diag(PENALTY * free)
        return (value, x, hessian) if np.isfinite(value + x.sum() + hessian.sum()) else None

    def jets(self, thetas: Array, indices: Sequence[int]) -> tuple[Array, Array, Array]:
        """As `Smooth.jets`, with nan outside the domain."""
        count, size = thetas.shape[1], len(indices)
        found = [np.full((*shape, count), np.nan) for shape in ((), (size,), (size, size))]
        inside = self.admits(thetas)
        jets = self.function.jets(self.clipped(thetas[:, inside], _INSIDE), indices)
        for whole, part in zip(found, jets, strict=True):
            whole[..., inside] = part
        return found[0], found[1], found[2]

    def invert(
        self, points: Array, thetas: Array, indices: Sequence[int], steps: int
    ) -> tuple[Array, Array, Mask]:
        """Damped Newton steps from each θ towards ∇K(θ) = x, in some of the coordinates.

        Returns the new θ, the lower bounds θ·x − K(θ) on K*(x), and which ones have converged.
        """
        rows = list(indices)
        thetas = thetas.copy()
        if self.function.is_quadratic and not self.has_theta_limits:
            _, slopes, hessian = self.function.coefficients
            missed = points - (slopes[:, None] + hessian @ thetas)[rows]
            thetas[rows] += np.linalg.pinv(hessian[np.ix_(rows, rows)], 1e-13) @ missed
            gradients = slopes[:, None] + hessian @ thetas
            values = (
                self.function.coefficients[0] + ((slopes[:, None] + gradients) * thetas).sum(0) / 2
            )
            reached = np.abs(gradients[rows] - points) <= 1e-8 * (1 + np.abs(points))
            return thetas, (thetas[rows] * points).sum(axis=0) - values, reached.all(axis=0)
        thetas = np.clip(thetas, *(self._coupled_limits + np.array([[1e-3], [-1e-3]]))[:, :, None])
        values, means, hessians = self.jets(thetas, rows)
        bounds = np.nan_to_num((thetas[rows] * points).sum(axis=0) - values, nan=-np.inf)
        done, lengths = np.zeros(len(values), dtype=bool), np.ones(len(values))
        live = np.flatnonzero(np.isfinite(bounds))
        for _ in range(steps):
            missed = (points - means)[:, live]
            step = _newton(hessians[..., live], missed)
            done[live] = (step * missed).sum(axis=0) <= 1e-14 * np.abs(bounds[live]) + 1e-24
            reach = 2 + np.abs(thetas[rows][:, live]).max(axis=0)
            step *= lengths[live] * np.minimum(1, reach / (np.abs(step).max(axis=0) + 1e-200))
            moving = ~done[live] & (lengths[live] > 1e-6)
            live, step = live[moving], step[:, moving]
            if not live.size:
                break
            trial = thetas[:, live]
            trial[rows] += step
            low, high = self._coupled_limits[:, :, None]
            trial = np.where((low < trial) & (trial < high), self.clipped(trial), np.nan)
            value, mean, hessian = self.jets(trial, rows)
            bound = (trial[rows] * points[:, live]).sum(axis=0) - value
            good = (bound > bounds[live]) & np.isfinite(hessian).all(axis=(0, 1))
            lengths[live] = np.where(good, np.minimum(1, 2 * lengths[live]), lengths[live] / 4)
            gains = (step * (points - means)[:, live]).sum(axis=0)
            done[live] = ~good & (lengths[live] >= 0.25) & (gains <= 1e-9 * np.abs(bounds[live]))
            kept = live[good]
            thetas[:, kept], bounds[kept] = trial[:, good], bound[good]
            means[:, kept], hessians[..., kept] = mean[:, good], hessian[..., good]
            live = live[~done[live]]
        return thetas, bounds, done

    def ceiling(self, thetas: Array) -> Array:
        """Rigorous upper bounds on K at each column; ∞ outside the domain."""
        constant, slopes, hessian = self.function.coefficients
        values = constant + ((slopes[:, None] + hessian @ thetas / 2) * thetas).sum(axis=0)
        slope_sizes = np.abs(slopes)[:, None] + np.abs(hessian) @ np.abs(thetas)
        sizes = abs(constant) + (slope_sizes * np.abs(thetas)).sum(axis=0)
        inside = self.admits(thetas) & (self.clipped(thetas) == thetas).all(axis=0)
        for block in self.function.blocks:
            highs = [block.ceiling(tuple(t)) for t in thetas[block.indices][:, inside].T.tolist()]
            values[inside] += highs
            sizes[inside] += np.abs(highs)
        return np.where(inside, values + 1e-15 * (self.dimension + 4) * sizes, np.inf)

    def _untwisted(self, theta: Sequence[Expr]) -> set[int]:
        """The coordinates whose blocks have θ = 0, where K may be singular but is known."""
        if self.centre is None:
            return set()
        blocks = (b for b in self.function.blocks if all(theta[i] == 0 for i in b.indices))
        coupled = {i for i, j in self.function.curvature if i != j}
        return {i for block in blocks if coupled.isdisjoint(block.indices) for i in block.indices}

    def value_at(self, theta: Sequence[Expr]) -> Expr:
        """K(θ), exactly."""
        function, untwisted = self.function, self._untwisted(theta)
        if not untwisted:
            return function.value_at(theta)
        moving = [block for block in function.blocks if block.indices[0] not in untwisted]
        origin = [ZERO] * self.dimension
        rises = (b.exact(b.formula, theta) - b.exact(b.formula, origin) for b in moving)
        return function.polynomial_at(theta) - function.constant + sympy.Add(*rises)

    def point_at(self, theta: Sequence[Expr]) -> list[Expr]:
        """∇K(θ), exactly."""
        untwisted = self._untwisted(theta)
        moving = [i for i in range(self.dimension) if i not in untwisted]
        found = dict(zip(moving, self.function.gradient_at(theta, moving), strict=True))
        return [found[i] if i in found else (self.centre or ())[i] for i in range(self.dimension)]


def _newton(hessians: Array, missed: Array) -> Array:
    """Solve each system, which is kept away from being singular."""
    size = len(missed)
    diagonal = np.einsum("iik->ki", hessians)
    ridge = np.eye(size) * (1e-12 * np.abs(diagonal) + 1e-200)[:, None, :]
    try:
        solved = np.linalg.solve(hessians.transpose(2, 0, 1) + ridge, missed.T[:, :, None])
    except np.linalg.LinAlgError:
        return np.asarray(missed / (np.abs(diagonal.T) + 1e-200))
    return np.nan_to_num(solved[:, :, 0].T)
