"""Laws of random vectors."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, is_finite, order, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.matrices import triangular_factors
from lda.calculus.formulas.parser import as_list, expression
from lda.errors import InputError
from lda.models.core.increments import Increments
from lda.models.core.law import Law, as_law, constant
from lda.models.laws.continuous import Normal
from lda.models.variates.sampling import Counts, Frames, Sampler

MOST_COORDINATES = 200
_NEARLY_SINGULAR = 1e-8
"""Floats cannot tell the sign of a correlation matrix's eigenvalue that is smaller than this."""
T = TypeVar("T")


def _require_size(dimension: int) -> None:
    if dimension > MOST_COORDINATES:
        raise InputError(
            f"{dimension} coordinates are past the limit of {MOST_COORDINATES}. "
            "Add up those that the event only uses through their sum."
        )


@dataclass(frozen=True)
class Stacked:
    """Independent samplers, whose rows are put one under another."""

    parts: Sequence[Sampler]

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        return np.concatenate([part(rng, count, size) for part in self.parts])

    def cost(self, count: float) -> float:
        return sum(part.cost(count) for part in self.parts)


@dataclass(frozen=True)
class Correlated:
    """Sums of normal vectors, as shift·count + √count · factor·Z."""

    shift: Array
    factor: Array

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        sums = self.factor @ rng.standard_normal((self.factor.shape[1], size))
        sums *= np.sqrt(count)
        sums += self.shift[:, None] * count
        return sums

    def cost(self, count: float) -> float:
        return len(self.shift)


class Independent(Law):
    """A vector whose coordinates x1, x2, … are independent. A part may itself be a vector.

    >>> Independent("Normal(0, 1)", "Poisson(2)").cgf
    theta1**2/2 + 2*exp(theta2) - 2
    """

    def __new__(cls, *parts: object, laws: object = None) -> Any:
        given = _listed(parts, laws)
        if len(given) == 1 and not isinstance(single := as_law(given[0]), cls):
            return single
        return super().__new__(cls)

    def __init__(self, *parts: object, laws: object = None) -> None:
        given = _listed(parts, laws)
        if not given:
            raise InputError("Independent needs laws: Independent(Normal(0, 1), Poisson(2)).")
        _require_size(len(given))
        shared: dict[Law, Law] = {}  # Equal laws are one object, so that each is worked out once.
        self.parts: list[Law] = [
            shared.setdefault(part, part)
            for law in map(as_law, given)
            for part in (law.parts if isinstance(law, Independent) else [law])
        ]
        self._arguments["laws"] = self.parts
        self.dimension = sum(part.dimension for part in self.parts)
        _require_size(self.dimension)

    def __repr__(self) -> str:
        return f"Independent({', '.join(map(str, self.parts))})"

    def split(self, items: Sequence[T]) -> Iterator[tuple[Law, tuple[T, ...]]]:
        """Each part, with the items that belong to its coordinates."""
        remaining = iter(items)
        return ((part, tuple(itertools.islice(remaining, part.dimension))) for part in self.parts)

    def _renamed(self, attribute: str) -> list[Expr]:
        return [
            getattr(part, attribute).xreplace(dict(zip(part.thetas, thetas, strict=True)))
            for part, thetas in self.split(self.thetas)
        ]

    def _cgf(self) -> Expr:
        return sympy.Add(*self._renamed("cgf"))

    def _finite(self) -> Expr:
        return sympy.And(*self._renamed("finite"))

    @cached_property
    def marginals(self) -> Sequence[Increments]:
        return [marginal for part in self.parts for marginal in part.marginals]

    def admits(self, theta: Sequence[Expr]) -> bool:
        return all(part.admits(own) for part, own in self.split(theta))

    def cgf_at(self, *theta: Expr) -> Expr:
        return sympy.Add(*(part.cgf_at(*own) for part, own in self.split(theta)))

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        notes = (note for part, own in self.split(theta) for note in part.cautions(own))
        return list(dict.fromkeys(notes))

    def _twisted(self, *theta: Expr) -> Law:
        return Independent([part.twisted(own) for part, own in self.split(theta)])

    def _affine(self, factor: Expr, shift: Expr) -> Law:
        return Independent([part._affine(factor, shift) for part in self.parts])

    def sampler(self, frames: Frames) -> Sampler:
        return Stacked([part.sampler(own) for part, own in self.split(frames)])


def _listed(parts: Sequence[object], laws: object) -> list[object]:
    given = [*parts, *([] if laws is None else [laws])]
    return list(given[0]) if len(given) == 1 and isinstance(given[0], list | tuple) else given


