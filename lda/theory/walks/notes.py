"""What a user must be told about a crossing: above all, where a theorem's hypothesis fails."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sympy import oo

from lda.calculus.arithmetic.constants import compare, order
from lda.calculus.formulas.printing import brief
from lda.models.core.cumulant import written_interval
from lda.problems.ruin import Ruin
from lda.theory.walks.exponent import ZERO, Passage

if TYPE_CHECKING:
    from lda.theory.walks.study import WalkStudy


def notes(study: WalkStudy) -> Iterator[str]:
    if study.rate == oo:
        yield (
            "The boundary is unreachable: at every time it is infinite or undefined, or lies "
            "beyond the walk that takes its largest step throughout."
        )
    elif study.rate == 0:
        yield _not_rare(study)
    else:
        yield from _ties(study)
        for passage in study.passages:
            yield from _edges(study, passage)
        domain = study.model.domain
        if not (domain.low.is_infinite and domain.high.is_infinite):
            yield (
                f"Λ is finite only for {written_interval(domain, 'θ')}, while Dieker and Mandjes "
                "(2005) assume it finite everywhere. Here every supremum over θ is taken inside "
                "that domain, which keeps their bounds valid."
            )


def _not_rare(study: WalkStudy) -> str:
    if study.is_certain and isinstance(study.problem, Ruin):
        return "Ruin is certain: the premium does not exceed the expected claims per unit of time."
    if study.is_certain:
        return (
            "Ruin is certain: in the long run the boundary does not outgrow the walk's drift and "
            "its fluctuations, so the probability is 1 for every n."
        )
    if study.time != 0:
        return (
            f"The event is not rare: the mean path meets the boundary at t = {brief(study.time)}."
        )
    if study.passage.multiplier == 0:
        return "The event is not rare: the boundary starts at or below 0, within reach of one step."
    return (
        "The rate is 0: the boundary starts at 0, so one big step crosses it with a probability "
        "that decays more slowly than any exponential. It may still be small; mixture suits it."
    )


def _ties(study: WalkStudy) -> Iterator[str]:
    minimum = study.over_time.minimum
    for first, last in minimum.continua:
        low, high = first.at, last.at
        yield f"Every time from {brief(low)} to {brief(high)} is most likely; its ends are listed."
    if len(study.passages) > 1:
        yield (
            "The most likely time is not unique, as Propositions 6 and 7 of Dieker and Mandjes "
            "(2005) assume. The time and the twist shown are those of "
            f"t = {brief(study.passage.at)}."
        )
    if any(compare(each.value, minimum.value) is None for each in minimum.minimisers):
        yield "The most likely times tie to every digit tried, but algebra did not prove the tie."


def _edges(study: WalkStudy, passage: Passage) -> Iterator[str]:
    model, alpha, time = study.model, passage.multiplier, passage.at
    if time == 0 and alpha != oo:
        yield (
            "The cheapest crossing is one big step at the very start, and the twist is the end of "
            "the domain of Λ."
        )
        if study.problem.horizon == oo and alpha in model.domain:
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
    beside = (s for s in study.sections if not s.is_point and time in (s.low, s.high))
    if passage.section is None and all(order(s.level(time) - passage.level, ZERO) for s in beside):
        yield (
            f"The boundary can be crossed this cheaply only at t = {brief(time)} itself. The rate "
            "holds along those n for which that is a step."
        )
