"""A vector law beside a proposal, as independent factors whose density ratios are known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.matrices import triangular_factors
from lda.calculus.integration.piece import X
from lda.errors import InputError, UnsupportedError
from lda.models.core.cumulant import Cumulant
from lda.models.core.law import Law
from lda.models.core.measure import Measure
from lda.models.laws.continuous import Normal
from lda.models.laws.vectors import Independent, MultivariateNormal, Stacked
from lda.models.proposals.ratio import cells, ratio_measure, weighted_draws
from lda.models.variates.sampling import Counts, Direct, Frame, Frames, Sampler

_PLAIN = Frame(ZERO, ONE)
_ZEROS = Direct(lambda rng, count, size: np.zeros(size), 0, 1)


@dataclass(frozen=True)
class Power:
    """The measure pʳ/qʳ⁻¹ of a factor, as exp(log_scale) times a law or a measure."""

    shape: Cumulant
    log_scale: Expr = ZERO

    def sampler(self, theta: Sequence[Expr], frames: Frames) -> Sampler:
        """The sums under it times exp(θ·x), then what their log-weight has beyond n·Λ − θ·S."""
        if isinstance(self.shape, Law):
            return Stacked([self.shape.twisted(theta).sampler(frames), _ZEROS])
        assert isinstance(self.shape, Measure)
        return Stacked(
            [self.shape.tilted(theta, self.shape.cgf_at(*theta)).sampler(frames), _ZEROS]
        )


class Factor(Protocol):
    @property
    def dimension(self) -> int: ...

    def power(self, moment: Expr) -> Power | None:
        """None if no twist gives it a finite mass."""

    def weighted(self, frames: Frames) -> Sampler:
        """Under the proposal: the sums, then that of log(p/q), then how often p was 0."""


@dataclass(frozen=True)
class Unchanged:
    law: Law

    @property
    def dimension(self) -> int:
        return self.law.dimension

    def power(self, moment: Expr) -> Power:
        return Power(self.law)

    def weighted(self, frames: Frames) -> Sampler:
        return Stacked([self.law.sampler(frames), _ZEROS, _ZEROS])


@dataclass(frozen=True)
class Scalars:
    """Statistics of one scalar draw."""

    law: Law
    proposal: Law
    statistics: Sequence[Expr]

    @property
    def dimension(self) -> int:
        return len(self.statistics)

    def power(self, moment: Expr) -> Power | None:
        measure = ratio_measure(self.law, self.proposal, self.statistics, moment)
        return None if self.dimension == 1 and measure.convergence is None else Power(measure)

    def weighted(self, frames: Frames) -> Sampler:
        origins = [frame.origin for frame in frames]
        measure = weighted_draws(self.law, self.proposal, self.statistics, origins)
        return measure.sampler((*frames, _PLAIN, _PLAIN))


@dataclass(frozen=True)
class WeightedNormals:
    """A draw is shift + factor·z, with the log-ratio Σ (curvature·z² + slope·z) + constant.

    So a sum needs only the sum of the z and an independent χ² for their squares about their mean.
    """

    shift: Array
    factor: Array
    curvatures: Array
    slopes: Array
    constant: float

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        normal = rng.standard_normal((len(self.shift), size))
        squares = normal**2 + 2 * rng.standard_gamma((count - 1) / 2, normal.shape)
        sums = normal * np.sqrt(count)
        ratios = self.curvatures @ squares + self.slopes @ sums + self.constant * count
        return np.vstack([self.factor @ sums + self.shift[:, None] * count, ratios, 0 * ratios])

    def cost(self, count: float) -> float:
        return 3 * len(self.shift)


def normal_moments(law: Law) -> tuple[sympy.Matrix, sympy.Matrix] | None:
    """The mean and the covariance, if the law is written as a normal one."""
    if isinstance(law, Normal):
        return sympy.Matrix([law.mu]), sympy.Matrix([[law.sigma**2]])
    if isinstance(law, MultivariateNormal):
        return sympy.Matrix(law.centre), sympy.Matrix(law.covariance)
    parts = list(map(normal_moments, law.parts)) if isinstance(law, Independent) else [None]
    if any(part is None for part in parts):
        return None
    means, covariances = zip(*filter(None, parts), strict=True)
    return sympy.Matrix.vstack(*means), sympy.diag(*covariances)


def _log_determinant(matrix: sympy.Matrix) -> Expr | None:
    """None unless the matrix is positive definite."""
    factors = triangular_factors(matrix.tolist())
    if factors is None or len(factors) < matrix.rows:
        return None
    return sympy.log(sympy.Mul(*(pivot for pivot, _ in factors)))


class Normals:
    def __init__(self, own: Sequence[sympy.Matrix], other: Sequence[sympy.Matrix]) -> None:
        (self.mean, self.covariance), (self.centre, self.spread) = own, other
        self.dimension = len(self.mean)
        own_size, other_size = map(_log_determinant, (self.covariance, self.spread))
        if own_size is None or other_size is None:
            raise UnsupportedError(
                "A proposal needs densities, which a singular covariance does not have. Use twist."
            )
        self.sizes = own_size, other_size

    def power(self, moment: Expr) -> Power | None:
        own, other = moment * self.covariance.inv(), (moment - 1) * self.spread.inv()
        size = _log_determinant(own - other)
        if size is None:
            return None
        covariance, apart = (own - other).inv(), self.centre - self.mean
        pull = other * apart
        energy = (apart.T * pull + pull.T * covariance * pull)[0]
        log_scale = (energy - moment * self.sizes[0] + (moment - 1) * self.sizes[1] - size) / 2
        mean = self.mean - covariance * pull
        return Power(MultivariateNormal(list(mean), covariance.tolist()), log_scale)

    def weighted(self, frames: Frames) -> Sampler:
        units = sympy.diag(*(1 / frame.unit for frame in frames))

        def floats(matrix: sympy.Matrix) -> Array:
            return np.array([[to_float(entry) for entry in row] for row in matrix.tolist()])

        root = np.linalg.cholesky(floats(units * self.spread * units))
        precision = floats((units * self.covariance * units).inv())
        sizes, axes = np.linalg.eigh(root.T @ precision @ root)
        apart = floats(units * (self.centre - self.mean))[:, 0]
        constant = (math.fsum(np.log(sizes)) - float(apart @ precision @ apart)) / 2
        shift = np.array([to_float(f(c)) for f, c in zip(frames, self.centre, strict=True)])
        factor = root @ axes
        return WeightedNormals(
            shift, factor, (1 - sizes) / 2, -apart @ precision @ factor, constant
        )


def factors(law: Law, proposal: Law, statistics: Sequence[Expr] = (X,)) -> list[Factor]:
    """The factors, in the order of the coordinates. `statistics` apply to a scalar law."""
    if law.dimension > 1 or list(statistics) == [X]:
        if law == proposal:
            return [Unchanged(law)]
        if (own := normal_moments(law)) and (other := normal_moments(proposal)):
            return [Normals(own, other)]
    if law.dimension == 1:
        if any(cell.other == -oo for cell in cells(law, proposal)):
            raise InputError(
                f"The proposal {proposal} misses part of the support of {law}, so its "
                "estimate would be too low. Choose one that covers it."
            )
        return [Scalars(law, proposal, statistics)]
    if isinstance(law, Independent) and isinstance(proposal, Independent):
        sizes = ([part.dimension for part in whole.parts] for whole in (law, proposal))
        if next(sizes) == next(sizes):
            pairs = zip(law.parts, proposal.parts, strict=True)
            return [factor for pair in pairs for factor in factors(*pair)]
    raise UnsupportedError(
        f"The density of {law} against {proposal} is not known. A proposal for vectors must be "
        "Independent like the law, or both must be normal. Otherwise use twist or mixture."
    )


class WeightedProduct:
    """As `Factor.weighted`, for all the factors together."""

    def __init__(self, parts: Sequence[Factor], frames: Frames) -> None:
        pairs = zip(parts, spans(parts), strict=True)
        self.samplers = [part.weighted(frames[span]) for part, span in pairs]

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        drawn = [sampler(rng, count, size) for sampler in self.samplers]
        return np.vstack([*(rows[:-2] for rows in drawn), sum(rows[-2:] for rows in drawn)])

    def cost(self, count: float) -> float:
        return sum(sampler.cost(count) for sampler in self.samplers)


def log_ratios(rows: Array) -> Array:
    """log(p/q), from the last two rows of weighted sums."""
    return np.where(rows[-1] == 0, rows[-2], -math.inf)


def log_moment(parts: Sequence[Factor], theta: Sequence[Expr], moment: Expr) -> Expr:
    """log ∫ exp(θ·x) pʳ/qʳ⁻¹, which may be ∞."""
    pairs = zip((part.power(moment) for part in parts), spans(parts), strict=True)
    terms = [p.shape.cgf_at(*theta[span]) + p.log_scale if p else oo for p, span in pairs]
    return oo if any(term.has(oo) for term in terms) else sympy.Add(*terms)


def is_entire(shape: Cumulant) -> bool:
    """True only if every twist is known to leave its mass finite."""
    return not (isinstance(shape, Measure) and shape.dimension > 1) and shape.finite == sympy.true


def spans(parts: Sequence[Factor | Cumulant]) -> list[slice]:
    """The coordinates of each factor."""
    ends = np.cumsum([0, *(part.dimension for part in parts)]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))
