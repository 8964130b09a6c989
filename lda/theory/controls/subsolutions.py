"""Quadratic subsolutions for an affine control of a normal law, from the Riccati equation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.infimum import Point
from lda.certificates.checker import NO_CONTEXT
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
_ROUNDS = 8
_ROUNDING = 2.0**-20


class Riccati:
    """P′ = (P + pK)ᵀΣ(P + pK) + pKᵀΣK in floats, in units of about one standard deviation."""

    def __init__(self, problem: SampleMean, affine: Affine, moment: Expr) -> None:
        self.problem, self.affine, self.moment = problem, affine, moment
        spreads = np.array([to_float(marginal.spread) for marginal in problem.law.marginals])
        units = 2.0 ** np.round(np.log2(spreads))
        self.areas, self.identity = np.outer(units, units), np.eye(len(units))
        covariance = np.array([*map(to_float, affine.covariance)]).reshape(self.areas.shape)
        self.covariance, self.power = covariance / self.areas, to_float(moment - 1)
        self._gain = FloatFunction(list(affine.gain), [T])

    def _slope(self, time: float, curvature: Array) -> Array:
        gain = np.reshape(self._gain([time]), self.areas.shape) * self.areas
        total = curvature + self.power * gain
        return np.asarray(
            total.T @ self.covariance @ total + self.power * gain.T @ self.covariance @ gain
        )

    @cached_property
    def least(self) -> Array | None:
        """P(1) for the least solution, so that −P(1) is the curvature of the moment's exponent in
        the end of the path. None if it blows up: then some loop of the path gains without limit.
        """
        from scipy.integrate import solve_ivp

        def slope(time: float, flat: Array) -> Array:
            return self._slope(time, flat.reshape(self.areas.shape)).ravel()

        def blow_up(time: float, flat: Array) -> float:
            return float(np.linalg.eigvalsh(flat.reshape(self.areas.shape))[-1]) - _STEEP

        blow_up.terminal = True  # type: ignore[attr-defined]
        start = -_STEEP * self.identity.ravel()
        solved = solve_ivp(slope, (0, 1), start, events=blow_up, rtol=1e-6, max_step=1 / 32)
        return None if solved.status else solved.y[:, -1].reshape(self.areas.shape)

    def _backward(self, last: Array, steps: int) -> list[Array] | None:
        """Each slope is raised until it exceeds the right side at both ends of its interval."""
        nodes = [last]
        for k in reversed(range(steps)):
            times = (np.array([-0.25, 0.5, 1.25]) + k).clip(0, steps) / steps
            slope = self._slope(times[1], nodes[-1])
            for _ in range(_ROUNDS):
                first = np.round((nodes[-1] - slope / steps) / _ROUNDING**2) * _ROUNDING**2
                sides = [self._slope(time, p) for time in times for p in (first, nodes[-1])]
                shortfall = np.linalg.eigvalsh(np.array(sides) - slope).max() + _ROUNDING
                if shortfall < _ROUNDING / 2 or not shortfall < _STEEP:
                    break
                slope = slope + 1.5 * shortfall * self.identity
            if not shortfall < _ROUNDING / 2:
                return None
            nodes.append((first + first.T) / 2)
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
