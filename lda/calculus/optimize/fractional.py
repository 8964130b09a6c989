"""A branch whose objective is divided by one more coordinate: a fractional program."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.optimize.branch import Branch, Constraint, Iterate, LocalModel, Piece, whitening
from lda.calculus.optimize.conjugate import Conjugate

_MOST_SECTIONS = {False: 8, True: 2}
"""At so many values of the divisor rays look for starts, by whether K is slow to evaluate."""


@functools.lru_cache(maxsize=8)
def _with_divisor(conjugate: Conjugate) -> Conjugate:
    """K(θ) + τ²/2, so that the last coordinate of x = ∇K is simply the last of θ."""
    function, tau = conjugate.function, sympy.Dummy(real=True)
    centre = conjugate.centre and [*conjugate.centre, ZERO]
    variables = [*function.variables, tau]
    return Conjugate(function.formula + tau**2 / 2, variables, conjugate.domain, centre=centre)


@functools.lru_cache(maxsize=256)
def _section(constraint: Constraint, divisor: float) -> Constraint:
    *variables, last = constraint.variables
    return Constraint(constraint.formula.xreplace({last: sympy.Rational(divisor)}), variables)


class FractionalBranch(Branch):
    """Minimise (K*(x) + tilt·x + offset)/d over x and least ≤ d ≤ 1, where constraints hold.

    The divisor d is the last variable of the constraints, and the last coordinate of x and of θ.
    """

    has_convex_objective = False

    def __init__(
        self,
        conjugate: Conjugate,
        constraints: Sequence[Constraint],
        least: Expr,
        tilt: Sequence[Expr],
        offset: Expr,
    ) -> None:
        variables = constraints[0].variables
        ends = (Constraint(g, variables) for g in (1 - variables[-1], variables[-1] - least))
        piece = Piece((*constraints, *ends))
        super().__init__(_with_divisor(conjugate), piece, [*tilt, ZERO], offset)
        self._numerator = Branch(conjugate, Piece(()), tilt, offset)
        self.start = np.append(self.start[:-1], to_float(least))
        self.cgf_square = np.ix_(self.free[:-1], self.free[:-1])

    def sections(self) -> list[tuple[Branch, list[float]]]:
        """A local minimum is also one of the numerator alone, with the divisor held fixed."""
        least, plain = self.start[-1], self._numerator
        count = min(math.ceil(1 - math.log2(least)), _MOST_SECTIONS[self.conjugate.slow])
        divisors = np.geomspace(least, 1, count).tolist()
        pieces = {d: Piece(tuple(_section(c, d) for c in self.constraints[:-2])) for d in divisors}
        return [(Branch(plain.conjugate, pieces[d], plain.tilt, plain.offset), [d]) for d in pieces]

    def state(self, theta: Array) -> Iterate | None:
        found, divisor = self._numerator.state(theta[:-1]), float(theta[-1])
        if found is None or not divisor > 0:
            return None
        x = np.append(found.x, divisor)
        return Iterate(theta, x, found.hessian, found.value / divisor, divisor)

    def local_model(self, state: Iterate) -> LocalModel:
        """A step of length 1 in the divisor changes the objective about as much as one in x."""
        free, divisor = self.free[:-1], state.divisor
        to_x, to_theta = whitening(state.hessian[self.cgf_square])
        slope = to_x.T @ (state.theta + self.slopes)[free] / math.sqrt(divisor)
        length = float(np.linalg.norm(to_x.T @ state.theta[free])) / math.sqrt(divisor)
        size = math.sqrt(abs(state.value) + slope @ slope + length**2) or 1.0
        hessian = np.eye(len(slope) + 1)
        hessian[-1] = hessian[:, -1] = np.append(-slope / size, 2 * state.value / size**2)
        to_x, to_theta = (np.pad(m * math.sqrt(divisor), (0, 1)) for m in (to_x, to_theta))
        to_x[-1, -1] = to_theta[-1, -1] = divisor / size
        return LocalModel(to_x, to_theta, np.append(slope, -state.value / size), hessian, length)

    def value_at(self, theta: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        return self._numerator.value_at(theta[:-1], x[:-1]) / x[-1]

    def gradient_at(self, theta: Sequence[Expr], x: Sequence[Expr]) -> list[Expr]:
        return [*super().gradient_at(theta, x)[:-1], -self.value_at(theta, x)]

    def gradient_balls(
        self, theta: Sequence[arb], tilt: Sequence[arb], bits: int
    ) -> tuple[list[arb], dict[tuple[int, int], arb]]:
        gradient, jacobian = super().gradient_balls(theta, tilt, bits)
        last, divisor = len(theta) - 1, theta[-1]
        cgf, x, hessian = self._numerator.conjugate.function.balls(theta[:-1], range(last), bits)
        value = (sum(map(arb.__mul__, gradient, x)) - cgf + ball(self.offset, bits)) / divisor
        for (i, j), entry in hessian.items():
            jacobian[last, j] = jacobian.get((last, j), 0) - gradient[i] * entry / divisor
        jacobian[last, last] = value / divisor
        return [*gradient[:-1], -value], jacobian
