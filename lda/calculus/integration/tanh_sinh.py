"""Formulas that hold integrals, in floats: a fixed rule is a thousand times faster than Arb's."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic import floats
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import ImplicitFunction
from lda.calculus.arithmetic.tape import Tape
from lda.calculus.integration.piece import Piece, X
from lda.calculus.integration.quadrature import Transform
from lda.calculus.univariate.tanh_sinh_nodes import tanh_sinh_nodes

_STEPS = np.arange(-256, 257) / 64
_TERMS = 1024
_AGREEMENT = 1e-10
_BATCH = 512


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


class TanhSinhRule:
    def __init__(self, kernel: Transform) -> None:
        parts = []
        for half in kernel.piece.halves():
            points, *weights = _nodes(half)
            formulas = FloatFunction([half.log_weight, *kernel.statistics], [X])
            parts.append(np.array([*weights, *formulas([points])]))
        table = np.hstack(parts)
        table = table[:, np.isfinite(table).all(axis=0)]
        self.weights, self.heights, self.statistics = table[:2], table[2], table[3:]

    def __call__(self, order: tuple[int, ...], thetas: Array) -> Array:
        """A derivative of the kernel at each column; nan where the rule cannot be trusted."""
        powers = np.prod(self.statistics ** np.array(order)[:, None], axis=0)
        rows = np.vstack([self.weights * powers, self.weights[0] * np.abs(powers)])
        batches = np.array_split(thetas, -(-thetas.shape[1] // _BATCH) or 1, axis=1)
        fine, coarse, size = np.hstack(
            [rows @ np.exp(self.heights[:, None] + self.statistics.T @ batch) for batch in batches]
        )
        return np.where(
            (np.abs(fine - coarse) <= _AGREEMENT * size) & (size > 1e-250), fine, np.nan
        )


class TanhSinhFunction:
    """As `FloatFunction`, for formulas whose numerical parts are all transforms."""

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
            known = isinstance(kernel, Transform)
            needed += (
                [*node.args[1:], kernel.piece.log_weight, *kernel.statistics] if known else [node]
            )
        self.possible = Tape(needed, [*self._variables, X]).names <= floats.OPERATIONS.keys()
        self._rule = functools.cache(TanhSinhRule)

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
