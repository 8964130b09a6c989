"""Formulas that hold integrals, in floats: a fixed rule is a thousand times faster than Arb's."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic import floats
from lda.calculus.arithmetic.bounds import BoundFunction
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import ImplicitFunction
from lda.calculus.arithmetic.tape import Tape
from lda.calculus.integration.atoms import AtomSum
from lda.calculus.integration.piece import Piece, X
from lda.calculus.integration.quadrature import Transform
from lda.calculus.univariate.tanh_sinh_nodes import tanh_sinh_nodes

_STEPS = np.arange(-256, 257) / 64
_TERMS = 1024
_AGREEMENT = 1e-10
_BATCH = 512
_HUGE, _UNDERFLOW = 1e300, -745
"""The first stands for ∞, so that a product with 0 is 0. The exponential of the second is 0."""
_FAR = 2.0 ** np.arange(1, 41)
"""Cells beyond the last node of an unbounded piece end at these multiples of its distance."""
_LARGEST_RISE = 1.0
"""A log-integrand that may rise by more than this between two nodes may have a peak there."""


def _nodes(piece: Piece) -> tuple[Array, Array, Array]:
    """Points, the weights of a rule on them, and those of a coarser rule to check it by."""
    low, high = to_float(piece.low), to_float(piece.high)
    start, direction = (low, 1) if math.isfinite(low) else (high, -1)
    if piece.step is not None:
        count = min((high - low) / to_float(piece.step), _TERMS)
        steps = np.arange(round(count) + 1)
        early = (steps < _TERMS / 2) | (count < _TERMS)
        points = start + direction * to_float(piece.step) * steps
        return points, np.ones(len(steps)), np.asarray(early, dtype=float)
    u, rest, weights = tanh_sinh_nodes(_STEPS)
    if math.isfinite(high - low):
        points, weights = low + (high - low) * u, (high - low) * weights
    else:
        distance = np.sqrt(u / rest)
        points, weights = start + direction * distance, weights / (2 * distance * rest**2)
    return points, weights, 2 * weights * (np.arange(len(points)) % 2)


class _Cells:
    """The gaps between the nodes, where a peak could hide from both the fine and coarse rules."""

    def __init__(self, piece: Piece, statistics: Sequence[Expr], nodes: Array) -> None:
        start, direction = to_float(piece.anchor[0]), piece.anchor[1]
        length = to_float(piece.high - piece.low)
        distances = np.abs(nodes - start)
        if piece.step is not None:  # Nothing lies between neighbours, but much may lie beyond.
            nodes = nodes[-1:]
        beyond = distances.max() * _FAR if piece.step or math.isinf(length) else _FAR[:0]
        edges = np.unique(np.r_[nodes, start + direction * np.minimum(beyond, length)])
        formulas = [piece.log_weight, *statistics]
        values = np.array(FloatFunction(formulas, [X])([edges]), dtype=float)
        is_defined = np.isfinite(values).all(axis=0)
        edges, self._values = edges[is_defined], values[:, is_defined]
        bounded = BoundFunction([*formulas, *(f.diff(X, 2) for f in formulas)], [X])
        bounds = np.array(bounded([(edges[:-1], edges[1:])])).clip(-_HUGE, _HUGE)
        self._ranges, self._curvatures = np.split(bounds, 2)
        self._widths = np.diff(edges)[:, None]
        self._unit = to_float(piece.step or sympy.S.One)
        self._is_beyond = np.abs(edges[:-1] + self._widths[:, 0] / 2 - start) > distances.max()

    @staticmethod
    def _highest(bounds: Array, factors: Array) -> Array:
        top: Array = bounds[:, 1].T @ factors.clip(min=0) + bounds[:, 0].T @ factors.clip(max=0)
        return top

    def hidden(self, thetas: Array) -> Array:
        """A bound on the mass in the cells whose ends may not show it, for each column."""
        factors = np.vstack([np.ones(thetas.shape[1]), thetas])
        at_edges = self._values.T @ factors
        ends = np.maximum(at_edges[:-1], at_edges[1:])
        bulge = self._highest(self._curvatures, -factors).clip(min=0) * self._widths**2 / 8
        top = np.fmin(self._highest(self._ranges, factors), ends + bulge)
        is_seen = (top <= ends + _LARGEST_RISE) & ~self._is_beyond[:, None]
        masses = np.exp(top, out=np.zeros_like(top), where=~(is_seen | (top < _UNDERFLOW)))
        total: Array = self._widths[:, 0] @ masses / self._unit
        return total


class TanhSinhRule:
    def __init__(self, kernel: Transform) -> None:
        parts, self._cells = [], []
        for half in kernel.piece.halves():
            points, *weights = _nodes(half)
            formulas = FloatFunction([half.log_weight, *kernel.statistics], [X])
            parts.append(np.array([*weights, *formulas([points])]))
            self._cells.append(_Cells(half, kernel.statistics, points))
        table = np.hstack(parts)
        table = table[:, np.isfinite(table).all(axis=0)]
        self.weights, self.heights, self.statistics = table[:2], table[2], table[3:]
        self._last: tuple[Array, Array] = np.empty(0), np.empty(0)

    def __call__(self, order: tuple[int, ...], thetas: Array) -> Array:
        """A derivative of the kernel at each column; nan where the rule cannot be trusted."""
        powers = np.prod(self.statistics ** np.array(order)[:, None], axis=0)
        rows = np.vstack([self.weights * powers, self.weights[0] * np.abs(powers), self.weights[0]])
        batches = np.array_split(thetas, -(-thetas.shape[1] // _BATCH) or 1, axis=1)
        fine, coarse, size, mass = np.hstack(
            [rows @ np.exp(self.heights[:, None] + self.statistics.T @ batch) for batch in batches]
        )
        agrees = (np.abs(fine - coarse) <= _AGREEMENT * size) & (size > 1e-250)
        return np.where(agrees & (self._hidden(thetas, batches) <= _AGREEMENT * mass), fine, np.nan)

    def _hidden(self, thetas: Array, batches: Sequence[Array]) -> Array:
        """The last answer is kept, since every derivative is asked for at the same points."""
        if not np.array_equal(thetas, self._last[0]):
            masses = [sum(cells.hidden(batch) for cells in self._cells) for batch in batches]
            self._last = thetas.copy(), np.hstack(masses)
        return self._last[1]


def _float_rule(kernel: Transform | AtomSum) -> Callable[[tuple[int, ...], Array], Array]:
    return kernel.in_floats if isinstance(kernel, AtomSum) else TanhSinhRule(kernel)


class TanhSinhFunction:
    """As `FloatFunction`, for formulas whose numerical parts are transforms or sums of atoms."""

    def __init__(self, formulas: Sequence[Expr], variables: Sequence[Expr]) -> None:
        self._nodes = list(sympy.Tuple(*formulas).atoms(ImplicitFunction))
        names = [sympy.Dummy(real=True) for _ in self._nodes]
        swaps = dict(zip(self._nodes, names, strict=True))
        self._formulas, self._variables = (
            [f.xreplace(swaps) for f in formulas],
            [*variables, *names],
        )
        self._arguments = [FloatFunction(node.args[1:], variables) for node in self._nodes]
        needed = [*self._formulas]
        for node in self._nodes:
            kernel = node.args[0].kernel
            if isinstance(kernel, Transform):
                needed += [*node.args[1:], kernel.piece.log_weight, *kernel.statistics]
            else:
                needed += node.args[1:] if isinstance(kernel, AtomSum) else [node]
        self.possible = Tape(needed, [*self._variables, X]).names <= floats.OPERATIONS.keys()
        self._rule = functools.cache(_float_rule)

    @functools.cached_property
    def _outer(self) -> FloatFunction:
        return FloatFunction(self._formulas, self._variables)

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            inner = [
                self._rule(node.args[0].kernel)(node.args[0].order, np.array(arguments(points)))
                for node, arguments in zip(self._nodes, self._arguments, strict=True)
            ]
        return np.array(self._outer([*points, *inner]))
