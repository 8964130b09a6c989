"""Functions of one variable that only floats can compute, as nodes of formulas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from flint import arb
from numpy.typing import ArrayLike
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import ImplicitFunction, numeric
from lda.calculus.univariate.tanh_sinh_nodes import tanh_sinh_nodes
from lda.errors import UnsupportedError

BEST_EFFORT = 2
_ANGLES = np.linspace(-6, 6, 193)
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Sampled:
    """A kernel with no derivatives, of which only some digits converge."""

    rough: Callable[[Array, int], Array]
    """Values at many points, with an effort from 0 up to the best."""
    converged: Callable[[float], tuple[float, float]]
    """The best value at one point, and its error."""
    definition: Callable[[Expr], Expr]
    origin: float = 0.0
    limited = True

    def of(self, variable: Expr) -> Expr:
        return numeric(self, [variable])

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        if any(order):
            raise UnsupportedError("A function known only on grids has no derivative to report.")
        return arb(*self.converged(self.origin + float(point[0])))

    def shifted(self, point: tuple[Expr, ...]) -> Sampled:
        return replace(self, origin=self.origin + to_float(point[0]))

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        return self.definition(point[0])


def on_floats(formula: Expr, variable: Expr) -> Callable[..., Array]:
    """A formula as a function of an array and an effort. It may hold `Sampled` nodes and ₂F₁."""
    special = [node for node in formula.atoms(ImplicitFunction, sympy.hyper) if node.has(variable)]
    names = [sympy.Dummy(real=True) for _ in special]
    plain = formula.xreplace(dict(zip(special, names, strict=True)))
    outer, inner = (
        FloatFunction([plain], [variable, *names]),
        [_special(n, variable) for n in special],
    )

    def values(points: ArrayLike, effort: int = 1) -> Array:
        points = np.asarray(points, dtype=float)
        return outer([points, *(part(points, effort) for part in inner)])[0]

    return values


def _special(node: Expr, variable: Expr) -> Callable[[Array, int], Array]:
    if isinstance(node, ImplicitFunction):
        rough: Callable[[Array, int], Array] = node.args[0].kernel.rough
        return rough
    from scipy.special import hyp2f1

    parameters = [to_float(p) for p in (*node.ap, *node.bq)]
    argument = FloatFunction([node.argument], [variable])
    return lambda points, _: hyp2f1(*parameters, argument([points])[0])


def unit_integrals(integrand: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """Integrals over 0 < u < 1 by the tanh-sinh rule, and their errors.

    The integrand is given u and 1 − u, both to full precision, so it may be singular at either end.
    Its last axis runs over them.
    """
    u, rest, weights = tanh_sinh_nodes(_ANGLES)
    with np.errstate(all="ignore"):
        terms = integrand(u, rest) * weights
        terms = np.where(np.isfinite(terms) | (np.abs(_ANGLES) < 3), terms, 0)
        fine, coarse = terms.sum(axis=-1), 2 * terms[..., ::2].sum(axis=-1)
        # The outermost terms that were kept show what a singularity leaves beyond them.
        kept = terms != 0
        ends = kept.argmax(axis=-1), len(u) - 1 - kept[..., ::-1].argmax(axis=-1)
        tails = sum(np.abs(np.take_along_axis(terms, end[..., None], -1))[..., 0] for end in ends)
        return fine, np.abs(fine - coarse) + 100 * tails + _ROUNDING * np.abs(terms).sum(axis=-1)


def extrapolated(values: Sequence[float]) -> tuple[float, float]:
    """The limit of values from four or more grids, each twice as fine as the last, and its error.

    If they converge like the spacing and there are five, Richardson's rule first removes that term.
    """
    steps = np.diff(values)
    if len(values) > 4 and steps[-2] and 0.45 < steps[-1] / steps[-2] < 0.62:
        improved = _aitken((values[1:] + steps).tolist())
        return min(improved, _aitken(values), key=lambda found: found[1])
    return _aitken(values)


def _aitken(values: Sequence[float]) -> tuple[float, float]:
    """Unless the last four converge geometrically, the last stands, with an error to match."""
    steps = np.diff(values[-4:])
    floor = _ROUNDING * abs(values[-1])
    if np.abs(steps[1:]).max() <= floor:
        return values[-1], 4 * floor
    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
    if ((ratios > 0) & (ratios < 0.8)).all():
        before, last = np.array(values[-2:]) + steps[1:] * ratios / (1 - ratios)
        return float(last), float(max(2 * abs(last - before), abs(last - values[-1]) / 2, floor))
    if abs(steps[-1]) < 0.5 * np.abs(steps[:-1]).max():
        return values[-1], float(2 * np.abs(steps[1:]).max())
    return values[-1], float(20 * np.abs(steps).max())
