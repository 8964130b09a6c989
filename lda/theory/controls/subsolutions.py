"""Quadratic subsolutions for an affine control of a normal law, from the Riccati equation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction
from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Point
from lda.certificates.checker import NO_CONTEXT
from lda.certificates.exact import BITS
from lda.certificates.records import Argument, Certificate, Curvatures, NotShownError
from lda.certificates.statements.controls import QUADRATIC, check_terminal, terminal_pieces
from lda.certificates.statements.riccati import Affine, terminal_slack
from lda.problems.controls import T
from lda.problems.mean import SampleMean
from lda.theory.certifying.arguments import Prover, level_above
from lda.theory.certifying.means import frames_of
from lda.theory.certifying.minimisers import Guess

_STEEP = 1e6
"""−P(0) for the least solution, whose own is ∞; and the size at which P has blown up."""
_SLACKS = (2.0**-1, 2.0**-3, 2.0**-5, 2.0**-7, 2.0**-12)
"""How far P(1) is put above the least solution. A larger slack needs fewer matrices."""
_STEPS = (4, 16, 64, 256, 1024)
_ROUNDS, _OVERSHOOT = 8, 1.5
_MARGIN = 1e-6
"""By so much a slope exceeds the right side, which leaves room for rounding."""


class Riccati:
    """P′ = (P + pK)ᵀΣ(P + pK) + pKᵀΣK in floats, in units of about one standard deviation."""

    def __init__(self, problem: SampleMean, affine: Affine, moment: Expr) -> None:
        self.problem, self.affine, self.moment = problem, affine, moment
        spreads = np.array([to_float(marginal.spread) for marginal in problem.law.marginals])
        units = 2.0 ** np.round(np.log2(spreads))
        self.areas, self.identity = np.outer(units, units), np.eye(len(units))
        covariance = np.array([*map(to_float, affine.covariance)]).reshape(self.areas.shape)
        self.covariance, self.power = covariance / self.areas, to_float(moment - 1)
        self._gain = BallFunction(list(affine.gain), [T])

    def _gains(self, time: arb) -> tuple[Array, Array]:
        """The midpoint and the radius of the gain, as the checker encloses it."""
        balls = [(float(entry), float(entry.rad())) for entry in self._gain([time], BITS)]
        middle, radius = np.transpose(balls).reshape(2, *self.areas.shape) * self.areas
        return middle, radius

    def _slope(self, gain: Array, curvature: Array, covariance: Array) -> Array:
        total = curvature + self.power * gain
        return np.asarray(total.T @ covariance @ total + self.power * gain.T @ covariance @ gain)

    @cached_property
    def least(self) -> Array | None:
        """P(1) for the least solution, so that −P(1) is the curvature of the moment's exponent in
        the end of the path. None if it blows up: then some loop of the path gains without limit.
        """
        from scipy.integrate import solve_ivp

        def slope(time: float, flat: Array) -> Array:
            curvature = flat.reshape(self.areas.shape)
            return self._slope(self._gains(arb(time))[0], curvature, self.covariance).ravel()

        def blow_up(time: float, flat: Array) -> float:
            return float(np.linalg.eigvalsh(flat.reshape(self.areas.shape))[-1]) - _STEEP

        blow_up.terminal = True  # type: ignore[attr-defined]
        start = -_STEEP * self.identity.ravel()
        solved = solve_ivp(slope, (0, 1), start, events=blow_up, rtol=1e-6, max_step=1 / 32)
        return None if solved.status else solved.y[:, -1].reshape(self.areas.shape)

    def _shortfall(self, slope: Array, gain: Array, radius: Array, curvature: Array) -> float:
        """How far the right side may exceed a slope, for any gain within the radius."""
        sizes, spread = (
            np.abs(curvature + self.power * gain) - self.power * np.abs(gain),
            np.abs(self.covariance),
        )
        near, far = (self._slope(np.abs(gain) + r, sizes, spread) for r in (0, radius))
        excess = self._slope(gain, curvature, self.covariance) - slope
        return float(np.linalg.eigvalsh(excess)[-1] + np.linalg.norm(far - near))

    def _backward(self, last: Array, steps: int) -> list[Array] | None:
        """Each slope is raised until it exceeds the right side at both ends of its interval."""
        nodes = [last]
        for k in reversed(range(steps)):
            gain, radius = self._gains(arb(k + 0.5, 0.5) / steps)
            slope = self._slope(gain, nodes[-1], self.covariance)
            for _ in range(_ROUNDS):
                first = nodes[-1] - (slope + slope.T) / (2 * steps)
                shortfall = max(self._shortfall(slope, gain, radius, p) for p in (first, nodes[-1]))
                if not -_MARGIN < shortfall < _STEEP:
                    break
                slope = slope + _OVERSHOOT * (shortfall + 2 * _MARGIN) * self.identity
            if not shortfall <= -_MARGIN:
                return None
            nodes.append(first)
        return nodes[::-1]

    def _written(self, curvature: Array) -> Curvatures:
        return tuple(map(tuple, (curvature / self.areas).tolist()))

    def _last_curvatures(self) -> Iterator[Array]:
        """Those with most slack first, and among them 0, which suits every dominated event."""
        if (least := self.least) is None:
            return
        room = -np.linalg.eigvalsh(least)[-1]
        for larger, slack in zip((np.inf, *_SLACKS), _SLACKS, strict=False):
            if slack < room <= larger:
                yield 0 * least
            yield np.round(2 * (least + least.T) / slack) * slack / 4 + slack * self.identity

    def _arguments(self, slack: Expr, points: Sequence[Point]) -> tuple[Argument, ...]:
        """For vectors, why W(x, 1) ≤ 0 on each piece of the event."""
        law, names = self.problem.law, self.problem.variables
        guesses = [Guess(dict(zip(names, point, strict=True))) for point in points]
        prover = Prover(guesses, frames_of(law, names), NO_CONTEXT, level_above(ZERO), True)
        pieces = terminal_pieces(self.problem, slack) if law.dimension > 1 else []
        return tuple(map(prover.argument, pieces))

    def _matrices(self, last: Array) -> tuple[Curvatures, ...]:
        for found in filter(None, (self._backward(last, steps) for steps in _STEPS)):
            with suppress(NotShownError):
                nodes = tuple(map(self._written, found))
                self.affine.require_subsolution(self.moment, nodes)
                return nodes
        return ()

    def subsolution(
        self, point: Point, twist: Point, others: Sequence[Point]
    ) -> Certificate | None:
        """For a control that follows this minimiser. The others are the rate's local minima.

        Near the borderline gain, one exists but takes too many matrices, so they are left out.
        """
        for last in self._last_curvatures():
            exact = sympy.Matrix(self._written(last)).applyfunc(sympy.Rational)
            slack = terminal_slack(self.problem.variables, point, twist, self.moment, exact)
            arguments = self._arguments(slack, [point, *others])
            with suppress(NotShownError):
                check_terminal(self.problem, slack, arguments)
                return Certificate(
                    theorem=QUADRATIC, subsolution=self._matrices(last), moment=arguments
                )
        return None
