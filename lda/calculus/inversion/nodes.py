"""Points of the complex plane, as an array of floats or of Arb's balls, and functions on them.

NumPy applies arithmetic and `np.exp` to an array of balls too, so one formula serves both.
Transforms are held as logarithms, on any branch.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import flint
import numpy as np
from flint import acb, arb
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.floats import OPERATIONS, Array
from lda.calculus.arithmetic.tape import Tape, folded
from lda.calculus.integration.analytic import erf2

Complexes = NDArray[Any]
"""Complex floats, or objects that are complex balls."""

EPSILON = 2.0**-52
_LARGEST_BLOCK = 1 << 18
"""Products of nodes and points that are formed at once."""
_VARIANCE, _REACH = 3.75, 17
"""In steps of the grid. The density's aliasing and its truncation are then both exp(−37)."""
_FEW_POINTS = 8
"""So few exponentials cost less than the Fourier transforms that would replace them."""


@dataclass(frozen=True)
class Nodes:
    """Points z with real part at most `theta`. If `turn` is given, zₖ = θ + 2πi·k·turn from k = 0.

    `heights` is a range of |Im z| over which a bound is wanted, for nodes on the real axis.
    """

    z: Complexes
    theta: arb
    turn: arb | None = None
    heights: tuple[arb, arb] | None = None

    @classmethod
    def line(cls, theta: arb, turn: arb, count: int, in_balls: bool) -> Nodes:
        step = 2 * arb.pi() * turn
        if in_balls:
            return cls(np.array([acb(theta, step * k) for k in range(count)]), theta, turn)
        return cls(float(theta) + 1j * float(step) * np.arange(count), theta, turn)

    @classmethod
    def real(cls, theta: arb, heights: tuple[arb, arb] | None = None) -> Nodes:
        return cls(np.array([acb(theta)]), theta, None, heights)

    @property
    def in_balls(self) -> bool:
        return bool(self.z.dtype == object)

    def number(self, value: Expr | arb) -> Any:
        """A constant, in the arithmetic of these nodes."""
        found = value if isinstance(value, arb) else ball(value, flint.ctx.prec)
        return found if self.in_balls else float(found)

    def scaled(self, factor: arb) -> Nodes:
        heights = self.heights and (self.heights[0] * abs(factor), self.heights[1] * abs(factor))
        turn = None if self.turn is None else self.turn * factor
        return Nodes(self.z * self.number(factor), self.theta * factor, turn, heights)

    def as_balls(self) -> Nodes:
        return replace(self, z=np.array([acb(z) for z in self.z.tolist()]))


def _ball_log(z: acb) -> acb:
    """Arb's own logarithm of a ball that meets the negative axis covers both branches."""
    return (-z).log() + acb(0, arb.pi()) if z.real < 0 and z.imag.contains(0) else z.log()


def _each(function: Callable[..., acb]) -> Callable[..., Any]:
    return lambda *values: np.frompyfunc(lambda *z: function(*map(acb, z)), len(values), 1)(*values)


def log(values: Complexes) -> Complexes:
    found: Complexes = _each(_ball_log)(values) if values.dtype == object else np.log(values)
    return found


def _continued_log(values: Complexes) -> Complexes:
    """The logarithm that is continuous from one node to the next."""
    found = log(values)
    angles = np.nan_to_num(found.astype(complex).imag)
    turns = np.rint((np.unwrap(angles) - angles) / math.tau).astype(int)
    circle = acb(0, 2 * arb.pi()) if values.dtype == object else 1j * math.tau
    return found + turns.astype(found.dtype) * circle if turns.any() else found


def log_sum(terms: Sequence[Complexes]) -> Complexes:
    """log Σ exp, node by node."""
    if terms[0].dtype == object:
        return log(sum(map(np.exp, terms[1:]), np.exp(terms[0])))
    top = np.nan_to_num(np.max([term.real for term in terms], axis=0))
    found: Complexes = np.log(sum(np.exp(term - top) for term in terms)) + top
    return found


def fourier_sums(weights: Array, turns: Array, count: int) -> Complexes:
    """Σⱼ weightⱼ·exp(2πi·k·turnⱼ) for k below the count, to the precision of floats.

    Each point is spread over a grid by a normal density, whose transform is then divided out.
    Points that already lie on the grid need only the fast Fourier transform.

    >>> complex(fourier_sums(np.array([1.0]), np.array([0.05]), 6)[5].round(12)) == 1j
    True
    """
    size = 1 << (2 * max(count - 1, 1) - 1).bit_length()
    if not (turns * size % 1).any():
        binned = np.bincount((turns * size % size).astype(np.intp), weights, size)
        return np.fft.rfft(binned)[:count].conj()
    size *= 2
    nearest, grid = np.rint(turns * size), np.zeros(size)
    moved, cells = turns * size - nearest, (nearest % size).astype(np.intp)
    for step in range(-_REACH, _REACH + 1):
        spread = weights * np.exp((moved - step) ** 2 / (-2 * _VARIANCE))
        np.add.at(grid, (cells + step) & (size - 1), spread)
    undone = np.exp(_VARIANCE / 2 * (math.tau / size * np.arange(count)) ** 2)
    return np.fft.rfft(grid)[:count].conj() * undone / math.sqrt(math.tau * _VARIANCE)


