"""What a chain adds to the sum on each of its edges: a constant, or a draw from a law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, Indices
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import notation
from lda.calculus.integration.piece import X
from lda.calculus.spectral.graphs import Graph, Values
from lda.calculus.univariate.solution_sets import evaluate, is_defined
from lda.errors import InputError
from lda.models.core.law import Law, read
from lda.models.core.model import Model
from lda.models.core.support import Support
from lda.models.laws.statistic import Statistic
from lda.models.laws.vectors import Independent
from lda.models.markov.chain import LARGEST_EXACT, Table, as_rows, is_listed
from lda.models.variates.sampling import Frames

MOST_EXACT_VALUES = 5000
_SHAPES = (
    "Give a number, a law or a vector for each state, as in increments=[0, Normal(1, 1)], or a "
    "matrix with one for each transition."
)


def _entry(model: Model, value: Any) -> Any:
    value = as_rows(model, value)
    value = read(value) if isinstance(value, str) else value
    if is_listed(value):
        return [_entry(model, item) for item in value]
    if isinstance(value, Model) and not isinstance(value, Law):
        raise InputError(f"The increments of Markov are independent given its states. {_SHAPES}")
    value = int(value) if isinstance(value, bool | np.bool_) else value
    return value if isinstance(value, Law) else model._number("increments", value)


def increment_table(model: Model, given: object, size: int) -> Table:
    """Nested lists of exact numbers and laws; or for a large chain, floats if they were given."""
    table = as_rows(model, given)
    if size > LARGEST_EXACT and is_listed(table):
        try:
            numbers = np.array(table)
        except ValueError:  # Ragged, which the general route explains.
            numbers = np.array(None)
        if numbers.dtype.kind in "biuf" and 1 <= numbers.ndim <= 3 and len(numbers) == size:
            if not np.isfinite(numbers).all() or not numbers.size:
                raise InputError("Markov needs increments to be finite numbers.")
            return numbers.astype(float)
    table = _entry(model, table)
    if not isinstance(table, list) or len(table) != size:
        count = len(table) if isinstance(table, list) else 1
        raise InputError(f"The chain has {size} states but {count} increment(s). {_SHAPES}")
    return table


def by_transition(table: Table) -> bool:
    """A square table is a matrix of increments, never a vector for each state."""
    return all(is_listed(row) and len(row) == len(table) for row in table)


def _kind(entry: object) -> Law | tuple[Expr, ...]:
    """A law as it is, and a constant as the tuple of its coordinates."""
    if isinstance(entry, Law):
        return entry
    if not isinstance(entry, list):
        return (entry,)
    if entry and all(isinstance(item, Expr) for item in entry):
        return tuple(entry)
    if not entry or any(isinstance(item, list) for item in entry):
        raise InputError(f"The increments of Markov do not have the shape of the chain. {_SHAPES}")
    return Independent(*entry)


@dataclass(frozen=True, eq=False)
class Rewards:
    """The distinct increments, constants first, and the label of the one on each edge."""

    points: Values
    """A row for each constant: exact numbers, or floats that stand for their decimals."""
    laws: list[Law]
    labels: Indices

    @classmethod
    def of(cls, table: Table | None, graph: Graph) -> Rewards:
        if table is None:
            raise InputError(f"Markov needs increments. {_SHAPES}")
        square = by_transition(table)
        if isinstance(table, np.ndarray):
            rows = table[graph.sources, graph.targets] if square else table
            rows = rows.reshape(len(rows), -1)
            points, labels = np.unique(
                rows, axis=0 if rows.shape[1] > 1 else None, return_inverse=True
            )
            labels = labels.ravel() if square else labels.ravel()[graph.targets]
            return cls(points.reshape(len(points), -1), [], labels)
        edges = zip(graph.sources.tolist(), graph.targets.tolist(), strict=True)
        kinds = [_kind(entry) for entry in ([table[i][j] for i, j in edges] if square else table)]
        keys = list(map(_key, kinds))
        distinct = sorted(
            dict(zip(keys, kinds, strict=True)).items(), key=lambda item: isinstance(item[1], Law)
        )
        number = {key: label for label, (key, _) in enumerate(distinct)}
        laws = [kind for _, kind in distinct if isinstance(kind, Law)]
        constants = [kind for _, kind in distinct if not isinstance(kind, Law)]
        dimensions = {*map(len, constants), *(law.dimension for law in laws)}
        if len(dimensions) > 1:
            raise InputError(f"The increments of Markov differ in dimension. {_SHAPES}")
        labels = np.array([number[key] for key in keys])
        points = np.array(constants, dtype=object).reshape(len(constants), *dimensions)
        return cls(points, laws, labels if square else labels[graph.targets])

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    def point(self, label: int) -> list[Expr]:
        return [expression(value) for value in self.points[label].tolist()]

    @property
    def has_few_values(self) -> bool:
        """Whether each constant can be made an exact number."""
        return len(self.points) <= MOST_EXACT_VALUES

    def cgfs(self, thetas: tuple[Expr, ...]) -> list[Expr]:
        linear = (sympy.Add(*(self.points[k] * thetas)) for k in range(len(self.points)))
        return [*linear, *(law.cgf for law in self.laws)]

    def mapped(self, statistic: object) -> Values:
        """For each label, the statistic of its increment: a number, a list of them, or a law."""
        images = np.empty(len(self.points) + len(self.laws), dtype=object)
        formulas = Statistic(0, statistic).statistics
        for label in range(len(self.points)):
            (point,) = self.point(label)
            values = [
                substitute(g, {X: point}) if variables(g + point) - {X} else evaluate(g, {X: point})
                for g in formulas
            ]
            if not all(variables(v) or (is_defined(v) and not v.is_infinite) for v in values):
                raise InputError(f"The statistic is not finite at the increment {notation(point)}.")
            images[label] = values if len(values) > 1 else values[0]
        for label, law in enumerate(self.laws, len(self.points)):
            images[label] = law.map(statistic)
        return images

    def support(self, label: int) -> Support:
        if label < len(self.points):
            return Support.point(self.point(label)[0])
        return self.laws[label - len(self.points)].support

    @cached_property
    def supports(self) -> list[Support]:
        return [self.support(k) for k in range(len(self.points) + len(self.laws))]

    def measured(self, origins: Sequence[Expr], units: Sequence[Expr] | None = None) -> Array:
        """The constants as floats, after an exact change of origin and unit where it is cheap."""
        units = units or [sympy.S.One] * len(origins)
        if self.has_few_values:
            rows = (
                zip(self.point(k), origins, units, strict=True) for k in range(len(self.points))
            )
            floats = [[to_float((value - a) / b) for value, a, b in row] for row in rows]
            return np.array(floats).reshape(self.points.shape)
        shift, scale = (np.array(list(map(to_float, given))) for given in (origins, units))
        found: Array = (self.points.astype(float) - shift) / scale
        return found

    def in_frames(self, frames: Frames) -> Array:
        """(coordinate, label), as a stepper takes them."""
        return self.measured([f.origin for f in frames], [f.unit for f in frames]).T


def _key(kind: Law | tuple[Expr, ...]) -> tuple[object, ...]:
    """Laws of one family all hash alike, so a thousand of them would be compared in pairs."""
    numbers = kind._leaves() if isinstance(kind, Law) else []
    return kind, *(leaf for leaf in numbers if isinstance(leaf, Expr))
