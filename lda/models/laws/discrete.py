"""The named discrete laws."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy
from flint import fmpq
from numpy.random import Generator
from numpy.typing import ArrayLike
from sympy import Expr, exp, log, loggamma, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, longest_bits, order, to_float
from lda.calculus.arithmetic.implicit import is_closed, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.closed_forms import log_gamma
from lda.calculus.integration.piece import Height, Piece, X
from lda.errors import InputError, PrecisionError
from lda.models.core.cumulant import THETA
from lda.models.core.law import EntireLaw, Law
from lda.models.core.measure import Measure, Part
from lda.models.core.model import POSITIVE, PROBABILITY, Requirement, Value
from lda.models.core.support import Lattice, Support
from lda.models.laws.observations import MOST_TERMS, Observations
from lda.models.variates.sampling import Atoms, Counts, Direct, Frames, Sampler, shares

_LARGEST_COUNT = 1e13
ROUNDING = 1e-14
_MOST_EXACT_BITS = 8000
INTEGERS = Lattice(ZERO, ONE)
_NONNEGATIVE: Requirement = ("at least 0", lambda value: [value >= 0])
SUCCESS: Requirement = ("above 0 and below 1", lambda value: [value > 0, value < 1])


def require_countable(mean: float) -> None:
    if mean > _LARGEST_COUNT:
        raise PrecisionError(
            f"A sum of counts is past the limit of {_LARGEST_COUNT:.0e}, where NumPy no longer "
            "draws it accurately. Use a smaller n, or analyze --n for an approximation."
        )


def _binomial_sum(trials: int, p: float, rng: Generator, count: Counts, size: int) -> ArrayLike:
    require_countable(float(trials) * np.max(count) * max(p, 1e-5))
    return rng.binomial(trials * count, p, size)


def _poisson_sum(rate: float, rng: Generator, count: Counts, size: int) -> ArrayLike:
    require_countable(rate * np.max(count))
    return rng.poisson(rate * count, size)


def _failures_sum(r: float, odds: float, rng: Generator, count: Counts, size: int) -> ArrayLike:
    require_countable(odds * r * np.max(count))
    return rng.poisson(odds * rng.standard_gamma(r * count, size))


def in_every_trial(chance: Expr, trials: Expr) -> Expr:
    """chance^trials, left unevaluated where the fraction would have thousands of digits."""
    if chance in (0, 1) or trials in (0, 1):
        return chance**trials
    if (
        chance.is_Rational
        and trials.is_Integer
        and trials * longest_bits(chance) > _MOST_EXACT_BITS
    ):
        return exp(Height(X * log(chance), trials))
    return sympy.Pow(chance, trials, evaluate=False)


def listed(law: Law, name: str, values: object) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (items := list(values)):
        raise InputError(f"{type(law).__name__} needs {name} to be a list, in square brackets.")
    return items


@dataclass(frozen=True)
class Proportions:
    """Weights that are positive by construction, so that they need only be normalised."""

    weights: Sequence[Expr]


def _numbers(law: Law, name: str, given: object, count: int, needed: Requirement) -> list[Expr]:
    """Of a long list of fractions, only the extremes are put to the requirement."""
    values = [law._number(name, item) for item in listed(law, name, given)]
    if len(values) != count:
        raise InputError(f"{type(law).__name__} needs {count} {name}, but got {len(values)}.")
    fractions = sorted((v for v in values if v.is_Rational), key=lambda v: fmpq(v.p, v.q))
    for value in (*fractions[:1], *fractions[-1:], *(v for v in values if not v.is_Rational)):
        law._number(name, value, needed)
    return values


def probabilities_of(law: Law, name: str, given: object, count: int) -> list[Expr]:
    """Checked probabilities. Floats such as 1/3, whose sum misses 1 by rounding, are rescaled."""
    if isinstance(given, Proportions):
        total = sympy.Add(*given.weights)
        total = sympy.factor_terms(total) if variables(total) else total
        return [weight / total for weight in given.weights]
    if given is None:
        return [sympy.Rational(1, count)] * count
    values = _numbers(law, name, given, count, PROBABILITY)
    total = sympy.Add(*values)
    if total.is_Rational and abs(total - 1) < ROUNDING:
        values = values if total == 1 else [value / total for value in values]
    elif is_closed(total) and (variables(total) or order(total, ONE)):
        law._require(sympy.Eq(sympy.simplify(total), 1), f"{name} that sum to 1", total)
    return values


class _Formulas(Measure):
    """Atoms whose values or probabilities are formulas, which may have free parameters."""

    def __init__(self, atoms: Mapping[Expr, Expr]) -> None:
        super().__init__([Part(Piece.atom(x, log(p)), (x,)) for x, p in atoms.items()], True)
        self.atoms = atoms

    def _cgf(self) -> Expr:
        if len(self.atoms) == 1:
            return THETA * self.mean
        if self._many_atoms[0]:
            return super()._cgf()
        return log(sympy.Add(*(p * exp(THETA * x) for x, p in self.atoms.items())))

    def _support(self) -> Support:
        return Support.mixed(list(map(Support.point, self.atoms)), list(self.atoms.values()))

    def _moments(self) -> tuple[Expr, Expr]:
        if self._many_atoms[0]:
            return super()._moments()
        mean, square = (sympy.Add(*(p * x**k for x, p in self.atoms.items())) for k in (1, 2))
        return mean, square - mean**2

    def sampler(self, frames: Frames) -> Sampler:
        values = [to_float(frames[0](point)) for point in self.atoms]
        return Atoms(np.array([values]), shares(list(self.atoms.values())))


class Discrete(EntireLaw):
    """Finitely many values, equally likely unless probabilities or weights are given.

    Weights, such as counts, need not sum to 1.

    >>> Discrete([0, 1], weights=[900, 100]).mean
    1/10
    """

    def __init__(
        self, values: object, probabilities: object = None, *, weights: object = None
    ) -> None:
        points = [self._number("values", value) for value in listed(self, "values", values)]
        if weights is not None:
            if probabilities is not None:
                raise InputError("Discrete takes probabilities or weights, but not both.")
            counts = self._counts(weights, len(points))
            chances = probabilities_of(self, "weights", Proportions(counts), len(points))
            self._arguments.update(values=points, weights=counts)
        else:
            chances = self._chances(probabilities, len(points))
            self._arguments.update(values=points, probabilities=chances)
        self.atoms: dict[Expr, Expr] = {}
        for point, chance in zip(points, chances, strict=True):
            if chance is not ZERO:
                self.atoms[point] = self.atoms[point] + chance if point in self.atoms else chance

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        return super().__repr__()

    def _chances(self, given: object, count: int) -> list[Expr]:
        try:
            return probabilities_of(self, "probabilities", given, count)
        except InputError as fault:
            raise InputError(f"{fault} For counts or other proportions, write weights=.") from None

    def _counts(self, given: object, count: int) -> list[Expr]:
        weights = _numbers(self, "weights", given, count, _NONNEGATIVE)
        total = sympy.Add(*weights)
        self._require(total > 0, "weights with a positive sum", total)
        return weights

    @cached_property
    def table(self) -> Observations | None:
        """None if a value or a probability is not a fraction."""
        return Observations.weighted(self.atoms)

    def _pieces(self) -> list[Piece]:
        return [Piece.atom(point, log(chance)) for point, chance in self.atoms.items()]

    def _image(self, statistics: Sequence[Expr]) -> Measure:
        if self.table is None:
            return _Formulas(self.atoms) if list(statistics) == [X] else super()._image(statistics)
        return self.table.image(statistics) or super()._image(statistics)

    def _twist_formula(self) -> Expr | None:
        if len(self.atoms) != 2:
            return None
        (a, p), (b, q) = self.atoms.items()
        return log(p * (X - a) / (q * (b - X))) / (b - a)

    def _twisted(self, *theta: Expr) -> Law:
        if len(self.atoms) > MOST_TERMS:
            return super()._twisted(*theta)
        (origin, *_), (tilt,) = self.atoms, theta
        origin = ZERO if variables(tilt) or self.table is None else origin
        weights = [chance * exp(tilt * (point - origin)) for point, chance in self.atoms.items()]
        return Discrete(list(self.atoms), Proportions(weights))


class Binomial(EntireLaw):
    """The number of successes in so many trials."""

    def __init__(self, trials: Value, p: Value) -> None:
        self.trials = self._parameter("trials", trials, POSITIVE)
        if self.trials.is_number and not self.trials.is_Integer:
            raise InputError(f"Binomial needs a whole number of trials, but got {self.trials}.")
        self.p = self._parameter("p", p, PROBABILITY)

    def _pieces(self) -> list[Piece]:
        m, p = self.trials, self.p
        if p in (0, 1):
            return [Piece.atom(m * p, ZERO)]
        if m == 1:
            return [Piece.atom(ZERO, log(1 - p)), Piece.atom(ONE, log(p))]
        ways = log_gamma(m + 1) - loggamma(X + 1) - loggamma(m - X + 1)
        return [Piece(ways + X * log(p) + (m - X) * log(1 - p), ZERO, m, ONE)]

    def _cgf(self) -> Expr:
        return self.trials * log(1 - self.p + self.p * exp(THETA))

    def _support(self) -> Support:
        if self.p in (0, 1):
            return Support.point(self.mean)
        none, every = (in_every_trial(p, self.trials) for p in (1 - self.p, self.p))
        return Support(ZERO, self.trials, none, every, INTEGERS, True)

    def _moments(self) -> tuple[Expr, Expr]:
        return self.trials * self.p, self.trials * self.p * (1 - self.p)

    def _twist_formula(self) -> Expr | None:
        return None if self.p in (0, 1) else log(X * (1 - self.p) / (self.p * (self.trials - X)))

    def _twisted(self, *theta: Expr) -> Law:
        success = self.p * exp(theta[0])
        return type(self)(**{**self._arguments, "p": success / (1 - self.p + success)})

    def sampler(self, frames: Frames) -> Sampler:
        if to_float(self.p) > 0.5:  # Counting failures keeps the digits of 1 − p.
            failures = partial(_binomial_sum, int(self.trials), to_float(1 - self.p))
            return Direct.of(failures, self.trials, -ONE, *frames)
        return Direct.of(
            partial(_binomial_sum, int(self.trials), to_float(self.p)), ZERO, ONE, *frames
        )


class Bernoulli(Binomial):
    """1 with probability p, and otherwise 0."""

    def __init__(self, p: Value) -> None:
        self.trials, self.p = ONE, self._parameter("p", p, PROBABILITY)


class Poisson(EntireLaw):
    """The Poisson law whose mean is rate."""

    def __init__(self, rate: Value) -> None:
        self.rate = self._parameter("rate", rate, POSITIVE)

    def _pieces(self) -> list[Piece]:
        return [Piece(X * log(self.rate) - self.rate - loggamma(X + 1), ZERO, oo, ONE)]

    def _cgf(self) -> Expr:
        return self.rate * (exp(THETA) - 1)

    def _support(self) -> Support:
        return Support(ZERO, oo, exp(-self.rate), ZERO, INTEGERS, True)

    def _moments(self) -> tuple[Expr, Expr]:
        return self.rate, self.rate

    def _twist_formula(self) -> Expr:
        return log(X / self.rate)

    def _twisted(self, *theta: Expr) -> Law:
        return Poisson(self.rate * exp(theta[0]))

    def sampler(self, frames: Frames) -> Sampler:
        return Direct.of(partial(_poisson_sum, to_float(self.rate)), ZERO, ONE, *frames)


class NegativeBinomial(Law):
    """The number of failures before success number r, where p is the chance of success."""

    first = ZERO

    def __init__(self, r: Value, p: Value) -> None:
        self.r, self.p = self._parameter("r", r, POSITIVE), self._parameter("p", p, SUCCESS)

    def _pieces(self) -> list[Piece]:
        k = X - self.first
        ways = loggamma(k + self.r) - loggamma(k + 1) - log_gamma(self.r)
        return [Piece(ways + self.r * log(self.p) + k * log(1 - self.p), self.first, oo, ONE)]

    def _cgf(self) -> Expr:
        return self.first * THETA + self.r * log(self.p / (1 - (1 - self.p) * exp(THETA)))

    def _domain(self) -> Interval:
        return Interval(high=-log(1 - self.p))

    def _support(self) -> Support:
        return Support(
            self.first, oo, exp(self.r * log(self.p), evaluate=False), ZERO, INTEGERS, True
        )

    def _moments(self) -> tuple[Expr, Expr]:
        failures = self.r * (1 - self.p) / self.p
        return self.first + failures, failures / self.p

    def _twist_formula(self) -> Expr:
        k = X - self.first
        return log(k / ((1 - self.p) * (k + self.r)))

    def _twisted(self, *theta: Expr) -> Law:
        return type(self)(**{**self._arguments, "p": 1 - (1 - self.p) * exp(theta[0])})

    def sampler(self, frames: Frames) -> Sampler:
        draw = partial(_failures_sum, to_float(self.r), to_float((1 - self.p) / self.p))
        return Direct.of(draw, self.first, ONE, *frames)


class Geometric(NegativeBinomial):
    """The number of the trial that brings the first success: 1, 2, …"""

    first = ONE

    def __init__(self, p: Value) -> None:
        self.r, self.p = ONE, self._parameter("p", p, SUCCESS)
