"""The solution of a few equations, given as formulas, near a guess."""

import operator
from collections.abc import Sequence

import numpy as np
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.constants import is_zero, simple_fraction, to_rational
from lda.calculus.arithmetic.implicit import (
    Measured,
    is_certified,
    is_closed,
    is_costly,
    is_limited,
)
from lda.calculus.equations.refinement import Solution, System


def _blurred(found: dict[Expr, Expr], solution: Solution, system: System) -> dict[Expr, Expr]:
    """Equations that are known to a few digits place their solution to no more."""
    with precision(128):
        residuals, jacobian = system([value.mid() for value in solution.balls(96)], 128)
    inverse = np.linalg.pinv(np.array([list(map(float, row)) for row in jacobian]))
    errors = 2 * np.abs(inverse) @ np.array([float(r.abs_upper()) for r in residuals]) + 1e-25
    centres = (to_rational(value, 90) for value in found.values())
    blurred = (Measured(c, abs(float(c)) * e) for c, e in zip(centres, errors, strict=True))
    return dict(zip(found, blurred, strict=True))


def solved(
    equations: Sequence[Expr], guesses: dict[Expr, Expr], rigorous: bool = True
) -> dict[Expr, Expr]:
    """The solution near guesses that are not 0: short fractions, where algebra confirms them.

    Unless it is to be `rigorous`, difference quotients save deriving the Jacobian.
    """
    names, count = list(guesses), len(guesses)
    slopes = [e.diff(name) for e in equations for name in names] if rigorous else []
    function = BallFunction([*equations, *slopes], names)

    def system(point: Sequence[arb], bits: int) -> tuple[list[arb], list[list[arb]]]:
        """In units of the guesses, so that every unknown gets the same relative accuracy."""
        units = [ball(guess, bits) for guess in guesses.values()]
        centre = list(map(operator.mul, point, units))
        values = function(centre, bits)
        if rigorous:
            rows = (values[count * i : count * (i + 1)] for i in range(1, count + 1))
            return values[:count], [list(map(operator.mul, row, units)) for row in rows]
        step = arb(2) ** -(bits // 2)
        moved = [
            function([x + step * units[j] * (i == j) for i, x in enumerate(centre)], bits)
            for j in range(count)
        ]
        return values, [[(near[i] - values[i]) / step for near in moved] for i in range(count)]

    certified = rigorous and all(map(is_certified, equations))
    solution = Solution(system, np.ones(count), certified, None, any(map(is_costly, equations)))
    found = {name: guesses[name] * u for name, u in zip(names, solution.values, strict=True)}
    if any(map(is_limited, equations)):
        return _blurred(found, solution, system)
    if all(map(is_closed, equations)):
        short = {name: simple_fraction(value) for name, value in found.items()}
        if None not in short.values() and all(is_zero(e.xreplace(short)) for e in equations):
            return short
    return found
