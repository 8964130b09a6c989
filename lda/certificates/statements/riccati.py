"""Affine controls θ = a(t) + K(t)·x of a normal law with covariance Σ. Below, p = r − 1.

Let the control equal the twist θ* of a minimiser x* all along the path t·x*, and y = x − t·x*. Then

    W = r·(rate − θ*·x + t·Λ(θ*)) + yᵀP(t)y/2

is a subsolution wherever P′ ≥ (P + pK)ᵀΣ(P + pK) + pKᵀΣK. The r-th moment is a Gaussian integral
that obeys the same recursion with steps of 1/n, so a strict inequality holds for it at large n.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import sympy
from flint import arb, arb_mat
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.constants import ZERO, is_zero
from lda.calculus.arithmetic.definite import is_definite
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import constant_hessian, continuity
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.certificates.exact import BITS, side
from lda.certificates.records import Curvatures, require
from lda.problems.controls import Formula, T
from lda.problems.mean import SampleMean

MOST_CURVATURES = 4097
_HIGHEST_DEGREE = 12
_TIMES = 64
"""A gain is enclosed on so many parts of [0, 1], to show that it is bounded."""


class End(NamedTuple):
    """Where paths end, and the least cost of those."""

    point: Point
    value: Expr


def lowest_ends(exponent: Expr, intervals: Sequence[Interval]) -> Iterator[End]:
    """The candidates for the infimum of a quadratic in x: its vertex, and the intervals' ends."""
    bend, slope, height = (exponent.diff(X, k).xreplace({X: ZERO}) for k in (2, 1, 0))
    curved = side(bend)
    rising = side(slope) if curved == 0 else 0
    require(None not in (curved, rising), "the shape of an exponent is not proved")
    for part in intervals:
        for way in (-1, 1):
            x = part.end(way)
            if not x.is_infinite:
                yield End((x,), sympy.expand_mul(height + slope * x + bend * x**2 / 2))
            elif curved == -1 or rising == -way:
                yield End((x,), -oo)
            elif curved == rising == 0:
                yield End((x,), height)
        if curved == 1 and part.surrounds(vertex := -slope / bend):
            yield End((vertex,), height + slope * vertex / 2)


