"""What the checker must know of one kind of problem: its exponents, and its theorems."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import is_limited
from lda.certificates.exact import is_at_least, side
from lda.certificates.exponent import Piece, Point
from lda.certificates.infimum import Bracket
from lda.certificates.minimiser import Stationary
from lda.certificates.records import Certificate, NotShownError
from lda.models.core.increments import Increments
from lda.problems.problem import Problem
from lda.problems.schemes import Plain, Scheme


@dataclass(frozen=True)
class Enclosure:
    """A number that is at least the least floor, and at most the least ceiling."""

    floors: tuple[Expr, ...] = (-oo,)
    ceilings: tuple[Expr, ...] = ()

    def times(self, factor: Expr) -> Enclosure:
        return Enclosure(
            *(tuple(factor * v for v in part) for part in (self.floors, self.ceilings))
        )

    def is_below(self, other: Enclosure) -> bool:
        return any(all(side(c, floor) == -1 for floor in other.floors) for c in self.ceilings)

    def is_at_least(self, other: Enclosure) -> bool:
        """A floor that is a ceiling of the other is looked for first: that needs no digits."""
        return all(
            floor == oo
            or floor in other.ceilings
            or any(is_at_least(floor, c) for c in other.ceilings)
            for floor in self.floors
        )


def exactly(value: Expr) -> Enclosure:
    return Enclosure((value,), (value,))


@dataclass(frozen=True)
class Rate:
    """What the certificate of a rate has shown."""

    value: Enclosure
    bracket: Bracket

    @cached_property
    def contenders(self) -> list[Stationary]:
        """The minimisers that no floor is proved to lie below."""
        least = Enclosure(ceilings=self.value.floors)
        return [at for at in self.bracket.attained if not least.is_below(exactly(at.value))]

    @property
    def is_exact(self) -> bool:
        """Whether the least floor is attained, so that the rate is that floor."""
        return self.value.is_at_least(self.value)

    @property
    def is_impossible(self) -> bool:
        return self.value.is_at_least(exactly(oo))

    @property
    def is_zero(self) -> bool:
        return exactly(ZERO).is_at_least(self.value)

    @property
    def is_positive(self) -> bool:
        return exactly(ZERO).is_below(self.value)


@dataclass(frozen=True)
class Claim:
    """A scheme on a problem whose rate has been checked, with what was chosen for it."""

    scheme: Scheme
    moment: Expr
    rate: Rate
    twists: Sequence[Point]
    times: Sequence[Expr]
    certificate: Certificate = field(default_factory=Certificate)

    @property
    def is_untwisted(self) -> bool:
        is_zero = all(value == 0 for theta in self.twists for value in theta)
        return isinstance(self.scheme, Plain) or (bool(self.twists) and is_zero)


@dataclass(frozen=True)
class Shown:
    """What has been shown of a scheme."""

    is_efficient: bool | None
    moment_rate: Enclosure = Enclosure()
    has_boxes: bool = False
    """Whether the verdict rests on a cover, other than the rate's."""
    moment_has_boxes: bool = False
    bound: Enclosure = Enclosure()
    """The infimum of the exponent, where that only bounds the moment rate from below."""
    parameter: Point = ()
    """Where a theorem has found it. Otherwise the parameter is the claim's twists."""
    points: Sequence[Stationary] = ()
    """The attained points of the moment's exponent."""


def efficient(claim: Claim) -> Shown:
    return Shown(True, claim.rate.value.times(claim.moment))


Theorem = Callable[[Any, Claim], Shown]
"""It takes a statement, checks its own hypotheses, and raises `NotShownError` if they fail."""


class Statement:
    """A subclass builds everything from the problem alone. Where a large-deviations principle is
    not known to hold, it raises `NotShownError`.
    """

    theorems: ClassVar[Mapping[str, Theorem]] = {}
    """By the names that certificates cite."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def has_few_digits(self) -> bool:
        """Whether Λ is computed in floats, so that more precision brings no more digits."""
        model = self.problem.model
        return isinstance(model, Increments) and is_limited(model.cgf)

    @cached_property
    def pieces(self) -> Sequence[Piece]:
        """The rate is the infimum of the exponent on these, or 0 if that is lower."""
        return self._pieces()

    def _pieces(self) -> Sequence[Piece]:
        raise NotShownError("no certificate exists for this kind of problem")

    def rate(self, bracket: Bracket) -> Enclosure:
        """A probability is at most 1, so 0 is a floor for a piece that has no other."""
        floors = tuple(ZERO if floor == -oo else floor for floor in bracket.floors)
        return Enclosure(floors or (oo,), tuple(at.value for at in bracket.attained))

    def twist(self, at: Stationary) -> Point:
        """The twist of one of the rate's minimisers."""
        raise NotImplementedError

    def twists(self, rate: Rate) -> list[Point]:
        """Those that a result may give. An impossible event has none, and a scalar one that is not
        rare may be so by a theorem, with no minimiser.
        """
        found = list(map(self.twist, rate.contenders))
        return found or ([()] if rate.is_impossible else [(ZERO,)] if rate.is_zero else [])

    def resolved(self, claim: Claim) -> Claim:
        """With the twists and times that the scheme itself gives. Those that it leaves open come
        from the certificate, and are checked to be what its name means.
        """
        return claim

    def moment_pieces(self, claim: Claim) -> Sequence[Piece]:
        """The infimum of the exponent on these is at most the moment rate."""
        raise NotShownError(f"no exponent is known for the moment of {claim.scheme.name}")

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        """What a point of those pieces shows the moment rate to be at most."""
        return [at.value]

    def of_best(self, claim: Claim, shown: Shown) -> Shown:
        """What holds for the best twist, given this of the minimiser's own.

        At a global minimiser, any other twist has an exponent below r · rate (Dieker and Mandjes,
        2005, Theorem 3 and Lemma 3). The best twist's moment rate is at least this one's.
        """
        own = [at.value for at in claim.rate.contenders if [self.twist(at)] == list(claim.twists)]
        is_global = claim.rate.value.is_at_least(Enclosure(ceilings=tuple(own)))
        if shown.is_efficient:
            return shown
        return Shown(shown.is_efficient if is_global else None, Enclosure(shown.moment_rate.floors))
