"""What a user must be told about a crossing: above all, where a theorem's hypothesis fails."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, compare, order
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Infimum
from lda.models.core.cumulant import written_interval
from lda.models.core.increments import Increments
from lda.problems.boundary import Section
from lda.problems.crossing import Crossing
from lda.problems.ruin import Ruin
from lda.theory.walks.exponent import Passage

UNREACHABLE = (
    "The boundary is unreachable: at every time it is infinite or undefined, or lies "
    "beyond the walk that takes its largest step throughout."
)


def rare(
    model: Increments,
    horizon: Expr,
    sections: Sequence[Section],
    minimum: Infimum[Passage],
    shown: Passage,
) -> Iterator[str]:
    """The notes on a rare crossing. `shown` is the minimiser whose time and twist are reported."""
    yield from _ties(minimum, shown)
    for passage in minimum.minimisers:
        yield from _edges(model, horizon, sections, passage)
    # Where Λ rises to ∞ at the ends of its domain, no supremum reaches them, and nothing changes.
    ends = (model.domain.low, model.domain.high)
    if any(end.is_finite and end in model.domain for end in ends):
        yield (
            f"Λ is finite only for {written_interval(model.domain, 'θ')}, while Dieker and Mandjes "
            "(2005) assume it finite everywhere. Here every supremum over θ is taken inside "
            "that domain, which keeps their bounds valid."
        )


def not_rare(problem: Crossing, passage: Passage, is_certain: bool) -> str:
    if is_certain and isinstance(problem, Ruin):
        return "Ruin is certain: the premium does not exceed the expected claims per unit of time."
    if is_certain:
        return (
            "Ruin is certain: in the long run the boundary does not outgrow the walk's drift and "
            "its fluctuations, so the probability is 1 for every n."
        )
    if passage.at != 0:
        return (
            f"The event is not rare: the mean path meets the boundary at t = {brief(passage.at)}."
        )
    if passage.multiplier == 0:
        return "The event is not rare: the boundary starts at or below 0, within reach at once."
    return (
        "The rate is 0: the boundary starts at 0, so one big step crosses it with a probability "
        "that decays more slowly than any exponential. It may still be small; mixture suits it."
    )


def _ties(minimum: Infimum[Passage], shown: Passage) -> Iterator[str]:
    for first, last in minimum.continua:
        low, high = first.at, last.at
        yield f"Every time from {brief(low)} to {brief(high)} is most likely; its ends are listed."
    if len(minimum.minimisers) > 1:
        yield (
            "The most likely time is not unique, as Propositions 6 and 7 of Dieker and Mandjes "
            "(2005) assume. The time and the twist shown are those of "
            f"t = {brief(shown.at)}."
        )
    if any(compare(each.value, minimum.value) is None for each in minimum.minimisers):
        yield "The most likely times tie to every digit tried, but algebra did not prove the tie."


def _edges(
    model: Increments, horizon: Expr, sections: Sequence[Section], passage: Passage
) -> Iterator[str]:
    alpha, time = passage.multiplier, passage.at
    if time == 0 and alpha != oo:
        yield (
            "The cheapest crossing is one big step at the very start, and the twist is the end of "
            "the domain of Λ."
        )
        if horizon == oo and alpha in model.domain:
            yield "There is no adjustment coefficient: Λ stays too low up to the end of its domain."
    elif time != 0 and alpha == oo:
        yield (
            f"The walk reaches the boundary at t = {brief(time)} only if every step is the largest "
            "possible, so the twist is infinite. The papers exclude this edge."
        )
    elif (
        time != 0
        and alpha == model.domain.high
        and order(model.mean_at(alpha), passage.level / time)
    ):
        yield (
            "Λ is not steep: no twist has the slope of the most likely path, which needs one big "
            "step. The twist at the end of the domain has the right exponential rate only."
        )
    beside = (s for s in sections if not s.is_point and time in (s.low, s.high))
    if passage.section is None and all(order(s.level(time) - passage.level, ZERO) for s in beside):
        yield (
            f"The boundary can be crossed this cheaply only at t = {brief(time)} itself. The rate "
            "holds along those n for which that is a step."
        )
