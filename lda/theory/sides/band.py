"""What walks and processes share when they have two boundaries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sympy import Expr, oo

from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Infimum, LocalMinimum, Point
from lda.problems.plans import Size
from lda.problems.schemes import Plain, Scheme, TwistMixture
from lda.theory.efficiency import Judgement, Step
from lda.theory.judge import Conclusion
from lda.theory.sides.study import NAMES, S, Side, SidesStudy, rate_step

_LEAST_SHARE = 0.02
"""Of a mixture's paths, for each side that matters. Its chance is known only roughly."""


@dataclass(frozen=True)
class Meeting:
    """A local minimum of a moment's exponent, on one side."""

    sign: int
    minimum: LocalMinimum

    @property
    def point(self) -> Point:
        return self.minimum.point

    @property
    def value(self) -> Expr:
        return self.minimum.value


def on_either(found: dict[int, Infimum[LocalMinimum]]) -> Infimum[Meeting]:
    """The infimum over both boundaries, from that over each."""
    least = Infimum.among(Meeting(sign, m) for sign, own in found.items() for m in own.minima)
    return replace(least, is_settled=all(own.is_settled for own in found.values()))


def shares(log_chances: Sequence[float]) -> Array:
    found = np.exp(np.subtract(log_chances, max(log_chances))).clip(_LEAST_SHARE)
    return np.asarray(found / found.sum())


def located(conclusion: Conclusion, sign: int, near: int) -> Conclusion:
    """Say on which boundary an inefficient scheme's witness is. −∞ is no lower bound to show."""
    if conclusion.is_efficient is not False:
        return conclusion
    where = f"That is on the {NAMES[sign]} boundary"
    where += "." if sign == near else ", which is met too often to be neglected."
    is_empty = conclusion.is_lower_bound and conclusion.moment_rate in (None, -oo)
    return replace(
        conclusion,
        reason=f"{conclusion.reason} {where}",
        moment_rate=None if is_empty else conclusion.moment_rate,
        is_lower_bound=conclusion.is_lower_bound and not is_empty,
    )


class BandStudy(SidesStudy[S]):
    """A path stops when it first meets either boundary."""

    preferred = ("twist", "sequential", "mixture")

    @property
    def is_rare(self) -> bool:
        return self.rate not in (0, oo)

    @cached_property
    def possible(self) -> list[Side[S]]:
        return [side for side in self.sides if side.study.rate != oo]

    def _notes(self) -> Iterator[str]:
        if self.is_rare and len(self.likeliest) > 1:
            yield (
                "Both boundaries have the same rate, so no one twist serves the event. The time "
                f"and the twist shown are for the {NAMES[self.near.sign]} one."
            )
        yield from super()._notes()

    def steps(self) -> list[Step]:
        rates = (rate_step(side.sign, side.study.rate) for side in self.sides)
        # Lundberg's bound is for one boundary.
        return [*rates, *(step for step in super().steps() if step.name != "lundberg_bound")]

    @cached_property
    def separation(self) -> float:  # type: ignore[override]
        other = self.next_above(self.rate, (side.study.rate for side in self.sides))
        return min(other, *(side.study.separation for side in self.likeliest))

    def default_scheme(self, size: Size) -> Scheme:
        """At a small n the far side may matter, even where one twist is efficient in the limit."""
        own = (side.study.default_scheme(size) for side in self.likeliest)
        is_rare = self.is_rare or (len(self.sides) > 1 and Plain() not in own)
        return TwistMixture() if is_rare else Plain()

    def simulated_rates(self, judgement: Judgement, size: Size) -> tuple[Expr, Expr | None]:
        return self.rate, None if judgement.is_lower_bound else judgement.moment_rate

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        apart = min(self.separation, judgement.separation)
        return super().sample_sizes(replace(judgement, separation=apart))
