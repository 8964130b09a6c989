"""The logarithm of the Perron root of a matrix that depends on θ, as a kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, fraction, precision
from lda.calculus.arithmetic.floats import Array, Indices
from lda.calculus.arithmetic.implicit import (
    ImplicitConstant,
    Trial,
    is_certified,
    is_costly,
    is_limited,
)
from lda.calculus.spectral.eigenvectors import PerronEnclosure, ScaledMatrix, perron_floats
from lda.calculus.spectral.graphs import Graph, Values
from lda.calculus.spectral.perturbation import Expansion, Order, factorial, raised
from lda.calculus.univariate.limits import value_at
from lda.errors import UnsupportedError

Exact = tuple[Expr, ...] | None
"""A point as expressions, if it is known as such."""
_GUARD_BITS = 32
_NEAR = 1e-9
_LARGEST_WRITTEN = 6
_REMEMBERED_EDGES = 3_000_000


@dataclass(frozen=True, eq=False)
class TwistedMatrix:
    """A matrix whose entry on each edge is weight · exp(exponents[label](θ)).

    The exponents are θ·slope for each row of `slopes`, and then the `formulas`.
    """

    graph: Graph
    weights: Values
    labels: Indices
    slopes: Array
    formulas: tuple[Expr, ...]
    variables: tuple[Expr, ...]

    @cached_property
    def log_floats(self) -> Values:
        return np.log(self.weights)

    @cached_property
    def _derivatives(self) -> Callable[[Order], tuple[list[Expr], BallFunction]]:
        @cache
        def of(order: Order) -> tuple[list[Expr], BallFunction]:
            formulas = list(self.formulas)
            if any(order):
                axis = next(i for i, k in enumerate(order) if k)
                lower = of(tuple(k - (i == axis) for i, k in enumerate(order)))[0]
                formulas = [formula.diff(self.variables[axis]) for formula in lower]
            return formulas, BallFunction(formulas, self.variables)

        return of

    def _exactly(self, formula: Expr, point: Sequence[Expr], bits: int) -> arb:
        """At a removable singularity or an end of the domain, by the limit from inside."""
        for variable, value in zip(self.variables, point, strict=True):
            formula = value_at(formula, variable, value, -1 if value.is_positive else 1)
        return ball(formula, bits)

    def exponents(self, order: Order, point: Sequence[arb], exact: Exact, bits: int) -> list[arb]:
        """A derivative of each formula."""
        formulas, function = self._derivatives(order)
        if exact is None:
            return function(point, bits)
        return [self._exactly(formula, exact, bits) for formula in formulas]


class _Solution:
    """The eigenvalue problem at one point."""

    potential: Values
    moves: Values
    derivative: Callable[[Order], arb]

    def __init__(
        self, matrix: TwistedMatrix, point: Sequence[arb], exact: Exact, bits: int
    ) -> None:
        self.matrix, self.point, self.exact, self.bits = matrix, point, exact, bits

    def is_near(self, point: Sequence[arb]) -> bool:
        """Whether one term of Taylor's series gets there from here with no loss."""
        pairs = zip(point, self.point, strict=True)
        return all(abs(new - old) <= _NEAR * abs(old) for new, old in pairs)

    def _expansion(
        self, tilt: Callable[[Order], Values], solve: Callable[[Values], tuple[Any, Values]]
    ) -> Expansion:
        graph = self.matrix.graph
        return Expansion(
            tilt,
            lambda values: graph.sums(self.moves * values),
            lambda values: values.take(graph.targets) - graph.leaving(values),
            solve,
        )

    def component(self, state: int) -> arb:
        raise NotImplementedError


