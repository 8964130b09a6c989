"""What the theory says of one scheme on one problem."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from sympy import Expr

from lda.calculus.infimum import LocalMinimum, Point
from lda.certificates.records import Certificate
from lda.problems.plans import Plan, Size, Twists

Planner = Callable[[Size], Plan]
StepValue: TypeAlias = "Expr | bool | str | tuple[StepValue, ...]"


def drawing(twists: Sequence[Point], weights: Sequence[float] | None = None) -> Planner:
    return lambda size: Twists.of(twists, weights)


def joined_reasons(reasons: Iterable[str]) -> str:
    """With each sentence once."""
    return " ".join(dict.fromkeys(re.split(r"(?<=\.) (?=[A-Z])", " ".join(reasons))))


class Verdict(StrEnum):
    EFFICIENT = "efficient"
    INEFFICIENT = "inefficient"
    UNDECIDED = "undecided"
    CONDITIONAL = "conditional"


@dataclass(frozen=True)
class Step:
    """One line of a derivation, shown as "label = value" and saved under its name.

    The value is a constant, a formula, a tuple of those, a truth value or a text.
    """

    name: str
    label: str
    value: StepValue


@dataclass(frozen=True, kw_only=True)
class Judgement:
    verdict: Verdict
    moment_rate: Expr | None
    """The r-th moment decays like exp(−n · moment_rate): −∞ if it is infinite, None if unknown."""
    reason: str
    """A sentence for the user, which names the result that it rests on."""
    plan: Planner
    probe: Planner | None = None
    """A sampler aimed at the witness, to measure a second moment that the scheme itself hides."""
    parameter: Point = ()
    witness: Point = ()
    steps: tuple[Step, ...] = ()
    condition: Expr | None = None
    """With free parameters, when the scheme is efficient."""
    separation: float = float("inf")
    """How far the next local minimum of the moment's exponent lies above `moment_rate`."""
    minima: Sequence[LocalMinimum] = ()
    """The local minima of the moment's exponent, lowest first, from which a certificate starts."""
    is_lower_bound: bool = False
    """True if `moment_rate` only bounds the true one from below."""
    exponent: object = None
    """The function whose infimum is `moment_rate`, where a picture or a formula can show it."""
    certificate: Certificate | None = None
    """Where finding the verdict was finding its certificate."""