class MultivariateNormal(Law):
    """The normal law with this mean vector and covariance matrix, which may be singular.

    >>> MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]]).twisted([1, 0])
    MultivariateNormal(mean=[1, 0.5], covariance=[[1, 0.5], [0.5, 1]])
    """

    def __new__(cls, mean: object = None, covariance: object = None) -> Any:
        if mean is None or covariance is None:
            raise InputError(
                "MultivariateNormal needs a mean and a covariance, as in "
                "MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])."
            )
        rows = [as_list(row) for row in as_list(covariance)]
        if len(as_list(mean)) == 1 and list(map(len, rows)) == [1]:
            return Normal(as_list(mean)[0], sympy.sqrt(expression(rows[0][0], "The covariance")))
        return super().__new__(cls)

    def __init__(self, mean: object, covariance: object) -> None:
        self.dimension = len(as_list(mean))
        _require_size(self.dimension)
        rows = [as_list(row) for row in as_list(covariance)]
        if not rows or {len(rows), *map(len, rows)} != {self.dimension}:
            raise InputError(
                f"MultivariateNormal has a mean of {self.dimension} number(s), so it needs a "
                f"covariance of {self.dimension} rows of {self.dimension}."
            )
        self.centre = [self._number("mean", value) for value in as_list(mean)]
        self.covariance = [[self._number("covariance", value) for value in row] for row in rows]
        self._arguments.update(mean=self.centre, covariance=self.covariance)
        self._require_covariance()

    def _require_covariance(self) -> None:
        matrix = self.covariance
        for i, j in itertools.combinations(range(self.dimension), 2):
            skew = matrix[i][j] - matrix[j][i]
            if skew != 0 and (variables(skew) or order(skew, ZERO)):
                raise InputError(
                    f"The covariance of MultivariateNormal must be symmetric, but row {i + 1}, "
                    f"column {j + 1} differs from row {j + 1}, column {i + 1}."
                )
        if not any(variables(entry) for row in matrix for entry in row):
            _ = self._factor
            return
        for size in range(1, self.dimension + 1):
            minor = sympy.Matrix(matrix)[:size, :size].det(method="berkowitz")
            self._require(minor >= 0, "the leading minors of its covariance not negative", minor)

    @cached_property
    def _factor(self) -> Array:
        """F with F·Fᵀ = the correlation matrix. Near a singular matrix it is found exactly."""
        variances = [row[i] for i, row in enumerate(self.covariance)]
        spreads = np.sqrt([max(to_float(variance), 0) or 1 for variance in variances])
        matrix = np.array([[to_float(entry) for entry in row] for row in self.covariance])
        correlation = matrix / np.outer(spreads, spreads)
        lowest = np.linalg.eigvalsh(correlation)[0] if np.isfinite(correlation).all() else 0
        if lowest > _NEARLY_SINGULAR:
            return np.asarray(np.linalg.cholesky(correlation), dtype=float)
        factors = None if lowest < -_NEARLY_SINGULAR else triangular_factors(self.covariance)
        if factors is None:
            raise InputError(
                "The covariance of MultivariateNormal must be positive semidefinite, but it gives "
                "some combination of the coordinates a negative variance. Correct its entries."
            )
        scales = [sympy.sqrt(variance) or 1 for variance in variances]
        columns = [
            [
                to_float(entry * sympy.sqrt(pivot) / scale)
                for entry, scale in zip(column, scales, strict=True)
            ]
            for pivot, column in factors
        ]
        return np.array(columns).reshape(-1, self.dimension).T

    @property
    def is_singular(self) -> bool:
        return bool(self._factor.shape[1] < self.dimension)

    def _cgf(self) -> Expr:
        theta, matrix = self.thetas, self.covariance
        pairs = itertools.combinations_with_replacement(range(self.dimension), 2)
        return sympy.Add(
            *(mean * t for mean, t in zip(self.centre, theta, strict=True)),
            *(
                sympy.Mul(matrix[i][j] / (2 if i == j else 1), theta[i], theta[j])
                for i, j in pairs
                if matrix[i][j] != 0
            ),
        )

    def _finite(self) -> Expr:
        return sympy.true

    def admits(self, theta: Sequence[Expr]) -> bool:
        return is_finite(*theta)

    def _mean_shift(self, theta: Sequence[Expr]) -> list[Expr]:
        """Σ·θ."""
        return [
            sympy.Add(*(entry * t for entry, t in zip(row, theta, strict=True) if entry != 0))
            for row in self.covariance
        ]

    def cgf_at(self, *theta: Expr) -> Expr:
        if not self.admits(theta):
            return sympy.oo
        terms = zip(theta, self.centre, self._mean_shift(theta), strict=True)
        return sympy.Add(*(t * (mean + shift / 2) for t, mean, shift in terms))

    def _marginal(self, index: int) -> Law:
        mean, variance = self.centre[index], self.covariance[index][index]
        return constant(mean) if variance == 0 else Normal(mean, sympy.sqrt(variance))

    def _twisted(self, *theta: Expr) -> Law:
        moved = [
            mean + shift for mean, shift in zip(self.centre, self._mean_shift(theta), strict=True)
        ]
        return MultivariateNormal(moved, self.covariance)

    def _affine(self, factor: Expr, shift: Expr) -> Law:
        return MultivariateNormal(
            [factor * mean + shift for mean in self.centre],
            [[factor**2 * entry for entry in row] for row in self.covariance],
        )

    def sampler(self, frames: Frames) -> Sampler:
        shift = [to_float(frame(mean)) for frame, mean in zip(frames, self.centre, strict=True)]
        scales = [
            to_float(sympy.sqrt(self.covariance[i][i]) / frame.unit)
            for i, frame in enumerate(frames)
        ]
        return Correlated(np.array(shift), np.array(scales)[:, None] * self._factor)
