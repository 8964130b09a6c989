"""The rate of meeting either boundary is the least of their own rates."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, ascending, order
from lda.calculus.infimum import Point
from lda.errors import HeavyTailError, UnsupportedError
from lda.models.core.increments import Increments
from lda.problems.crossing import Crossing
from lda.problems.plans import Size
from lda.problems.reflection import facing, signed
from lda.problems.resampling import Resampling
from lda.problems.schemes import Scheme, Sequential, Twist, TwistMixture
from lda.theory.efficiency import Judgement, Step, StepValue
from lda.theory.given import given_twist
from lda.theory.processes.study import ProcessStudy
from lda.theory.study import TWO, Study, Verdicts
from lda.theory.walks.study import WalkStudy

S = TypeVar("S", bound=WalkStudy | ProcessStudy)
NAMES = {1: "upper", -1: "lower"}
_ODD_STEPS = frozenset({"path", "adjustment_coefficient", "amplitude", "shift"})
"""The steps of a derivation that change sign with the path."""
_REFLECTED = "For the negated path, whose upper boundary is −lower: "


def _negated(value: StepValue) -> StepValue:
    if isinstance(value, tuple):  # A table of times and heights.
        return tuple((row[0], _negated(row[1])) for row in value if isinstance(row, tuple))
    if isinstance(value, sympy.Piecewise):
        return sympy.Piecewise(*((-part, test) for part, test in value.args), evaluate=False)
    return -value if isinstance(value, Expr) else value


def rate_step(sign: int, rate: Expr) -> Step:
    return Step(f"{NAMES[sign]}_rate", f"Rate of the {NAMES[sign]} boundary", rate)


def signed_steps(steps: Sequence[Step], sign: int) -> tuple[Step, ...]:
    return tuple(
        replace(step, value=_negated(step.value)) if sign < 0 and step.name in _ODD_STEPS else step
        for step in steps
    )


@dataclass(frozen=True)
class Side(Generic[S]):
    """One boundary, and its study as the upper boundary of the path times the sign."""

    sign: int
    study: S

    def facing(self, scheme: Scheme) -> Scheme:
        return facing(scheme, self.sign, self.study.problem.model)

    def judgement(self, scheme: Scheme, moment: Expr) -> Judgement:
        """With this boundary alone. Its plan and its exponent stay in the side's signs."""
        found = self.study.judgement(self.facing(scheme), moment)
        return replace(
            found,
            parameter=signed(found.parameter, self.sign),
            steps=signed_steps(found.steps, self.sign),
        )

    def worded(self, sentence: str) -> str:
        if self.sign > 0:
            return f"For the upper boundary: {sentence}"
        return _REFLECTED + sentence


def _refusal(problem: Crossing, sign: int, fault: UnsupportedError) -> UnsupportedError:
    if sign > 0:
        return fault
    if not isinstance(fault, HeavyTailError):
        return type(fault)(f"{_REFLECTED}{fault}")
    return HeavyTailError(
        f"{problem.model} has a heavy left tail: Λ is infinite for every θ < 0, so there is no "
        "twist. The walk meets lower by one big step, with a probability that decays more slowly "
        "than any exponential. Use a method for heavy tails (Asmussen and Kroese, 2006), or cap "
        'the steps: statistic = "max(x, -100)".'
    )


class SidesStudy(Study, Generic[S]):
    """`near` is the side that is likeliest to be met. The time and the twist are its own."""

    problem: Crossing

    def __init__(
        self, study_of: Callable[[Crossing], S], problem: Crossing, verdicts: Verdicts
    ) -> None:
        super().__init__(problem, verdicts)
        self.sides: list[Side[S]] = []
        faults = []
        for sign, alone in problem.sides.items():
            try:
                self.sides.append(Side(sign, study_of(alone)))
            except UnsupportedError as fault:
                faults.append(_refusal(problem, sign, fault))
        # A side with no rate of its own cannot lower a rate of 0.
        if faults and not any(side.study.rate == 0 for side in self.sides):
            raise faults[0]
        self.sides = ascending(self.sides, key=lambda side: side.study.rate)
        self.rate = self.sides[0].study.rate
        self.likeliest = [s for s in self.sides if order(s.study.rate, self.rate) == 0]
        if self.rate == 0:
            self.likeliest = ascending(self.likeliest, key=lambda side: side.study.time or ZERO)
        self.near = self.likeliest[0]
        self.time, self.twist = self.near.study.time, signed(self.near.study.twist, self.near.sign)
        chosen = self.likeliest[:1] if self.rate == 0 else self.likeliest
        self.points = list(dict.fromkeys(p for side in chosen for p in side.study.points))
        self.notes = list(self._notes())

    def _notes(self) -> Iterator[str]:
        for side in self.sides:
            if side in self.likeliest or side.study.rate == oo:
                yield from map(side.worded, side.study.notes)

    def judgement(self, scheme: Scheme, moment: Expr = TWO) -> Judgement:
        """A twist or a proposal that does not fit the law is refused here, in the user's signs."""
        if isinstance(scheme, Resampling) and scheme.proposal is not None and self.problem.is_walk:
            self.problem.factors(scheme.proposal)
        twists: Sequence[Point | None] = ()
        if isinstance(scheme, Twist | Sequential | Resampling):
            twists = [scheme.theta]
        elif isinstance(scheme, TwistMixture):
            twists = scheme.twists or ()
        if isinstance(model := self.problem.model, Increments):
            for theta in filter(None, twists):
                given_twist(model, theta, finite=True)
        return super().judgement(scheme, moment)

    @property
    def schemes(self) -> list[Scheme]:
        return [scheme for scheme in self.near.study.schemes if type(scheme) in self._verdicts]

    def steps(self) -> list[Step]:
        return list(signed_steps(self.near.study.steps(), self.near.sign))

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        return self.near.study.warnings(self.near.facing(scheme), size)

    def is_impossible(self, size: Size) -> bool:
        is_whole = len(self.sides) == len(self.problem.sides)
        return is_whole and all(side.study.is_impossible(size) for side in self.sides)

    def size_near(self, n: float) -> Size:
        return self.near.study.size_near(n)

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        return self.near.study.sample_sizes(judgement)


def reflected_verdict(study: SidesStudy[S], scheme: Scheme, moment: Expr) -> Judgement:
    return study.near.judgement(scheme, moment)


class LowerStudy(SidesStudy[S]):
    """With no upper boundary, the reflected problem decides everything, and is what is run."""

    def withdraw(self, scheme: Scheme, moment: Expr, reason: str) -> None:
        super().withdraw(scheme, moment, reason)
        self.near.study.withdraw(self.near.facing(scheme), moment, reason)

    @cached_property
    def recommended(self) -> Scheme:
        return self.near.study.recommended

    def default_scheme(self, size: Size) -> Scheme:
        return self.near.study.default_scheme(size)

    def simulated_rates(self, judgement: Judgement, size: Size) -> tuple[Expr, Expr | None]:
        return self.near.study.simulated_rates(judgement, size)