class _InBalls(_Solution):
    def solve(self, guess: Array | None) -> Array | None:
        """Returns the potential in floats, or None where the matrix is not finite."""
        weights = np.array([ball(w, self.bits).log() for w in self.matrix.weights], dtype=object)
        logs = weights + self._tilt((0,) * len(self.point))
        rough = np.array([float(value) for value in logs])
        if not (all(value.is_finite() for value in logs) and np.isfinite(rough).all()):
            return None
        start: Array = perron_floats(self.matrix.graph, rough, guess).potential
        found = PerronEnclosure(self.matrix.graph, logs, start, self.bits)
        self.log_root, self.potential, self.moves = found.log_root, found.potential, found.moves
        self.expansion = self._expansion(self._tilt, found.poisson)
        self.derivative = self._derivative
        return start

    def _tilt(self, order: Order) -> Values:
        values = self.matrix.exponents(order, self.point, self.exact, self.bits)
        return np.array(values, dtype=object)[self.matrix.labels]

    def _derivative(self, order: Order) -> arb:
        return self.expansion.term(order).root * factorial(order) if any(order) else self.log_root

    def component(self, state: int) -> arb:
        return self.potential[state] - self.potential[0]


class _InFloats(_Solution):
    """Errors are the residual and the rounding, times the size of what they disturb."""

    def solve(self, guess: Array | None) -> Array | None:
        logs = self.matrix.log_floats + self._tilt((0,) * len(self.point))
        if not np.isfinite(logs).all():
            return None
        self.scaled: ScaledMatrix = perron_floats(self.matrix.graph, logs, guess)
        self.potential, self.moves = self.scaled.potential, self.scaled.moves
        self.derivative = cache(self._derivative)
        self.error = self.scaled.spread + self.scaled.rounding
        self.expansion = self._expansion(self._tilt, self.scaled.poisson)
        found: Array = self.scaled.potential
        return found

    def _tilt(self, order: Order) -> Values:
        at = [float(value) for value in self.point] if not any(order) else order
        linear = self.matrix.slopes @ np.array(at, dtype=float) * (sum(order) <= 1)
        curved = self.matrix.exponents(order, self.point, self.exact, self.bits)
        values = [float(value) if value.rad() < 1 + abs(value) else math.nan for value in curved]
        return np.concatenate([linear, values])[self.matrix.labels]

    def _derivative(self, order: Order) -> arb:
        if not any(order):
            growth = self.scaled.growth
            return arb(float(growth.max() + growth.min()) / 2, self.error)
        with np.errstate(all="ignore"):
            term = self.expansion.term(order)
            size = self.expansion.average(abs(term.exponential) + abs(term.exponent)).max()
            error = 2 * self.error * (size + abs(term.root) + np.ptp(term.potential))
        finite = np.isfinite(error)
        return arb(term.root, float(error)) * factorial(order) if finite else arb.nan()

    def component(self, state: int) -> arb:
        wobble = np.cos(np.arange(len(self.potential)))
        condition = len(wobble) + np.ptp(self.scaled.poisson(wobble)[1])
        return arb(float(self.potential[state]), float(self.error * condition))


