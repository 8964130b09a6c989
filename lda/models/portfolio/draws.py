"""Twisted draws for all the rows of a table at once, in bounded memory."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from lda.calculus.arithmetic.floats import Array, Indices
from lda.errors import PrecisionError
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law
from lda.models.laws.algebra import Affine, Compound, Mixture, Sum
from lda.models.laws.continuous import Beta, Gamma, InverseGaussian, Laplace, Normal, Uniform
from lda.models.laws.discrete import (
    Binomial,
    Discrete,
    NegativeBinomial,
    Poisson,
    require_countable,
)
from lda.models.portfolio.float_cgf import chances, row_cgf
from lda.models.portfolio.table import Table
from lda.models.variates.sampling import CHUNK

Draw = Callable[[Generator, Indices, NDArray[np.int64]], Array]
"""For each count, the sum of so many draws from its row. The rows run along the last axis."""
Single = Callable[[Generator, Indices], Array]
_STEEPEST_BETA = 1e4
"""A twisted beta draw takes about as many steps as its twist."""


@dataclass(frozen=True)
class Draws:
    """The twisted law of each row."""

    draw: Draw
    cost: Array | float = 0.0
    """The random numbers that one more draw takes, where a sum is not drawn at once."""
    chance: Array | None = None
    """If it is known, a single draw is 0 except with this probability."""
    given_hit: Single | None = None
    """A single draw, given that exception."""


@functools.singledispatch
def draws(law: Law, table: Table, theta: Array) -> Draws:
    """For every family that has a `Shape`, with a twist for each row."""
    raise NotImplementedError


def _is_single(counts: NDArray[np.int64]) -> bool:
    return bool((counts == 1).all())


@draws.register
def _binomial(law: Binomial, table: Table, theta: Array) -> Draws:
    trials = np.rint(table.floats(law.trials))
    wins, losses = np.log(table.floats(law.p)) + theta, np.log(table.floats(1 - law.p))
    cgf = np.logaddexp(wins, losses)
    p, least = np.exp(wins - cgf), np.exp(np.minimum(wins, losses) - cgf)

    def draw(rng: Generator, rows: Indices, counts: NDArray[np.int64]) -> Array:
        if law.trials == 1 and _is_single(counts):
            return np.asarray(rng.random(counts.shape) < p[rows], dtype=float)
        tries = counts * trials[rows]
        require_countable(float((tries * np.maximum(p[rows], 1e-5)).max()))
        rarer = rng.binomial(tries.astype(np.int64), least[rows])
        return np.where(p[rows] > 0.5, tries - rarer, rarer)

    if law.trials != 1:
        return Draws(draw)
    return Draws(draw, chance=p, given_hit=lambda rng, rows: np.ones(len(rows)))


def _counted(rng: Generator, means: Array) -> Array:
    require_countable(float(means.max(initial=0)))
    return np.asarray(rng.poisson(means), dtype=float)


@draws.register
def _poisson(law: Poisson, table: Table, theta: Array) -> Draws:
    twisted = table.floats(law.rate) * np.exp(theta)
    chance = -np.expm1(-twisted)

    def given_hit(rng: Generator, rows: Indices) -> Array:
        """The first arrival, and those in the time that it leaves."""
        left = twisted[rows] + np.log1p(-chance[rows] * rng.random(len(rows)))
        return 1 + _counted(rng, np.maximum(left, 0))

    return Draws(
        lambda rng, rows, counts: _counted(rng, twisted[rows] * counts),
        chance=chance,
        given_hit=given_hit,
    )


@draws.register
def _negative_binomial(law: NegativeBinomial, table: Table, theta: Array) -> Draws:
    r, first, exponent = (
        table.floats(law.r),
        int(law.first),
        np.log(table.floats(1 - law.p)) + theta,
    )
    odds = 1 / np.expm1(-exponent)

    def draw(rng: Generator, rows: Indices, counts: NDArray[np.int64]) -> Array:
        return first * counts + _counted(rng, odds[rows] * rng.standard_gamma(r[rows] * counts))

    return Draws(draw)


@draws.register
def _normal(law: Normal, table: Table, theta: Array) -> Draws:
    mu, sigma = table.floats(law.mu), table.floats(law.sigma)
    mean = mu + sigma**2 * theta

    def draw(rng: Generator, rows: Indices, counts: NDArray[np.int64]) -> Array:
        noise = rng.standard_normal(counts.shape)
        return np.asarray(mean[rows] * counts + sigma[rows] * np.sqrt(counts) * noise)

    return Draws(draw)


def _gamma_draws(shape: Array, rate: Array, theta: Array) -> Draws:
    scale = 1 / (rate - theta)
    return Draws(lambda rng, rows, counts: scale[rows] * rng.standard_gamma(shape[rows] * counts))


@draws.register
def _gamma(law: Gamma, table: Table, theta: Array) -> Draws:
    return _gamma_draws(table.floats(law.shape), table.floats(law.rate), theta)


@draws.register
def _laplace(law: Laplace, table: Table, theta: Array) -> Draws:
    one, rate = np.ones(len(table)), 1 / table.floats(law.scale)
    up, down = (_gamma_draws(one, rate, side * theta) for side in (1, -1))
    return _added([up, _scaled(down, -one), _constant(table.floats(law.mu))])


@draws.register
def _inverse_gaussian(law: InverseGaussian, table: Table, theta: Array) -> Draws:
    mu, shape = table.floats(law.mu), table.floats(law.shape)
    root = np.sqrt(1 - theta / table.floats(law.edge))
    mean = mu / root
    return Draws(
        lambda rng, rows, counts: counts * rng.wald(mean[rows], shape[rows] * np.maximum(counts, 1))
    )


def _termwise(single: Single) -> Draws:
    """Sums that are added up draw by draw."""

    def draw(rng: Generator, rows: Indices, counts: NDArray[np.int64]) -> Array:
        owners = np.broadcast_to(rows, counts.shape).ravel()
        if _is_single(counts):
            return single(rng, owners).reshape(counts.shape)
        ends, sums = np.cumsum(counts), np.zeros(counts.size)
        for first in range(0, int(ends[-1]), CHUNK):
            cells = ends.searchsorted(np.arange(first, min(first + CHUNK, ends[-1])), "right")
            sums[cells[0] : cells[-1] + 1] += np.bincount(
                cells - cells[0], single(rng, owners[cells])
            )
        return sums.reshape(counts.shape)

    return Draws(draw, 4.0)


@draws.register
def _uniform(law: Uniform, table: Table, theta: Array) -> Draws:
    """A truncated exponential law, from the end that the twist favours."""
    width = table.floats(law.high - law.low)
    start = np.where(theta > 0, table.floats(law.high), table.floats(law.low))
    steepness = np.maximum(np.abs(theta) * width, 1e-100)
    mass, step = -np.expm1(-steepness), np.where(theta > 0, width, -width) / steepness
    return _termwise(
        lambda rng, rows: start[rows] + step[rows] * np.log1p(-mass[rows] * rng.random(len(rows)))
    )


@draws.register
def _beta(law: Beta, table: Table, theta: Array) -> Draws:
    """Under a twist s > 0 it is Beta(a + k, b), where k has the terms of ₁F₁(a; a + b; s) as its
    weights. A negative twist is a positive one of 1 − X.
    """
    a, b = (np.where(theta < 0, *map(table.floats, ab)) for ab in [(law.b, law.a), (law.a, law.b)])
    s = np.abs(theta)
    if (reach := float(s.max())) > _STEEPEST_BETA:
        raise PrecisionError(
            "The twist is too steep to draw the beta terms. Move the event away from the largest "
            "possible sum."
        )
    longest = int(reach + 10 * math.sqrt(reach)) + 30  # Further terms add less than 1e-20.

    def ratio(k: int, rows: Indices) -> Array:
        return np.asarray(np.log(s[rows] * (a[rows] + k) / ((a[rows] + b[rows] + k) * (k + 1))))

    cgf = row_cgf(law, table)(theta, None) - np.minimum(theta, 0)

    def single(rng: Generator, rows: Indices) -> Array:
        extra, live = np.zeros(len(rows)), np.arange(len(rows))
        left, term = rng.random(len(rows)), -cgf[rows]
        for k in range(longest):
            left = left - np.exp(term)
            if not (more := left > 0).any():
                break
            live, left = live[more], left[more]
            extra[live] += 1
            with np.errstate(divide="ignore"):
                term = term[more] + ratio(k, rows[live])
        values = rng.beta(a[rows] + extra, b[rows])
        return np.where(theta[rows] < 0, 1 - values, values)

    return _termwise(single)


def _constant(values: Array) -> Draws:
    return Draws(lambda rng, rows, counts: values[rows] * counts)


def _scaled(inner: Draws, factor: Array) -> Draws:
    hit = inner.given_hit
    return replace(
        inner,
        draw=lambda rng, rows, counts: factor[rows] * inner.draw(rng, rows, counts),
        given_hit=hit and (lambda rng, rows: factor[rows] * hit(rng, rows)),
    )


def _added(parts: Sequence[Draws]) -> Draws:
    return Draws(
        lambda rng, rows, counts: np.sum([part.draw(rng, rows, counts) for part in parts], axis=0),
        sum(part.cost for part in parts),
    )


@draws.register
def _affine(law: Affine, table: Table, theta: Array) -> Draws:
    factor = table.floats(law.factor)
    scaled = _scaled(draws(law.law, table, factor * theta), factor)
    return scaled if law.shift == 0 else _added([scaled, _constant(table.floats(law.shift))])


@draws.register
def _sum(law: Sum, table: Table, theta: Array) -> Draws:
    return _added([draws(part, table, theta) for part in law.parts])


def _where_counted(part: Draws, rng: Generator, rows: Indices, counts: Array) -> Array:
    """Sums of random length, most of which may be empty."""
    sums, live = np.zeros(counts.shape), counts > 0.5
    if live.any():
        owners = np.broadcast_to(rows, counts.shape)[live]
        sums[live] = part.draw(rng, owners, np.rint(counts[live]).astype(np.int64))
    return sums


def _mixed(parts: Sequence[Draws], weights: Sequence[Array], cgfs: Sequence[Array]) -> Draws:
    """Each part takes a binomial share of the draws that the earlier ones have left."""
    if len(parts) == 1:
        return parts[0]
    heights = np.log(weights) + np.array(cgfs)
    shares = np.nan_to_num(np.exp(heights - np.logaddexp.accumulate(heights[::-1])[::-1]))

    def draw(rng: Generator, rows: Indices, counts: NDArray[np.int64]) -> Array:
        sums = np.zeros(counts.shape)
        for part, share in zip(parts, shares, strict=True):
            own = counts if part is parts[-1] else rng.binomial(counts, share[rows])
            sums += _where_counted(part, rng, rows, own.astype(float))
            counts = counts - own
        return sums

    return Draws(draw, sum(part.cost for part in parts))


@draws.register
def _discrete(law: Discrete, table: Table, theta: Array) -> Draws:
    values, weights = list(map(table.floats, law.atoms)), chances(law.atoms.values(), table)
    return _mixed(list(map(_constant, values)), weights, [theta * value for value in values])


@draws.register
def _mixture(law: Mixture, table: Table, theta: Array) -> Draws:
    parts = [draws(part, table, theta) for part in law.parts]
    cgfs = [row_cgf(part, table)(theta, None) for part in law.parts]
    return _mixed(parts, chances(law.weights, table), cgfs)


@draws.register
def _compound(law: Compound, table: Table, theta: Array) -> Draws:
    summand, tilt = draws(law.summand, table, theta), row_cgf(law.summand, table)(theta, None)
    count = draws(law.count, table, tilt)
    hit, cost = count.given_hit, count.cost
    if np.any(summand.cost):
        cost = cost + summand.cost * np.nan_to_num(table.floats(law.count.slope, {THETA: tilt}))
    return Draws(
        lambda rng, rows, counts: _where_counted(summand, rng, rows, count.draw(rng, rows, counts)),
        cost,
        count.chance,
        hit and (lambda rng, rows: _where_counted(summand, rng, rows, hit(rng, rows))),
    )
