"""The sum of an autoregression's states: in closed form if m is linear, and otherwise on a grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, order, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import numeric
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.piece import X
from lda.calculus.spectral.grid_refinement import LogEigenvalue
from lda.calculus.spectral.transfer import Function, NoisePiece, Operator
from lda.errors import HeavyTailError, UnsupportedError
from lda.models.autoregression.innovations import (
    ExactInnovations,
    Innovations,
    TabulatedInnovations,
    piecewise_linear,
)
from lda.models.autoregression.mean_function import MeanFunction
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law
from lda.models.core.support import Support
from lda.models.variates.sampling import Frame

Twisting = tuple[Innovations, Function, tuple[float, float]]
"""The noise, the logarithm of the eigenfunction, and θ·position − Λ as a slope and a constant."""


def _on_floats(formula: Expr) -> Function:
    function = FloatFunction([formula], [X])
    return lambda points: function([points])[0]


@dataclass(frozen=True, eq=False)
class States:
    mean_function: MeanFunction
    noise: Law
    start: Expr

    @cached_property
    def domain(self) -> Interval:
        """Λ is finite while no innovation, however late, has an infinite transform."""
        found, linear = Interval(), self.mean_function.line is not None
        for side in (-1, 1):
            end = self.noise.domain.end(side)
            if end.is_infinite:
                continue
            whole = self.mean_function.gain(side)
            for part in self.mean_function.partial_gains(side):
                # Where the last innovation sets the bound, Λ is finite at that end.
                held = order(part, whole) != 0 or (linear and self.noise.domain.holds(side))
                if order(part, ZERO):
                    allowed = Interval(*(-side * oo, end)[::side], *(False, held)[::side])
                    found &= allowed.mapped(1 / part)
        return found

    def remarks(self) -> list[str]:
        return []


class LinearStates(States):
    """With m = a·x + c, the sum is that of independent copies of (c + noise)/(1 − a), less the
    end terms (Xₙ − X₀)·a/(1 − a).
    """

    @cached_property
    def _line(self) -> tuple[Expr, Expr]:
        assert self.mean_function.line is not None
        return self.mean_function.line

    @cached_property
    def _law(self) -> Law:
        slope, intercept = self._line
        return self.noise._affine(1 / (1 - slope), intercept / (1 - slope))

    @property
    def cgf(self) -> Expr:
        return self._law.cgf

    @property
    def support(self) -> Support:
        return self._law.support

    def moments(self) -> tuple[Expr, Expr]:
        return self._law.mean, self._law.variance

    def mean_at(self, theta: Expr) -> Expr:
        return self._law.mean_at(theta)

    def overshoot(self, side: int) -> Expr:
        slope = abs(self._line[0])
        return abs(self.start - self.support.end(side)) * slope / (1 - slope)

    def log_end_moment(self, theta: Expr, power: int) -> float | None:
        """The innovation j steps before the end has the coefficient aʲ⁺¹ in log r(Xₙ)."""
        slope, law = self._line[0], self._law
        factor, twist = to_float(slope), to_rational(theta)
        steps = math.ceil(-12 / math.log(max(abs(factor), 1e-9)))
        stride = 2 * (steps // 200) + 1  # Odd, so that it keeps an alternating sign.
        shares = (1 - power * factor**j for j in range(1 + stride // 2, steps + 1, stride))
        twists = (twist * sympy.Rational(share) for share in shares)
        late = stride * sum(
            to_float(law.cgf_at(t) - law.cgf_at(twist)) if law.admits([t]) else math.inf
            for t in twists
        )
        return late + power * to_float(theta * self.start * slope / (1 - slope))

    @cached_property
    def frame(self) -> Frame:
        slope, intercept = self._line
        return Frame((intercept + self.noise.origin) / (1 - slope), self.noise.spread)

    @cached_property
    def step(self) -> Function:
        return _on_floats(self._line[0] * X)

    def twist(self, theta: Expr) -> Twisting:
        twist = theta / (1 - self._line[0])
        sampler = self.noise.twisted(twist).sampler((Frame(self.noise.origin, self.frame.unit),))
        slope = to_float(twist * self.frame.unit)
        return ExactInnovations(sampler), lambda u: slope * u, (0, 0)


class NonlinearStates(States):
    @cached_property
    def frame(self) -> Frame:
        return Frame(ZERO, self.noise.spread)

    @cached_property
    def step(self) -> Function:
        unit = self.frame.unit
        function, scale = self.mean_function.floats, to_float(unit)
        if unit == 1:
            return lambda points: function([points])[0]
        return lambda points: function([points * scale])[0] / scale

    def _require_ergodic(self) -> None:
        noise = self.noise
        if not noise.domain.surrounds(ZERO):
            raise HeavyTailError(
                f"The noise {noise} has a heavy tail, so with a nonlinear m, Λ cannot be found. "
                "Use a noise whose tails decay at least exponentially."
            )
        if noise.variance == 0:
            raise UnsupportedError("With constant noise the states are not random. Give a law.")
        spans = sorted((s.low, s.high) for s in self._strips[0] if s.step is None)
        reached = -math.inf
        for low, high in spans:
            reached = max(reached, high) if low <= reached else reached
        if reached < math.inf and not self.mean_function.is_nonexpansive():
            raise UnsupportedError(
                f"The noise {noise} does not cover the line, and m has a jump or may be steeper "
                "than 1. So the chain may have several traps, and cannot be shown to be ergodic. "
                "Use a noise such as Normal, or an m with |m′| ≤ 1."
            )

    @cached_property
    def _strips(self) -> tuple[list[NoisePiece], Array]:
        strips, atoms = [], []
        for given in self.noise._pieces():
            piece = given.mapped(1 / self.frame.unit, ZERO)
            if piece.is_atom:
                atoms.append((piece.low, piece.log_weight.xreplace({X: piece.low})))
            else:
                ends = to_float(piece.low), to_float(piece.high)
                step = piece.step and to_float(piece.step)
                strips.append(NoisePiece(_on_floats(piece.log_weight), *ends, step))
        return strips, np.array([list(map(to_float, atom)) for atom in atoms]).reshape(-1, 2).T

    @cached_property
    def _centre(self) -> Expr:
        centre = self.mean_function.fixed_point(to_float(self.noise.mean))
        return sympy.Integer(round(centre / to_float(self.frame.unit)))

    @cached_property
    def kernel(self) -> LogEigenvalue:
        self._require_ergodic()
        unit, mean_function = self.frame.unit, self.mean_function
        kinks = np.array([to_float(place / unit) for place, _ in mean_function.cuts])
        gains = to_float(mean_function.gain(-1)), to_float(mean_function.gain(1))
        middle = to_float(self.noise.mean / unit)
        return LogEigenvalue(
            Operator(self.step, kinks, gains, *self._strips, middle, float(self._centre))
        )

    @cached_property
    def cgf(self) -> Expr:
        scaled = THETA * self.frame.unit
        return self._centre * scaled + numeric(self.kernel, [scaled])

    def mean_at(self, theta: Expr) -> Expr:
        return self.cgf.diff(THETA).xreplace({THETA: theta})

    def moments(self) -> tuple[Expr, Expr]:
        return self.mean_at(ZERO), self.cgf.diff(THETA, 2).xreplace({THETA: ZERO})

    @cached_property
    def _hull(self) -> tuple[list[float], list[float]]:
        """Bounds on the states in the long run, and on the sum of their earlier excesses."""
        self._require_ergodic()
        noise, seen = self.noise.support, []
        if not (noise.low.is_infinite and noise.high.is_infinite):
            slack = 1e-9 * to_float(self.frame.unit)
            for ends in self.mean_function.orbit(self.start, noise.low, noise.high):
                seen.append(ends)
                if len(seen) > 2 and np.allclose(ends, seen[-3], rtol=1e-13, atol=slack / 1e4):
                    low = min(seen[-2][0], ends[0]) - slack * (1 + abs(ends[0]))
                    high = max(seen[-2][1], ends[1]) + slack * (1 + abs(ends[1]))
                    below = sum(low - least for least, _ in seen if least < low)
                    return [low, high], [below, sum(most - high for _, most in seen if most > high)]
        return [-math.inf, math.inf], [0, 0]

    @cached_property
    def support(self) -> Support:
        """An outer bound: the long-run mean may not reach its ends."""
        return Support(
            *(sympy.Rational(e) if math.isfinite(e) else sympy.sign(e) * oo for e in self._hull[0])
        )

    def overshoot(self, side: int) -> Expr:
        return sympy.Rational(self._hull[1][side > 0])

    def log_end_moment(self, theta: Expr, power: int) -> float | None:
        settled = self.kernel.at(to_float(theta * self.frame.unit))
        first = self.step(np.array([to_float(self.frame(self.start))]))
        return settled.log_end_moments[power - 1] + power * float(settled.potential(first)[0])

    def remarks(self) -> list[str]:
        digits = int(-math.log10(max(self.kernel.at(0.0).errors[:2])))
        return [
            "Λ comes from grids whose range and fineness grew until its digits settled: about "
            f"{digits} hold near θ = 0. Each result shows only those that did settle. The twisted "
            "chain is drawn from a table, and weighted by that table's exact likelihood ratio."
        ]

    def twist(self, theta: Expr) -> Twisting:
        if theta == 0:
            return ExactInnovations(self.noise.sampler((self.frame,))), np.zeros_like, (0, 0)
        potential = self.kernel.at(to_float(theta * self.frame.unit)).potential
        with np.errstate(all="ignore"):
            innovations = TabulatedInnovations(potential, 48 if self.mean_function.jumps else 16)
        cgf = to_float(self.cgf.xreplace({THETA: theta}))
        return innovations, piecewise_linear(potential), (potential.theta, -cgf)