class LogPerronRoot:
    """A kernel: in proved balls if the weights are exact, and otherwise in floats."""

    def __init__(self, matrix: TwistedMatrix) -> None:
        self.matrix = matrix
        self.in_floats = matrix.weights.dtype != object
        parts = [*matrix.formulas, *([] if self.in_floats else matrix.weights)]
        if any(part.has(Trial) for part in parts):
            raise UnsupportedError(
                "This chain's Perron root has no closed form, so its parameters cannot stay "
                "symbolic. Give them values, or use sweep."
            )
        self.limited = self.in_floats or any(map(is_limited, parts))
        self.certified = not self.limited and all(map(is_certified, parts))
        self.costly = any(map(is_costly, parts))
        self._solutions: dict[Any, _Solution | None] = {}
        self._guesses: dict[tuple[float, ...], Array] = {}

    def solution(self, point: Sequence[arb], bits: int, exact: Exact = None) -> _Solution | None:
        if not all(value.is_finite() and abs(value) < 1e300 for value in point):
            return None
        working = 192 if self.in_floats else bits + _GUARD_BITS
        if self.in_floats and exact is None:
            point = [arb(float(value)) for value in point]
            close = (old for old in self._solutions.values() if old and old.is_near(point))
            if (known := next(close, None)) is not None:
                return known
        if exact is None and any(value.is_zero() for value in point):
            exact = tuple(map(fraction, point)) if all(v.is_exact() for v in point) else None
        key = working, exact or tuple((v.mid().man_exp(), v.rad().man_exp()) for v in point)
        if key not in self._solutions:
            if len(self._solutions) > min(64, _REMEMBERED_EDGES / len(self.matrix.labels)):
                del self._solutions[next(iter(self._solutions))]
            kind = _InFloats if self.in_floats else _InBalls
            found = kind(self.matrix, point, exact, working)
            where = tuple(map(float, point))
            near = min(self._guesses, key=lambda old: math.dist(old, where), default=None)
            with precision(working):
                potential = found.solve(None if near is None else self._guesses[near])
            if potential is not None and len(self._guesses) < 200:
                self._guesses[where] = potential
            self._solutions[key] = None if potential is None else found
        return self._solutions[key]

    def enclose(self, order: Order, point: Sequence[arb], bits: int, exact: Exact = None) -> arb:
        found = self.solution(point, bits, exact)
        if found is None:
            return arb.nan()
        with precision(found.bits):
            value = found.derivative(order)
            for axis, (asked, used) in enumerate(zip(point, found.point, strict=True)):
                # A step of less than the last bit is already counted as rounding.
                if self.in_floats and abs(asked - used).upper() > abs(used) * 2.0**-52:
                    value += (asked - used) * found.derivative(raised(order, axis)) * arb(1, 1e-4)
            return value

    def shifted(self, point: tuple[Expr, ...]) -> Any:
        return _At(self, point)

    def integral(self, order: Order, point: Sequence[Expr]) -> Expr:
        matrix = self.matrix
        if not any(order) and matrix.graph.size <= _LARGEST_WRITTEN and not self.in_floats:
            at = dict(zip(matrix.variables, point, strict=True))
            tilts = np.array([sympy.exp(f.xreplace(at)) for f in matrix.formulas], dtype=object)
            entries = matrix.graph.matrix(matrix.weights * tilts[matrix.labels])
            rows = (sympy.Tuple(*row) for row in entries)
            return sympy.log(sympy.Function("perron_root")(*rows))
        suffix = "".join(f"_{k}" for k in order) if any(order) else ""
        return sympy.Function(f"log_perron_root{suffix}")(*point)

    def floats(self, theta: Sequence[Expr]) -> tuple[Array, Array] | None:
        """The twisted probability of each edge and the logarithm of the eigenvector, rounded."""
        for bits in (96, 256, 1024, 4096):
            found = self.solution([ball(t, bits + 96) for t in theta], bits, tuple(theta))
            if found and self.in_floats:
                return (
                    (found.moves, found.potential)
                    if found.derivative((0,) * len(theta)).rad() < 1e-8
                    else None
                )
            if found and all(value.rad() < 1e-16 for value in [*found.moves, *found.potential]):
                potential = [float(found.component(i)) for i in range(self.matrix.graph.size)]
                return found.moves.astype(float), np.array(potential)
        return None


@dataclass(frozen=True)
class _At:
    """The kernel at one exact point."""

    kernel: LogPerronRoot
    point: tuple[Expr, ...]

    def enclose(self, order: Order, _: Sequence[arb], bits: int) -> arb:
        point = [ball(value, bits + 96) for value in self.point]
        return self.kernel.enclose(order, point, bits, self.point)


class LogComponent(ImplicitConstant):
    """The logarithm of one component of the eigenvector whose first component is 1."""

    def __init__(self, kernel: LogPerronRoot, theta: Sequence[Expr], state: int) -> None:
        self._kernel, self._theta, self._state = kernel, tuple(theta), state
        self.limited = kernel.limited or any(map(is_limited, theta))
        self.certified = kernel.certified and all(map(is_certified, theta))
        self.costly = kernel.costly or any(map(is_costly, theta))

    def enclose(self, bits: int) -> arb:
        point = [ball(value, bits + _GUARD_BITS) for value in self._theta]
        found = self._kernel.solution(point, bits, self._theta)
        return arb.nan() if found is None else found.component(self._state)
