"""The kernel Λ of an operator, from ever longer and finer grids, until its digits settle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.spectral.perturbation import Order, factorial
from lda.calculus.spectral.transfer import (
    Discretised,
    Operator,
    Potential,
    first_guess,
    not_converged,
    solved,
)
from lda.errors import PrecisionError

_LEVELS = 4
_ORDERS = 5
_SETTLED = 1e-11
_WORST = 1e-3


@dataclass(frozen=True)
class Converged:
    """Λ and its derivatives at one twist, and their errors."""

    potential: Potential
    values: list[float]
    errors: list[float]
    log_end_moments: list[float]


def _derivatives(found: Discretised) -> tuple[list[float], list[float]]:
    """The values, and what rounding may have cost them."""
    terms = [found.expansion.term((k,)) for k in range(1, _ORDERS)]
    values = [term.root * factorial((k + 1,)) for k, term in enumerate(terms)]
    sizes = [(1 + np.ptp(t.potential)) * factorial((k + 1,)) / 8 for k, t in enumerate(terms)]
    return [found.root, *values], [found.rounding * size for size in [1, *sizes]]


def refine(guess: Potential) -> Converged:
    """The error is four times the last change. Two grids can agree by chance on one derivative,
    so each is also charged the worst relative change among the lower ones and the next.
    """
    before, result = None, None
    for level in range(_LEVELS):
        try:
            found = solved(guess, level)
        except PrecisionError:
            break
        guess, (values, rounding) = found.potential, _derivatives(found)
        if before is not None:
            scales = 1 + np.abs(values)
            changes = np.abs(np.subtract(values, before)) / scales
            worst = np.maximum(np.maximum.accumulate(changes), np.append(changes[1:], 0) / 30)
            errors = 4 * worst * scales + rounding
            result = Converged(
                guess, values, errors.tolist(), [found.log_end_moment(k) for k in (1, 2)]
            )
            if worst[1] < _SETTLED + rounding[1]:
                break
        before = values
    if result is None or not result.errors[1] < _WORST * (1 + abs(result.values[1])):
        raise not_converged()
    return result


class LogEigenvalue:
    """A kernel in θ, of which only some digits hold."""

    limited = True

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._known: dict[float, Converged | None] = {}

    def at(self, theta: float) -> Converged:
        if theta not in self._known:
            self._known[theta] = None
            with np.errstate(all="ignore"):
                self._known[theta] = refine(self._guess(theta))
        if (found := self._known[theta]) is None:
            raise not_converged()
        return found

    def _guess(self, theta: float) -> Potential:
        near = [k for t, k in self._known.items() if k and abs(t - theta) < abs(theta) / 4]
        if not near:
            return first_guess(self.operator, theta)
        old = min(near, key=lambda known: abs(known.potential.theta - theta)).potential
        return replace(old, theta=theta, values=old.values * (theta / old.theta))

    def _nearby(self, theta: float) -> Converged:
        """A twist so near that Taylor's series loses nothing, or else this one."""
        for old, known in self._known.items():
            if known and (1 + abs(known.values[-1])) * abs(theta - old) ** 3 < 1e-14:
                return known
        return self.at(theta)

    def enclose(self, order: Order, point: Sequence[arb], bits: int) -> arb:
        (k,), (theta,) = order, point
        if not abs(theta) < 1e6 or k >= _ORDERS - 1:
            return arb.nan()
        known = self._nearby(float(theta))
        step = theta - known.potential.theta
        terms = [arb(v, e) for v, e in zip(known.values[k:], known.errors[k:], strict=True)]
        value = terms.pop() * arb(1, 1)
        while terms:
            value = terms[-1] + value * step / len(terms)
            terms.pop()
        return value

    def shifted(self, point: tuple[Expr, ...]) -> Any:
        return _At(self, point[0])

    def integral(self, order: Order, point: Sequence[Expr]) -> Expr:
        return sympy.Function(f"log_eigenvalue{f'_{order[0]}' if order[0] else ''}")(*point)


@dataclass(frozen=True)
class _At:
    kernel: LogEigenvalue
    theta: Expr

    def enclose(self, order: Order, _: Sequence[arb], bits: int) -> arb:
        return self.kernel.enclose(order, [ball(self.theta, bits)], bits)