@dataclass(frozen=True)
class Affine:
    """The control is offset + gain·(x − t·mean), where both are formulas in t."""

    mean: sympy.Matrix
    covariance: sympy.Matrix
    offset: sympy.Matrix
    gain: sympy.Matrix

    @classmethod
    def of(cls, problem: SampleMean, control: Formula) -> Affine | None:
        law, names = problem.law, problem.variables
        covariance = constant_hessian(law.cgf, law.thetas) if law.independent else None
        if covariance is None or not all(part.is_polynomial(*names) for part in control.theta):
            return None
        theta = sympy.Matrix(control.theta)
        gain, mean = theta.jacobian(names), sympy.Matrix([m.mean for m in law.marginals])
        offset = theta.xreplace(dict(zip(names, T * mean, strict=True)))
        return None if gain.has(*names) else cls(mean, sympy.Matrix(covariance), offset, gain)

    def follows(self, point: Point, twist: Point) -> bool:
        """Whether the control is proved to act as this twist on the straight path to the point."""
        along = self.offset + T * self.gain * (sympy.Matrix(point) - self.mean)
        return all(is_zero(miss) for miss in self.covariance * (along - sympy.Matrix(twist)))

    def is_bounded(self) -> bool:
        """Whether offset and gain are finite on all of [0, 1]."""
        function = BallFunction([*self.offset, *self.gain], [T])
        times = (arb(k + 0.5, 0.5) / _TIMES for k in range(_TIMES))
        return all(value.is_finite() for time in times for value in function([time], BITS))

    def require_subsolution(self, moment: Expr, nodes: Sequence[Curvatures]) -> sympy.Matrix:
        """P(1), for a P that is linear between equally spaced times. The right side of the
        inequality is convex in P, so it is tested at the two ends of each interval.
        """
        size, steps = self.gain.rows, len(nodes) - 1
        require(0 < steps < MOST_CURVATURES, f"a subsolution has 2 to {MOST_CURVATURES} matrices")
        for rows in nodes:
            is_square = [*map(len, rows)] == [size] * size
            require(is_square and rows == tuple(zip(*rows, strict=True)), "P is not symmetric")
        require(self.is_bounded(), "the control is not bounded in t")
        gain = BallFunction(list(self.gain), [T])
        with precision(BITS):
            covariance = arb_mat(size, size, [ball(entry, BITS) for entry in self.covariance])
            power = ball(moment - 1, BITS)
            for k, (first, last) in enumerate(pairwise(map(arb_mat, nodes))):
                slope = arb_mat(size, size, gain([arb(k + 0.5, 0.5) / steps], BITS))
                rest = (last - first) * steps - power * slope.transpose() * covariance * slope
                for total in (first + power * slope, last + power * slope):
                    excess = rest - total.transpose() * covariance * total
                    require(is_definite(excess.tolist()), "P breaks the Riccati inequality")
        return sympy.Matrix(size, size, [sympy.Rational(p) for row in nodes[-1] for p in row])

    def ends(self, moment: Expr, intervals: Sequence[Interval]) -> list[End] | None:
        """The least of these is the moment rate. None unless the law is scalar, the gain constant
        and the offset a polynomial, so that the Riccati equation has a closed solution.
        """
        if self.gain.rows > 1 or self.gain.has(T) or self.covariance[0] == 0:
            return None
        offset = (
            self.offset[0].as_poly(T) if continuity(self.offset[0], [T]) is sympy.true else None
        )
        if offset is None or offset.degree() > _HIGHEST_DEGREE:
            return None
        angle = sympy.sqrt(moment - 1) * self.covariance[0] * abs(self.gain[0])
        require(side(angle, sympy.pi) is not None, "the gain ties with that of the blow-up")
        if side(angle, sympy.pi) != -1:
            return [End((), -oo)]
        exponent = self._exponent(moment - 1, angle).xreplace({X: X - self.mean[0]})
        # With no curvature, that of a sum of n steps decides. Restoring feedback makes it positive.
        is_open = any(part.end(way).is_infinite for part, way in product(intervals, (-1, 1)))
        is_flat = is_open and side(exponent.diff(X, 2)) == 0
        require(not is_flat or side(self.gain[0]) == -1, "the exponent has no curvature")
        return list(lowest_ends(exponent, intervals))

    def _exponent(self, power: Expr, angle: Expr) -> Expr:
        """The least cost of a path from 0 to x, both measured from the mean. It is that of one
        polynomial solution of Euler's equation, plus that of the sinusoid which mends its ends.
        """
        variance, gain, offset = self.covariance[0], self.gain[0], self.offset[0]
        if angle == 0:
            path, near, far = -power * variance * offset.as_poly(T).integrate().as_expr(), 1, 1
        else:
            force = -power * variance * (offset.diff(T) + variance * gain * offset)
            orders = range(0, _HIGHEST_DEGREE + 1, 2)
            path = sum((-1) ** (k // 2) * force.diff(T, k) / angle ** (k + 2) for k in orders)
            near, far = angle * sympy.cot(angle), angle / sympy.sin(angle)
        speed, theta = path.diff(T), offset + gain * path
        running = speed**2 / (2 * variance) + power * (offset * speed - variance * theta**2 / 2)
        cost = sympy.Poly(running, T).integrate().as_expr().xreplace({T: 1})
        first, last = -path.subs(T, 0), X - path.subs(T, 1)
        momentum = speed / variance + power * offset
        cost += momentum.subs(T, 1) * last - momentum.subs(T, 0) * first + power * gain * X**2 / 2
        return cost + (near * (first**2 + last**2) - 2 * far * first * last) / (2 * variance)


def terminal_slack(
    names: Sequence[Expr], point: Point, twist: Point, moment: Expr, curvature: sympy.Matrix
) -> Expr:
    """−W(x, 1) for the quadratic subsolution. It must not be negative on the event."""
    miss = sympy.Matrix(names) - sympy.Matrix(point)
    return moment * miss.dot(twist) - miss.dot(curvature * miss) / 2
