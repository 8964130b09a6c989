"""What every law provides. A family states its closed forms, and numerics fill in the rest."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas import building
from lda.calculus.formulas.parser import expression
from lda.calculus.integration.piece import Piece, X
from lda.errors import InputError, UnsupportedError
from lda.models.core.increments import Increments, IndependentStepper, Stepper
from lda.models.core.measure import Measure
from lda.models.core.support import Support
from lda.models.variates.sampling import Frames, Sampler


class Constructors:
    """What `Law` needs from the modules that import it. `models.catalogue` assigns each once."""

    parse: ClassVar[Callable[[str], object]]
    """Reads text that may name any model in the catalogue."""
    convert: ClassVar[Callable[[object], object]]
    """Turns a distribution of SciPy or SymPy into a law, and returns anything else as it is."""
    affine: ClassVar[Callable[[Law, Expr, Expr], Law]]
    sum: ClassVar[Callable[[Sequence[Law]], Law]]
    discrete: ClassVar[Callable[[Sequence[Expr]], Law]]
    mapped: ClassVar[Callable[[Law, object], Law]]
    twisted: ClassVar[Callable[[Law, Sequence[Expr]], Law]]


class Law(Increments):
    """The law of one summand. `A + B` adds independent terms, and `2*A + 1` rescales.

    A subclass records its arguments with `_parameter`, and gives its `_pieces`. Anything else
    that it knows in closed form, it overrides.
    """

    def _pieces(self) -> list[Piece]:
        """The density or the probabilities, as smooth pieces."""
        raise UnsupportedError(
            f"{self} has no density in closed form, which a statistic or a proposal needs. "
            "Give its density with Density(...), or its values with Discrete(...)."
        )

    def _measure(self) -> Measure:
        return self._image([X])

    @cached_property
    def measure(self) -> Measure:
        """The numerical route to whatever the subclass does not state in closed form."""
        return self._measure()

    def _cgf(self) -> Expr:
        return self.measure.cgf

    def _domain(self) -> Interval:
        return self.measure.domain

    def _finite(self) -> Expr:
        return self.measure.finite

    def _support(self) -> Support:
        return self.measure.support

    def _moments(self) -> tuple[Expr, Expr]:
        return self.measure.mean, self.measure.variance

    def _integrated_mean(self, theta: Expr) -> Expr:
        return self.measure.tilted([theta]).mean

    def _image(self, statistics: Sequence[Expr]) -> Measure:
        return Measure.of(self._pieces(), statistics)

    def cautions_of(self, image: Measure, theta: Sequence[Expr]) -> list[str]:
        """As `cautions`, for the twist of a statistic with this image."""
        return []

    def twisted(self, theta: object) -> Law:
        """The law whose density is this one's times exp(θ·x − Λ(θ)).

        >>> as_law("Exponential(rate=1)").twisted(0.5)
        Exponential(rate=0.5)
        """
        point = self._twist_vector(theta)
        if all(coordinate == 0 for coordinate in point):
            return self
        if not (self.symbols or any(map(variables, point))):
            self.require_twist(point)
        if point[0].is_infinite:
            return constant(self.support.end(int(sympy.sign(point[0]))))
        return self._twisted(*point)

    def _twisted(self, *theta: Expr) -> Law:
        return Constructors.twisted(self, list(theta))

    def sampler(self, frames: Frames) -> Sampler:
        return self.measure.sampler(frames)

    def stepper(self, theta: Sequence[Expr], frames: Frames) -> Stepper:
        return IndependentStepper(self.twisted(theta).sampler(frames))

    def sample(
        self, size: int, *, theta: object = None, rng: Generator | int | None = None
    ) -> Array:
        """Independent draws, under the twist θ if one is given; for a vector, one row each.

        >>> as_law("Uniform(0, 1)").sample(3, theta=10, rng=1).shape
        (3,)
        """
        self.require_values()
        law = self if theta is None else self.twisted(theta)
        frames = self.frames
        draws = law.sampler(frames)(np.random.default_rng(rng), 1, size)
        rows = [
            to_float(f.origin) + to_float(f.unit) * row
            for f, row in zip(frames, draws, strict=True)
        ]
        return rows[0] if self.dimension == 1 else np.array(rows).T

    def map(self, statistic: object) -> Law:
        """The law of a formula in x, or of a list of them.

        >>> as_law("Normal(0, 1)").map("x**2").mean
        1
        """
        return Constructors.mapped(self, statistic)

    def _affine(self, factor: Expr, shift: Expr) -> Law:
        if factor == 0:
            return constant(shift)
        return self if (factor, shift) == (1, 0) else Constructors.affine(self, factor, shift)

    def __add__(self, other: object) -> Law:
        other = Constructors.convert(other)
        if isinstance(other, Law):
            return Constructors.sum([self, other])
        return self._affine(sympy.S.One, expression(other))

    def __mul__(self, other: object) -> Law:
        if isinstance(Constructors.convert(other), Law):
            raise InputError(
                "Laws can be added and scaled by numbers, but not multiplied together."
            )
        return self._affine(expression(other), sympy.S.Zero)

    __radd__ = __add__
    __rmul__ = __mul__
    __array_ufunc__ = None

    def __neg__(self) -> Law:
        return self * -1

    def __pow__(self, exponent: object) -> Law:
        return self.map(building.power(X, expression(exponent, "The power of a law")))

    def __abs__(self) -> Law:
        return self.map(abs(X))

    def __sub__(self, other: object) -> Law:
        other = Constructors.convert(other)
        return self.__add__(-(other if isinstance(other, Law) else expression(other)))

    def __rsub__(self, other: object) -> Law:
        return (-self).__add__(other)

    def __truediv__(self, other: object) -> Law:
        return self._affine(building.checked(1 / expression(other)), sympy.S.Zero)


class EntireLaw(Law):
    """A law whose Λ is finite on the whole line."""

    def _domain(self) -> Interval:
        return Interval()


def constant(value: object) -> Law:
    return Constructors.discrete([value])


def read(value: object) -> object:
    """What text or another library's distribution stands for. Anything else is left as it is."""
    return Constructors.parse(value) if isinstance(value, str) else Constructors.convert(value)


def as_law(value: object) -> Law:
    """A law from its text, from scipy.stats or sympy.stats; or a number, as that constant."""
    given = read(value)
    if isinstance(given, Law):
        return given
    if isinstance(given, Expr | numbers.Real) and not isinstance(value, str):
        return constant(given)
    raise InputError(f"{value!r} is not a law. Write one such as Normal(0, 1) or Poisson(2).")


def scalar_law(value: object, what: str) -> Law:
    if (law := as_law(value)).dimension > 1:
        raise InputError(f"The {what} must be scalar, but {law} is a vector.")
    return law
