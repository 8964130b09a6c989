"""The twisted term of a discrete portfolio, in the forms that `Counts` and `Damping` take."""

from __future__ import annotations

import functools
from itertools import combinations

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.models.core.law import Law
from lda.models.laws.algebra import Affine, Compound, Sum
from lda.models.laws.discrete import Binomial, Discrete, NegativeBinomial, Poisson
from lda.models.portfolio.float_cgf import chances, row_cgf
from lda.models.portfolio.table import Table

_COUNTLESS = 2.0**100
"""With so many trials, a binomial count is a Poisson one."""

Wave = tuple[Array, Array]
"""On each row, a gap and its weight."""


@functools.singledispatch
def as_counts(law: Law, table: Table, theta: Array) -> list[Array] | None:
    """The twisted term as shift + gap·count, or a sum of those: see `Counts`.

    Each array has the rows shift, gap, trials and p. None if the term is of another kind.
    """
    return None


def _trials(low: Array, gap: Array, trials: Array, log_odds: Array) -> list[Array]:
    """Whichever of successes and failures is rarer is counted."""
    flipped = log_odds > 0
    p = 1 / (1 + np.exp(np.abs(log_odds)))
    return [np.array([low + flipped * gap * trials, np.where(flipped, -gap, gap), trials, p])]


@as_counts.register
def _binomial(law: Binomial, table: Table, theta: Array) -> list[Array]:
    log_odds = np.log(table.floats(law.p / (1 - law.p))) + theta
    return _trials(0 * theta, np.ones(len(table)), table.floats(law.trials), log_odds)


@as_counts.register
def _discrete(law: Discrete, table: Table, theta: Array) -> list[Array] | None:
    if len(law.atoms) > 2:
        return None
    (low, q), (high, p) = (list(law.atoms.items())[k] for k in (0, -1))
    gap, log_odds = table.floats(high - low), np.log(table.floats(p) / table.floats(q))
    return _trials(table.floats(low), gap, np.ones(len(table)), log_odds + theta * gap)


@as_counts.register
def _poisson(law: Poisson, table: Table, theta: Array) -> list[Array]:
    p = table.floats(law.rate) * np.exp(theta) / _COUNTLESS
    return [np.array(np.broadcast_arrays(0.0, 1.0, _COUNTLESS, p))]


@as_counts.register
def _negative_binomial(law: NegativeBinomial, table: Table, theta: Array) -> list[Array]:
    p = -1 / np.expm1(-np.log(table.floats(1 - law.p)) - theta)
    return [np.array(np.broadcast_arrays(float(law.first), 1.0, -table.floats(law.r), p))]


@as_counts.register
def _affine(law: Affine, table: Table, theta: Array) -> list[Array] | None:
    factor = table.floats(law.factor)
    for part in (parts := as_counts(law.law, table, factor * theta)) or ():
        part[:2] *= factor
    if parts:
        parts[0][0] += table.floats(law.shift)
    return parts


@as_counts.register
def _compound(law: Compound, table: Table, theta: Array) -> list[Array] | None:
    if not isinstance(law.summand, Discrete) or len(law.summand.atoms) > 1:
        return None
    return as_counts(law.count * law.summand.mean, table, theta)


@as_counts.register
def _sum(law: Sum, table: Table, theta: Array) -> list[Array] | None:
    found = [as_counts(part, table, theta) for part in law.parts]
    return None if None in found else [part for parts in found for part in parts or ()]


def _atoms(law: Law, table: Table, theta: Array) -> list[Wave]:
    """The values and twisted probabilities of a multiple of a `Discrete` law."""
    if isinstance(law, Affine):
        factor, shift = table.floats(law.factor), table.floats(law.shift)
        return [(factor * x + shift, p) for x, p in _atoms(law.law, table, factor * theta)]
    if not isinstance(law, Discrete):
        return []
    cgf = row_cgf(law, table)(theta, None)
    pairs = zip(map(table.floats, law.atoms), chances(law.atoms.values(), table), strict=True)
    return [(x, np.exp(np.log(p) + theta * x - cgf)) for x, p in pairs]


@functools.singledispatch
def waves(law: Law, table: Table, theta: Array) -> list[Wave]:
    """The logarithm of the twisted |E exp(it·X)| is at most −Σ weight·(1 − cos(t·gap))."""
    found = []
    for _, gap, trials, p in as_counts(law, table, theta) or ():
        variance = p * (1 - p)
        found.append((gap, trials * np.where(p > 0, variance, np.log1p(4 * np.abs(variance)) / -4)))
    return found


@waves.register
def _pairs(law: Discrete, table: Table, theta: Array) -> list[Wave]:
    return [(x - y, p * q) for (x, p), (y, q) in combinations(_atoms(law, table, theta), 2)]


@waves.register
def _scaled(law: Affine, table: Table, theta: Array) -> list[Wave]:
    factor = table.floats(law.factor)
    return [(factor * gap, weight) for gap, weight in waves(law.law, table, factor * theta)]


@waves.register
def _added(law: Sum, table: Table, theta: Array) -> list[Wave]:
    return [wave for part in law.parts for wave in waves(part, table, theta)]


@waves.register
def _compounded(law: Compound, table: Table, theta: Array) -> list[Wave]:
    """The weight of a named count is shared among the values of the summand."""
    if not isinstance(law.count, Binomial | Poisson | NegativeBinomial):
        return []
    ((_, weight),) = waves(law.count, table, row_cgf(law.summand, table)(theta, None))
    return [(x, weight * p) for x, p in _atoms(law.summand, table, theta)]
