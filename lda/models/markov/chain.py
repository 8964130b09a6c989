"""The transition matrix of a finite chain: read, checked, and kept exact while it is small."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import flint
import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import order, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_closed, variables
from lda.calculus.formulas.parser import expression, parse
from lda.calculus.formulas.printing import brief
from lda.calculus.spectral.eigenvectors import log_stationary
from lda.calculus.spectral.graphs import Graph, Values
from lda.errors import InputError
from lda.io.matrices import is_file_name, read_matrix
from lda.models.core.model import Model, located
from lda.models.laws.discrete import Proportions

LARGEST_EXACT = 40
MOST_STATES = 2000
_ROUNDING = 1e-12
"""A row whose sum is this close to 1 was rounded by the user, and is rescaled."""
_LONGEST_FRACTION_BITS = 200
_EXAMPLE = "such as [[0.9, 0.1], [0.4, 0.6]]"

Table = list[Any] | Array
"""Nested lists of exact entries, or for a large chain an array of floats."""


def is_listed(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | dict | set)


def as_rows(model: Model, value: Any, is_square: bool = False) -> Any:
    """Nested lists or an array, from those, from SymPy's or SciPy's matrices, or from a file."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and is_file_name(value)):
        states = model._sources[0].headings if model._sources else ()
        rows, source = read_matrix(located(value), is_square, states)
        model._record(source)
        is_vector = not is_square and 1 in (len(rows), len(rows[0]))
        return [cell for row in rows for cell in row] if is_vector else rows
    if isinstance(value, sympy.MatrixBase):
        return value.tolist()
    if hasattr(value, "toarray"):
        _require_size(value.shape[0])
        return value.toarray()
    return np.asarray(value) if hasattr(value, "__array__") and np.ndim(value) else value


def _require_size(size: int) -> None:
    if size > MOST_STATES:
        raise InputError(
            f"The chain has {size} states, past the limit of {MOST_STATES}. Merge some states."
        )


def _float(value: object) -> float:
    number = expression(value, "A probability of Markov")
    if variables(number):
        raise InputError(
            f"{number} has no value, and past the limit of {LARGEST_EXACT} states a chain's "
            "probabilities must be numbers. Write the number in its place."
        )
    return to_float(number)


def _float_row(name: str, row: Any) -> Array:
    try:
        values = np.array(row, dtype=float)
    except (TypeError, ValueError):
        values = np.array([_float(value) for value in row])
    if values.ndim != 1:
        raise InputError(f"Markov needs {name} to be a list of numbers.")
    wrong = values[~((values >= 0) & (values <= 1 + _ROUNDING))]
    if len(wrong):
        raise InputError(f"Markov needs {name} to hold probabilities, but it holds {wrong[0]}.")
    total = float(values.sum())
    if abs(total - 1) > _ROUNDING:
        raise _wrong_sum(name, f"{total:.15g}")
    return values / total if abs(total - 1) > 1e-15 else values


def _wrong_sum(name: str, total: str) -> InputError:
    rows = " Each row, not each column, lists the chances of the next state." * (name != "start")
    return InputError(
        f"Markov needs {name} to sum to 1, but it sums to {total}. Correct it, or write "
        f"fractions such as 1/3.{rows}"
    )


def _exact_row(model: Model, name: str, row: Any) -> list[Expr]:
    values = [model._number(name, value) for value in row]
    for value in values:
        model._require(sympy.Ge(value, 0, evaluate=False), f"{name} to hold probabilities", value)
    total = sympy.Add(*values)
    if total.is_Rational and abs(total - 1) <= _ROUNDING:
        return [value / total for value in values]
    if variables(total):
        model._require(sympy.Eq(sympy.simplify(total), 1), f"{name} to sum to 1", total)
    elif order(total, sympy.S.One):
        raise _wrong_sum(
            name, brief(total) if abs(to_float(total) - 1) > 1e-4 else f"{to_float(total):.15g}"
        )
    return values


def distribution(model: Model, name: str, row: Any, size: int) -> Table:
    """Checked probabilities of the states: a list of exact numbers, or an array of floats."""
    if isinstance(row, Proportions):  # The row of a twisted chain, which sums to 1 by theory.
        return list(row.weights)
    items = row if isinstance(row, np.ndarray) else list(row)
    if len(items) != size:
        raise InputError(
            f"Markov needs {name} to have {size} entries, one for each state, but it has "
            f"{len(items)}."
        )
    return _exact_row(model, name, items) if size <= LARGEST_EXACT else _float_row(name, items)


def transition_matrix(model: Model, given: object) -> Table:
    rows = as_rows(model, given, is_square=True)
    rows = parse(rows) if isinstance(rows, str) else rows
    rows = list(rows) if is_listed(rows) else []
    if not rows or not all(is_listed(row) or isinstance(row, Proportions) for row in rows):
        raise InputError(f"Markov needs transition to be a square matrix, {_EXAMPLE}.")
    _require_size(len(rows))
    checked = [
        distribution(model, f"row {i} of transition", row, len(rows)) for i, row in enumerate(rows)
    ]
    return checked if len(rows) <= LARGEST_EXACT else np.array(checked)


@dataclass(frozen=True, eq=False)
class Chain:
    """An irreducible chain: the probability of each edge of its graph."""

    graph: Graph
    probabilities: Values
    is_stochastic: bool = True
    """If not, they are any positive weights, and their Perron root is found numerically."""

    @classmethod
    def of(cls, transition: Any) -> Chain:
        matrix = np.array(transition, dtype=object) if isinstance(transition, list) else transition
        sources, targets = np.nonzero(matrix != 0)
        graph = Graph(len(matrix), sources, targets)
        for backward in (False, True):
            missed = np.flatnonzero(~graph.reachable(np.array([0]), backward))
            if len(missed):
                source, target = (missed[0], 0) if backward else (0, missed[0])
                raise InputError(
                    f"The chain is reducible: state {source} never leads to state {target} (states "
                    "count from 0), so its rate would depend on the start. Keep one class of "
                    "states that all lead to each other. A proposal needs every transition of the "
                    "chain that it stands for."
                )
        return cls(graph, matrix[sources, targets])

    @property
    def is_exact(self) -> bool:
        return self.probabilities.dtype == object

    @cached_property
    def floats(self) -> Array:
        exact = self.is_exact
        return np.array(list(map(to_float, self.probabilities))) if exact else self.probabilities

    @cached_property
    def fundamental(self) -> Values | None:
        """The inverse of I − P with ones for its first column, if exact algebra can afford it.

        It solves Poisson's equation, and its first row is the stationary distribution.
        """
        if not (self.is_exact and self.is_stochastic):
            return None
        system = sympy.eye(self.graph.size) - sympy.Matrix(self.graph.matrix(self.probabilities))
        system[:, 0] = sympy.ones(self.graph.size, 1)
        if all(p.is_Rational for p in self.probabilities):
            entries = [flint.fmpq(int(value.p), int(value.q)) for value in system]
            inverse = flint.fmpq_mat(*system.shape, entries).inv().entries()
            if max(value.height_bits() for value in inverse) > _LONGEST_FRACTION_BITS:
                return None
            exact = [sympy.Rational(int(value.p), int(value.q)) for value in inverse]
            return np.array(exact, dtype=object).reshape(system.shape)
        if self.graph.size > 4 or not all(map(is_closed, self.probabilities)):
            return None
        found = system.adjugate(method="berkowitz") / system.det(method="berkowitz")
        return np.array(found.applyfunc(sympy.factor).tolist(), dtype=object)

    @cached_property
    def stationary(self) -> Array:
        return np.exp(log_stationary(self.graph, self.floats))
