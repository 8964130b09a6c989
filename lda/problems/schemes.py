"""Sampling schemes as users name them. The theory turns a scheme into a plan."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

from sympy import Expr

from lda.calculus.arithmetic.isolation import Isolated
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.errors import InputError
from lda.models.core.law import Law, as_law, read
from lda.models.markov.additive import Markov

T = TypeVar("T")


class Parsed(Generic[T]):
    """A field of a scheme. It takes a number, a text or a list, and holds what `read` returns."""

    def __init__(self, read: Callable[[Any], T], default: Any = None) -> None:
        self.read, self.default = read, default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, scheme: Scheme | None, owner: type) -> T:
        """A dataclass asks the class itself for the default."""
        return cast(T, self.default if scheme is None else vars(scheme)[self.name])

    def __set__(self, scheme: Scheme, value: Any) -> None:
        vars(scheme)[self.name] = None if value is None else self.read(value)


@dataclass(frozen=True)
class Scheme(Isolated):
    """A field left at None is chosen by the theory."""

    name: ClassVar[str]
    bound: ClassVar[frozenset[Expr]] = frozenset(map(symbol, "xst"))
    """Symbols that may be the variables of a formula in a scheme."""
    needs_argument: ClassVar[bool] = False
    """Whether the theory cannot choose its fields, so that an analysis leaves it out."""
    is_tabulated: ClassVar[bool] = True
    """False if an analysis leaves it out even so."""

    @property
    def given(self) -> dict[str, Any]:
        fields = ((f.name, getattr(self, f.name), f.default) for f in dataclasses.fields(self))
        return {name: value for name, value, default in fields if value != default}

    def changed(self, change: Callable[[Any], Any]) -> Self:
        return dataclasses.replace(self, **{k: change(v) for k, v in self.given.items()})

    def __str__(self) -> str:
        first = [field.name for field in dataclasses.fields(self)][:1]
        given = [
            ("" if name in first else f"{name}=") + _written(value)
            for name, value in self.given.items()
        ]
        return f"{self.name}({', '.join(given)})" if given else self.name


def _written(value: Any) -> str:
    """A chain that can have a certificate is written in full, for the checker to read."""
    is_small_chain = isinstance(value, Markov) and value.chain.is_exact
    return value.written() if is_small_chain else notation(_without_singletons(value))


def _without_singletons(value: Any) -> Any:
    """A scalar twist is held as a vector of one coordinate, but written as a number."""
    if not isinstance(value, tuple):
        return value
    if len(value) == 1 and not isinstance(value[0], tuple):
        return value[0]
    return [_without_singletons(item) for item in value]


def vector(value: Any) -> Point:
    items = tuple(expression(item, "A parameter of a scheme") for item in as_list(value))
    if any(item.has(*Scheme.bound) for item in items):
        raise InputError(f"A scheme takes numbers here, but got {notation(items)}.")
    if not items:
        raise InputError("A list in a scheme is empty. Give at least one number.")
    return items


def law_or_chain(value: Any) -> Law | Markov:
    given = read(value)
    return given if isinstance(given, Law | Markov) else as_law(value)


def _vectors(value: Any) -> tuple[Point, ...]:
    return tuple(map(vector, as_list(value) or [[]]))


@dataclass(frozen=True)
class Plain(Scheme):
    """No change of measure."""

    name = "plain"


@dataclass(frozen=True)
class Twist(Scheme):
    """One fixed twist; by default the large-deviations one.

    >>> print(Twist(0.2))
    twist(0.2)
    """

    name = "twist"
    theta: Parsed[Point | None] = Parsed(vector)


@dataclass(frozen=True)
class BestTwist(Scheme):
    """The fixed twist or shift with the best moment, efficient or not."""

    name = "best_twist"


@dataclass(frozen=True)
class TwistMixture(Scheme):
    """A mixture of twists, of crossing times, or of both.

    >>> print(TwistMixture([-0.25, 0.2]))
    mixture([-0.25, 0.2])
    """

    name = "mixture"
    twists: Parsed[tuple[Point, ...] | None] = Parsed(_vectors)
    weights: Parsed[Point | None] = Parsed(vector)
    times: Parsed[Point | None] = Parsed(vector)

    def __post_init__(self) -> None:
        lengths = {len(part) for part in (self.twists, self.weights, self.times) if part}
        if len(lengths) > 1 or (self.weights and not (self.twists or self.times)):
            raise InputError("A mixture needs as many weights or times as it has components.")
        if any(weight.is_positive is False for weight in self.weights or ()):
            raise InputError("The weights of a mixture must be positive.")


@dataclass(frozen=True)
class Sequential(Scheme):
    """Twist every step until the boundary is hit; by default with the large-deviations twist."""

    name = "sequential"
    theta: Parsed[Point | None] = Parsed(vector)


@dataclass(frozen=True)
class Linear(Scheme):
    """Shift a process by slope · t; by default with the best slope."""

    name = "linear"
    slope: Parsed[Expr | None] = Parsed(expression)


@dataclass(frozen=True)
class Adaptive(Scheme):
    """A twist that depends on time and on the sum so far."""

    name = "adaptive"


@dataclass(frozen=True)
class Proposal(Scheme):
    """Draw the summands from this law. With a statistic, it stands for the law before it.

    For a chain it is a `Markov`, whose increments and start are the problem's unless given.

    >>> print(Proposal("Markov([[0.5, 0.5], [0.2, 0.8]])"))
    proposal(Markov(transition=[[0.5, 0.5], [0.2, 0.8]]))
    """

    name = "proposal"
    needs_argument = True
    law: Parsed[Law | Markov] = Parsed(law_or_chain, dataclasses.MISSING)