def log_exponential_sum(log_weights: Array, points: Array, unit: arb, nodes: Nodes) -> Complexes:
    """log Σⱼ exp(log_weightⱼ + z·unit·pointⱼ), in floats."""
    if nodes.turn is None or len(points) <= _FEW_POINTS or len(nodes.z) <= _FEW_POINTS:
        blocks = np.array_split(nodes.z, 1 + len(nodes.z) * len(points) // _LARGEST_BLOCK)
        found = []
        for block in blocks:
            terms = np.outer(block * float(unit), points) + log_weights
            top = terms.real.max(axis=1)
            found.append(np.log(np.exp(terms - top[:, None]).sum(axis=1)) + top)
        return np.concatenate(found)
    heights = log_weights + float(nodes.theta * unit) * points
    top = heights.max()
    sums = fourier_sums(np.exp(heights - top), points * float(nodes.turn * unit), len(nodes.z))
    logarithms: Complexes = np.log(sums + EPSILON**2) + top
    return logarithms


def _hyper(upper: int, *arguments: Any) -> Any:
    return _each(lambda *a: a[-1].hypgeom(list(a[:upper]), list(a[upper:-1])))(*arguments)


def _float_log_gamma(z: Complexes) -> Any:
    from scipy.special import loggamma

    return loggamma(z)


_ELEMENTARY = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "cot", "coth", "atan")
_FLOATS: dict[str, Callable[..., Any]] = {
    **{name: OPERATIONS[name] for name in (*_ELEMENTARY, "Add", "Mul", "integer_power")},
    "loggamma": _float_log_gamma,
}
_BALLS: dict[str, Callable[..., Any]] = {
    **{name: _each(getattr(acb, name)) for name in (*_ELEMENTARY, "erf", "erfc", "erfi", "gamma")},
    "Add": folded(operator.add),
    "Mul": folded(operator.mul),
    "exp": np.exp,
    "integer_power": lambda power, base: base**power,
    "loggamma": _each(acb.lgamma),
    "erf2": _each(erf2),
    "hyper": _hyper,
    "expint": _each(lambda order, z: z.expint(order)),
    "uppergamma": _each(lambda order, z: z.gamma_upper(order)),
    "lowergamma": _each(lambda order, z: z.gamma_lower(order)),
    "besselk": _each(lambda order, z: z.bessel_k(order)),
    "besseli": _each(lambda order, z: z.bessel_i(order)),
}
_BRANCHED = {"log", "sqrt", "Pow"}
_SPECIAL_COST = 150.0
"""Microseconds for one of Arb's special functions; an elementary step takes about 2."""


class ComplexFunction:
    """A formula in one variable. Its logarithms and powers are the principal ones; or if it is
    `continued`, those that are continuous along a line of nodes.
    """

    def __init__(self, formula: Expr, variable: Expr, continued: bool = False) -> None:
        self._tape, self._is_continued = Tape([formula], [variable]), continued
        names = self._tape.names - _BRANCHED
        self.has_floats, self.has_balls = names <= _FLOATS.keys(), names <= _BALLS.keys()
        special = len(names - {*_ELEMENTARY, "Add", "Mul", "integer_power"})
        steps = 2.0 * (2 + len(self._tape.constants) + 2 * len(self._tape.names))
        self.ball_cost = steps + _SPECIAL_COST * special if self.has_balls else math.inf
        """In microseconds for each node."""

    def __call__(self, nodes: Nodes) -> Complexes:
        logarithm = _continued_log if self._is_continued and nodes.turn is not None else log
        operations: dict[str, Any] = (_BALLS if nodes.in_balls else _FLOATS) | {
            "log": logarithm,
            "sqrt": lambda z: np.exp(logarithm(z) / 2),
            "Pow": lambda base, power: np.exp(logarithm(base) * power),
        }
        kind = acb if nodes.in_balls else complex
        constants = [np.array([kind(nodes.number(c))]) for c in self._tape.constants]
        (found,) = self._tape.run(operations, constants, [nodes.z])
        return np.broadcast_to(found, nodes.z.shape)
