"""A problem with what its oracle knows, and the units in which it is stated."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from random import Random
from typing import TypeVar

from validation.stress.oracles.numerics import Mpf, mp

T = TypeVar("T")

# An oracle's error in an exponent is below the first bound, and no planted gap is below the second.
_ZERO_GAP, _RESOLVED_GAP = mp.mpf("1e-65"), mp.mpf("1e-50")

_SCALES = ("1/1000000", "1/1000", "1/7", "1/2", "3", "10", "1000", "1000000")
_SHIFTS = ("-1000", "-5/2", "-1/3", "1", "7", "100000")
_MOST_COORDINATES = 8


@dataclass(frozen=True)
class Truth:
    """The exponents to a relative `accuracy`, and the verdict. None is an abstention."""

    rate: Mpf
    moment_rate: Mpf | None = None
    verdict: str | None = None
    accuracy: float = 1e-35

    @classmethod
    def of(cls, rate: Mpf, moment_rate: Mpf) -> "Truth":
        """With the verdict that the gap implies, unless the gap is too small to resolve."""
        if rate == mp.inf:
            return cls(rate)
        gap = 2 * rate - moment_rate
        if gap < -_RESOLVED_GAP:
            raise ArithmeticError("The oracle's moment rate is above twice its rate.")
        verdict = "efficient" if abs(gap) < _ZERO_GAP else "inefficient"
        return cls(rate, moment_rate, None if _ZERO_GAP <= abs(gap) < _RESOLVED_GAP else verdict)


@dataclass(frozen=True)
class Probability:
    """The exact probability of the event at one n, and the scheme to run if not the default."""

    n: Fraction | int
    value: float
    scheme: str | None = None


@dataclass(frozen=True)
class Digits:
    """The probability at one n, to an `accuracy`; and for a quantile, its tail and P(Sₙ/n > q)."""

    n: Fraction | int
    value: Mpf
    tail: Fraction | None = None
    survival: Callable[[Fraction], Mpf] | None = None
    accuracy: float = 1e-35


@dataclass(frozen=True)
class Case:
    """`keys` are those of a problem file. With a free parameter `a`, `at` replaces `truth`."""

    keys: Mapping[str, str]
    scheme: str
    truth: Truth | None
    probability: Probability | None = None
    at: Mapping[Fraction, Truth] = field(default_factory=dict)
    digits: Digits | None = None

    def command(self, verb: str, **flags: object) -> str:
        words = (
            f"--{key}={shlex.quote(str(text))}" for key, text in {**self.keys, **flags}.items()
        )
        return f"lda {verb} {' '.join(words)}"


def listed(items: Sequence[object]) -> str:
    return f"[{', '.join(map(str, items))}]"


@dataclass(frozen=True)
class Units:
    """Coordinate i is stated as scales[i] · X + shifts[i], and coordinates are sorted by rank.

    The oracles work in the original units.
    """

    scales: Sequence[Fraction] = (Fraction(1),) * _MOST_COORDINATES
    shifts: Sequence[Fraction] = (Fraction(0),) * _MOST_COORDINATES
    ranks: Sequence[int] = range(_MOST_COORDINATES)

    @classmethod
    def drawn(cls, rng: Random) -> "Units":
        places = range(_MOST_COORDINATES)
        return cls(
            [Fraction(rng.choice(_SCALES)) * rng.choice((1, -1)) for _ in places],
            [Fraction(rng.choice(_SHIFTS)) for _ in places],
            rng.sample(places, len(places)),
        )

    def upward(self) -> "Units":
        """With positive scales, as a crossing from below needs."""
        return Units([abs(scale) for scale in self.scales], self.shifts, self.ranks)

    def permuted(self, items: Sequence[T]) -> list[T]:
        return [items[i] for i in sorted(range(len(items)), key=lambda i: self.ranks[i])]

    def stated(self, text: str, i: int = 0) -> str:
        """A law or a formula of coordinate i, in the new units."""
        scale, shift = self.scales[i], self.shifts[i]
        return text if scale == 1 and not shift else f"({scale})*{text} + ({shift})"

    def law(self, parts: Sequence[str]) -> str:
        texts = self.permuted([self.stated(part, i) for i, part in enumerate(parts)])
        return texts[0] if len(texts) == 1 else f"Independent({', '.join(texts)})"

    def formula(self, template: str, dimension: int = 1) -> str:
        """The template with the original coordinates, in terms of the new, for {0}, {1}, …."""
        order = self.permuted(range(dimension))
        names = ["x"] if dimension == 1 else [f"x{order.index(i) + 1}" for i in range(dimension)]
        return template.format(
            *(
                name if scale == 1 and not shift else f"(({name} - ({shift}))/({scale}))"
                for name, scale, shift in zip(names, self.scales, self.shifts, strict=False)
            )
        )

    def boundary(self, height: str, drift: Fraction = Fraction(0)) -> str:
        """The boundary drift · t + height, for steps in the new units."""
        scale, slope = self.scales[0], self.scales[0] * drift + self.shifts[0]
        return (height if scale == 1 else f"({scale})*{height}") + (
            f" + ({slope})*t" if slope else ""
        )

    def twist(self, thetas: Sequence[Fraction]) -> str:
        stated = self.permuted([theta / self.scales[i] for i, theta in enumerate(thetas)])
        return f"twist({stated[0] if len(stated) == 1 else listed(stated)})"
